"""`early_exercise`: the price of any payoff that is taken when its holder chooses."""

from jaxgreeks.arguments.schema import PriceFunction
from jaxgreeks.payoffs.european import price_function
from jaxgreeks.payoffs.payoff import Payoff


def early_exercise(payoff: Payoff) -> PriceFunction:
    """The price of `payoff(price, **terms)`, taken when the holder chooses, or else at expiry.

    The result takes what `european`'s does, and `dates`: with them, exercise is only then and at
    expiry. It is solved by finite differences, on any market, and serves every verb.

    A payoff with a peak, a cap or a jump is taken at that very corner, which falls between the
    solver's nodes. Without `dates`, such a price comes with a warning.

    >>> import jax.numpy as jnp
    >>> import jaxgreeks as jg
    >>> put = jg.early_exercise(lambda price, strike: jnp.maximum(strike - price, 0))
    >>> print(f"{jg.price(put, spot=36, strike=40, expiry=1, vol=0.2, rate=0.06):.3f}")
    4.487
    """
    return price_function(payoff, may_exercise=True)

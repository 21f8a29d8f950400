"""What the solver is told of a contract."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgreeks.methods.lognormal import black
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import log_ratio

OfLevel = Callable[[Array], Array]


class Claim(NamedTuple):
    """One contract. Its functions take arrays of the underlying's levels."""

    # What is paid at expiry.
    payoff: OfLevel
    # From levels and deviations, the payoff's mean over a lognormal law with that mean and width.
    blurred: Callable[[Array, Array], Array]
    # Where the payoff turns, if that is known.
    strike: Array | None = None
    # What exercise before expiry pays, if it is allowed.
    exercise: OfLevel | None = None
    # Whether that may have corners of any kind, where a call's or a put's is a straight line.
    has_corners: bool = False
    # At or past these the claim ends, and pays `at_hit`. Zero and infinity are out of reach.
    barriers: tuple[Array, Array] | None = None
    at_hit: Array | float = 0.0
    # If given, exercise and barriers hold on these dates alone.
    dates: Array | None = None
    # If not, its price is known without the solver, which then gives any finite number.
    is_needed: Array | bool = True

    @property
    def has_boundary(self) -> bool:
        """Whether it may be exercised at any time, and so has a free boundary."""
        return self.exercise is not None and self.dates is None


def call_or_put(option: Array, strike: Array, less: Array | float = 0.0) -> Claim:
    def blurred(level: Array, stdev: Array) -> Array:
        d2 = log_ratio(level, strike) / stdev - stdev / 2
        return black(option, level, strike, d2, stdev) - less

    def payoff(level: Array) -> Array:
        return jnp.maximum(option * (level - strike), 0) - less

    return Claim(payoff, blurred, strike)


def exercisable(option: Array, strike: Array, is_needed: Array) -> Claim:
    claim = call_or_put(option, strike)
    return claim._replace(exercise=lambda level: option * (level - strike), is_needed=is_needed)


def digital(option: Array, strike: Array, *, pays_asset: bool) -> Claim:
    def blurred(level: Array, stdev: Array) -> Array:
        score = log_ratio(level, strike) / stdev + (0.5 if pays_asset else -0.5) * stdev
        return (level if pays_asset else 1) * normal.cdf(option * score)

    def payoff(level: Array) -> Array:
        is_paid = option * (level - strike) > 0
        return jnp.where(is_paid, level if pays_asset else jnp.ones_like(level), 0)

    return Claim(payoff, blurred, strike)


def cash(amount: Array) -> Claim:
    def payoff(level: Array, *_: Array) -> Array:
        return amount + jnp.zeros_like(level)

    return Claim(payoff, payoff)

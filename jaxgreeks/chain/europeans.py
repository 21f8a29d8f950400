"""From a market to Europeans' prices, and from prices to Black's vols."""

from typing import Any

import numpy as np

from jaxgreeks.chain.quotes import Floats
from jaxgreeks.engine.padding import padded
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.products.on_forward import black76
from jaxgreeks.products.vanilla import vanilla
from jaxgreeks.verbs.calls import price


def in_one_form(inputs: dict[str, Any]) -> dict[str, Any]:
    """The same market as padded objects, so that chains of all kinds and sizes share a kernel."""
    rate = inputs["rate"] if isinstance(inputs["rate"], Curve) else Curve(1, inputs["rate"])
    return padded(vanilla, {"dividends": Dividends(0, 0)} | inputs | {"rate": rate})


def european_prices(sign: Any, strike: Any, years: Any, inputs: dict[str, Any]) -> Floats:
    terms = {"option": sign, "strike": strike, "expiry": years}
    return np.asarray(price(vanilla, **terms, **in_one_form(inputs)))


def black_vols(prices: Floats, sign: Any, strike: Any, years: Any, forward: Any) -> Floats:
    """Of prices that are paid at expiry. NaN where there is none."""
    terms = {"option": sign, "strike": strike, "expiry": years, "forward": forward}
    return np.asarray(implied_vol(black76, price=prices, rate=0.0, **terms).vol)

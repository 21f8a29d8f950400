"""From a market to Europeans' prices, and from prices to Black's vols."""

from typing import Any

import numpy as np

from jaxgreeks.chain.quotes import Floats
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.products.on_forward import black76
from jaxgreeks.products.vanilla import vanilla
from jaxgreeks.verbs.calls import price


def european_prices(sign: Any, strike: Any, years: Any, inputs: dict[str, Any]) -> Floats:
    """The objects are padded, so that chains of many sizes share a kernel."""
    padded: Any = {name: x if isinstance(x, float) else x._padded() for name, x in inputs.items()}
    return np.asarray(price(vanilla, option=sign, strike=strike, expiry=years, **padded))


def black_vols(prices: Floats, sign: Any, strike: Any, years: Any, forward: Any) -> Floats:
    """Of prices that are paid at expiry. NaN where there is none."""
    terms = {"option": sign, "strike": strike, "expiry": years, "forward": forward}
    return np.asarray(implied_vol(black76, price=prices, rate=0.0, **terms).vol)

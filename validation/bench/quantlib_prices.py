"""QuantLib's prices from Python at their quickest: options made once, whose spot quote is reset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from validation.bench.contracts import Inputs

_BARRIER = {1: ql.Barrier.DownIn, 2: ql.Barrier.DownOut, -1: ql.Barrier.UpIn, -2: ql.Barrier.UpOut}
Row = dict[str, float]


class Market:
    """One contract's, in which the spot alone is a quote."""

    def __init__(self, row: Row) -> None:
        self.row, self.quote = row, ql.SimpleQuote(row["spot"])
        self.today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        self.rate, self.div_yield = (
            ql.YieldTermStructureHandle(ql.FlatForward(self.today, row[name], days))
            for name in ("rate", "div_yield")
        )
        self.spot = ql.QuoteHandle(self.quote)
        surface = ql.BlackConstantVol(self.today, ql.NullCalendar(), row["vol"], days)
        self.process = ql.BlackScholesMertonProcess(
            self.spot, self.div_yield, self.rate, ql.BlackVolTermStructureHandle(surface)
        )
        self.payoff = ql.PlainVanillaPayoff(int(row["option"]), row["strike"])
        self.expiry = self.today + round(row["expiry"] * 365)


# An option on that market, and its engine.
Maker = Callable[[Market], tuple[Any, Any]]


def barrier(market: Market) -> tuple[Any, Any]:
    row, exercise = market.row, ql.EuropeanExercise(market.expiry)
    terms = _BARRIER[int(row["barrier_type"])], row["barrier"], row["rebate"]
    option = ql.BarrierOption(*terms, market.payoff, exercise)
    return option, ql.AnalyticBarrierEngine(market.process)


def _american(scheme: Any) -> Maker:
    return lambda market: (
        ql.VanillaOption(market.payoff, ql.AmericanExercise(market.today, market.expiry)),
        ql.QdFpAmericanEngine(market.process, scheme),
    )


def _heston(engine: Any, *settings: Any) -> Maker:
    def make(market: Market) -> tuple[Any, Any]:
        row = market.row
        variance = row["vol"] ** 2, row["mean_reversion"], row["long_run_vol"] ** 2
        rest = row["vol_of_vol"], row["correlation"]
        process = ql.HestonProcess(market.rate, market.div_yield, market.spot, *variance, *rest)
        option = ql.VanillaOption(market.payoff, ql.EuropeanExercise(market.expiry))
        return option, engine(ql.HestonModel(process), *settings)

    return make


AMERICANS = {
    f"`{name}`": _american(getattr(ql.QdFpAmericanEngine, name)())
    for name in ("accurateScheme", "fastScheme")
}
HESTONS = {
    **{f"{n} nodes": _heston(ql.AnalyticHestonEngine, n) for n in (24, 32, 48, 64, 80, 96, 144)},
    "exponential fitting": _heston(ql.ExponentialFittingHestonEngine),
    "COS": _heston(ql.COSHestonEngine),
}


def over_spots(contracts: Inputs, spots: int) -> Inputs:
    """A row for each contract at each of these many spots, all within 1% of its own."""
    rows = {name: values[:, None].repeat(spots, 1) for name, values in contracts.items()}
    return rows | {"spot": rows["spot"] * np.linspace(0.99, 1.01, spots)}


def repricing(make: Maker, rows: Inputs) -> Callable[[], np.ndarray]:
    """The prices of `over_spots`. All is made beforehand, but for each new spot."""
    options = []
    for i, spots in enumerate(rows["spot"].tolist()):
        market = Market({name: float(values[i, 0]) for name, values in rows.items()})
        option, engine = make(market)
        option.setPricingEngine(engine)
        options.append((market.quote.setValue, option.NPV, spots))

    def run() -> np.ndarray:
        prices = []
        for set_spot, price, spots in options:
            for spot in spots:
                set_spot(spot)
                prices.append(price())
        return np.array(prices)

    return run

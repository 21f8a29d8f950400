"""QuantLib's curves, and its analytic engine for escrowed dividends. Times are whole days."""

from typing import Any

import QuantLib as ql

from validation.oracles.quantlib import OPTION

_DAYS = ql.Actual365Fixed()


def _date(t: float) -> ql.Date:
    return ql.Settings.instance().evaluationDate + round(365 * t)


def curve(rate: dict[str, Any]) -> ql.YieldTermStructureHandle:
    """Log-linear in the discount factor."""
    discounts = [
        ql.InterestRate(r, _DAYS, ql.Continuous, ql.Annual).discountFactor(t)
        for t, r in zip(rate["times"], rate["rates"], strict=True)
    ]
    made = ql.DiscountCurve([*map(_date, [0, *rate["times"]])], [1.0, *discounts], _DAYS)
    made.enableExtrapolation()
    return ql.YieldTermStructureHandle(made)


def vanilla(
    market: dict[str, Any], vol: float, option: str, strike: float, expiry: float
) -> dict[str, float]:
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(market["spot"])),
        curve(market["div_yield"]),
        curve(market["rate"]),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(_date(0), ql.NullCalendar(), vol, _DAYS)
        ),
    )
    paid = market["dividends"]
    dividends = ql.DividendVector([*map(_date, paid["times"])], list(paid["amounts"]))
    payoff = ql.PlainVanillaPayoff(OPTION[option], strike)
    trade = ql.VanillaOption(payoff, ql.EuropeanExercise(_date(expiry)))
    trade.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, dividends))
    return {
        "price": trade.NPV(),
        "delta": trade.delta(),
        "gamma": trade.gamma(),
        "vega": trade.vega(),
    }

"""QuantLib's finite differences, for an American whose spot drops by dividends on whole days."""

from typing import Any

import QuantLib as ql

from validation.oracles.quantlib import OPTION

_DAYS = ql.Actual365Fixed()


def american(
    market: dict[str, Any],
    option: str,
    strike: float,
    expiry: float,
    *,
    levels: int,
    steps: int,
) -> float:
    today, paid = ql.Settings.instance().evaluationDate, market["dividends"]
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(market["spot"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, market["rate"], _DAYS)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), market["vol"], _DAYS)
        ),
    )
    dates = [today + round(365 * t) for t in paid["times"]]
    trade = ql.VanillaOption(
        ql.PlainVanillaPayoff(OPTION[option], strike),
        ql.AmericanExercise(today, today + round(365 * expiry)),
    )
    dividends = ql.DividendVector(dates, list(paid["amounts"]))
    trade.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, steps, levels))
    return trade.NPV()


def converged(market: dict[str, Any], option: str, strike: float, expiry: float) -> float:
    """Its error is of the first order in time, which two solutions remove."""
    coarse, fine = (
        american(market, option, strike, expiry, levels=2400, steps=n) for n in (1460, 2920)
    )
    return 2 * fine - coarse

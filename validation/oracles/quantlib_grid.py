"""QuantLib's finite differences, for an American with dividends on whole days."""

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
    engine = ql.FdBlackScholesVanillaEngine
    model = engine.Spot if paid["model"] == "spot" else engine.Escrowed
    scheme = 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble()
    trade.setPricingEngine(engine(process, dividends, steps, levels, *scheme, model))
    return trade.NPV()


def converged(market: dict[str, Any], option: str, strike: float, expiry: float) -> float:
    """Its error is of the first order in time, which two solutions remove."""
    levels = 2400 if market["dividends"]["model"] == "spot" else 800  # the other is very slow
    coarse, fine = (
        american(market, option, strike, expiry, levels=levels, steps=n) for n in (1460, 2920)
    )
    return 2 * fine - coarse

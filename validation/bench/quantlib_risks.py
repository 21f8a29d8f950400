"""QuantLib-Risks' sensitivities of options, in a process that has not loaded QuantLib itself.

It reads a market and batches of trades as JSON, and prints each batch's sensitivities and time.
"""

import json
import statistics
import sys
import time
from typing import Any

import QuantLib_Risks as ql
from xad.adj_1st import Real, Tape

# So many trades share a recording, which then stays in the cache.
_TRADES_A_SWEEP = 2000


def _vanillas(spot: Any, curve: Any, surface: Any, trades: list[Any]) -> Any:
    """No instrument or engine is made, as they cost time."""
    total, discount, vol, black = Real(0.0), curve.discount, surface.blackVol, ql.blackFormula
    for option, strike, expiry in trades:
        bond = discount(expiry)
        total += black(int(option), strike, spot / bond, vol(expiry, strike) * expiry**0.5, bond)
    return total


def _americans(spot: Any, curve: Any, surface: Any, trades: list[Any]) -> Any:
    surface.setInterpolation("bicubic")  # a local vol needs two derivatives
    surface.enableExtrapolation()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(curve),
        ql.BlackVolTermStructureHandle(surface),
    )
    scheme = ql.FdmSchemeDesc.Douglas()
    engine = ql.FdBlackScholesVanillaEngine(process, 100, 100, 0, scheme, True, 0.2)
    total, today = Real(0.0), ql.Settings.instance().evaluationDate
    for option, strike, expiry in trades:
        exercise = ql.AmericanExercise(today, today + round(365 * expiry))
        trade = ql.VanillaOption(ql.PlainVanillaPayoff(int(option), strike), exercise)
        trade.setPricingEngine(engine)
        total += trade.NPV()
    return total


def _sweep(tape: Tape, market: dict[str, Any], trades: list[Any]) -> list[float]:
    """By the spot, each rate and each vol."""
    tape.clearAll()
    spot, rates = Real(market["spot"]), [Real(rate) for rate in market["rates"]]
    vols = [[Real(vol) for vol in row] for row in market["vols"]]
    inputs = [spot, *rates, *(vol for row in vols for vol in row)]
    for quote in inputs:
        tape.registerInput(quote)
    tape.newRecording()

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    pillars, expiries = ([today + round(365 * t) for t in market[n]] for n in ("times", "expiries"))
    discounts = [
        ql.InterestRate(rate, days, ql.Continuous, ql.Annual).discountFactor(t)
        for rate, t in zip(rates, market["times"], strict=True)
    ]
    curve = ql.DiscountCurve([today, *pillars], [Real(1.0), *discounts], days)
    quotes = ql.Matrix([list(column) for column in zip(*vols, strict=True)])
    surface = ql.BlackVarianceSurface(
        today, ql.NullCalendar(), expiries, market["strikes"], quotes, days
    )
    total = (_americans if "american" in sys.argv else _vanillas)(spot, curve, surface, trades)
    tape.registerOutput(total)
    total.derivative = 1.0
    tape.computeAdjoints()
    return [quote.derivative for quote in inputs]


def measure(tape: Tape, market: dict[str, Any], trades: list[Any]) -> tuple[list[float], float]:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        starts = range(0, len(trades), _TRADES_A_SWEEP)
        sweeps = [_sweep(tape, market, trades[i : i + _TRADES_A_SWEEP]) for i in starts]
        seconds.append(time.perf_counter() - start)
    return [sum(each) for each in zip(*sweeps, strict=True)], statistics.median(seconds)


if __name__ == "__main__":
    quoted, batches = json.load(sys.stdin)
    with Tape() as active:
        print(json.dumps([measure(active, quoted, batch) for batch in batches]))

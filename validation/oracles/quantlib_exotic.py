"""QuantLib's prices for options on a forward, path-dependent options and jumps."""

import math
from typing import Any

import QuantLib as ql

from validation.oracles.quantlib import OPTION, one_year_process
from validation.outputs import by_row

Contract = dict[str, Any]


def _payoff(c: Contract) -> ql.PlainVanillaPayoff:
    return ql.PlainVanillaPayoff(OPTION[c["option"]], c["strike"])


def _price(option: ql.Instrument, engine: ql.PricingEngine) -> dict[str, float]:
    option.setPricingEngine(engine)
    return {"price": option.NPV()}


def _on_forward(calculator: Any, c: Contract) -> dict[str, float]:
    t = c["expiry"]
    model = calculator(_payoff(c), c["forward"], c["vol"] * math.sqrt(t), math.exp(-c["rate"] * t))
    return {
        "price": model.value(),
        "delta": model.deltaForward(),
        "gamma": model.gammaForward(),
        "vega": model.vega(t),
    }


@by_row
def black76(c: Contract) -> dict[str, float]:
    return _on_forward(ql.BlackCalculator, c)


@by_row
def bachelier(c: Contract) -> dict[str, float]:
    stdev, discount = c["vol"] * math.sqrt(c["expiry"]), math.exp(-c["rate"] * c["expiry"])
    kind = OPTION[c["option"]]
    return {"price": ql.bachelierBlackFormula(kind, c["strike"], c["forward"], stdev, discount)}


def _touch(c: Contract, at_expiry: bool, engine: Any) -> dict[str, float]:
    process, expiry = one_year_process(c)
    kind = ql.Option.Call if c["direction"] == "up" else ql.Option.Put
    payoff = ql.CashOrNothingPayoff(kind, c["barrier"], c["payout"])
    exercise = ql.AmericanExercise(expiry - 365, expiry, at_expiry)
    return _price(ql.VanillaOption(payoff, exercise), engine(process))


@by_row
def one_touch(c: Contract) -> dict[str, float]:
    return _touch(c, c["pay_at"] == "expiry", ql.AnalyticDigitalAmericanEngine)


@by_row
def no_touch(c: Contract) -> dict[str, float]:
    return _touch(c, True, ql.AnalyticDigitalAmericanKOEngine)


@by_row
def geometric_asian(c: Contract) -> dict[str, float]:
    process, expiry = one_year_process(c)
    exercise = ql.EuropeanExercise(expiry)
    option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, _payoff(c), exercise)
    price = _price(option, ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
    return price | {"delta": option.delta(), "gamma": option.gamma()}


@by_row
def floating_lookback(c: Contract) -> dict[str, float]:
    process, expiry = one_year_process(c)
    payoff, exercise = ql.FloatingTypePayoff(OPTION[c["option"]]), ql.EuropeanExercise(expiry)
    option = ql.ContinuousFloatingLookbackOption(c["extreme"], payoff, exercise)
    return _price(option, ql.AnalyticContinuousFloatingLookbackEngine(process))


@by_row
def double_barrier(c: Contract) -> dict[str, float]:
    """For a strike inside the corridor only."""
    process, expiry = one_year_process(c)
    kind = ql.DoubleBarrier.KnockIn if c["knock"] == "in" else ql.DoubleBarrier.KnockOut
    exercise = ql.EuropeanExercise(expiry)
    option = ql.DoubleBarrierOption(kind, c["lower"], c["upper"], 0.0, _payoff(c), exercise)
    return _price(option, ql.AnalyticDoubleBarrierEngine(process, 20))


@by_row
def merton(c: Contract) -> dict[str, float]:
    """By Fourier inversion of Bates's model, with a variance that all but stands still."""
    flat, expiry = one_year_process(c)
    variance = c["vol"] ** 2 * c["expiry"]
    market = flat.riskFreeRate(), flat.dividendYield(), ql.QuoteHandle(ql.SimpleQuote(c["spot"]))
    jumps = c["jump_rate"] * c["expiry"], c["jump_mean"], c["jump_vol"]
    process = ql.BatesProcess(*market, variance, 1.0, variance, 1e-7, 0.0, *jumps)
    option = ql.VanillaOption(_payoff(c), ql.EuropeanExercise(expiry))
    return _price(option, ql.BatesEngine(ql.BatesModel(process), 1e-13, 100_000))

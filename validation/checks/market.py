"""Europeans on curves, a surface and dividends, and their risk to every quote."""

from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import Any

import numpy as np
from numpy.random import Generator

import jaxgreeks as jg
from validation import markets
from validation.check import Check, Trial
from validation.markets import EUROPEANS, ON_SMILES, VANILLAS, Case
from validation.measure import scaled_error
from validation.oracles import market as oracle
from validation.oracles import quantlib_market

# An output's name, our values and the true ones.
Pairs = Iterator[tuple[str, Any, Any]]
_QUOTES = {"vol": "vols", "rate": "rates", "div_yield": "rates", "dividends": "amounts"}


def _slope(value: Callable[[float], Any], step: float) -> Any:
    """A central difference of the fourth order."""
    return np.dot([1, -8, 8, -1], [value(n * step) for n in (-2, -1, 1, 2)]) / (12 * step)


def _rows(case: Case) -> Iterator[tuple[str, float, float]]:
    return zip(
        *(case.trades[name].tolist() for name in ("option", "strike", "expiry")), strict=True
    )


def _with_quotes(case: Case, name: str, quotes: Any) -> Case:
    given = case.market[name]
    given = given | {_QUOTES[name]: quotes} if isinstance(given, dict) else quotes
    return case._replace(market=case.market | {name: given})


def _quotes(case: Case, name: str) -> Any:
    given = case.market[name]
    return np.asarray(given[_QUOTES[name]] if isinstance(given, dict) else given)


def _quantlib(case: Case, rng: Generator) -> Pairs:
    # One expiry is an ex-date, whose dividend counts.
    expiry = np.r_[case.market["dividends"]["times"][-1], case.trades["expiry"][1:] - 0.5 / 365]
    vol = rng.uniform(0.1, 0.6)
    case = _with_quotes(case, "vol", 0 * _quotes(case, "vol") + vol)
    case = case._replace(trades=case.trades | {"expiry": expiry})
    got, true = case.greeks(), [quantlib_market.vanilla(case.market, vol, *x) for x in _rows(case)]
    for name in true[0]:
        yield name, got[name], [row[name] for row in true]
    curve = quantlib_market.curve(case.market["rate"])
    ours = jg.Market(**markets.objects(case.market))
    yield "discount", ours.discount(expiry), [*map(curve.discount, expiry)]


def _scipy(case: Case, _: Generator) -> Pairs:
    def price(option: str, strike: float, expiry: float) -> float:
        vanilla = oracle.vanilla(case.market, option, strike, expiry)
        if case.product == "vanilla":
            return vanilla
        sign = 1 if option == "call" else -1
        cash = -sign * _slope(
            lambda h: oracle.vanilla(case.market, option, strike + h, expiry), 0.01
        )
        return cash if case.product == "cash_or_nothing" else strike * cash + sign * vanilla

    yield "price", case.greeks().price, [price(*row) for row in _rows(case)]


def _bumps(case: Case, rng: Generator) -> Pairs:
    quantity = rng.uniform(-1, 1, markets.TRADES)
    found = case.buckets(quantity)
    for name in case.market:
        quotes = _quotes(case, name)

        def bucket(unit: Any, name: str = name, quotes: Any = quotes) -> float:
            def value(h: float) -> float:
                return quantity @ _with_quotes(case, name, quotes + h * unit).greeks().price

            # A small step, as two close pillars at a curve's end magnify it beyond them.
            return _slope(value, 1e-5)

        units = np.eye(quotes.size).reshape(-1, *quotes.shape)
        by = "spot" if name == "forward" else name
        yield f"buckets of {by}", np.ravel(found[name]), [*map(bucket, units)]


def _sums(case: Case, rng: Generator) -> Pairs:
    quantity = rng.uniform(-1, 1, markets.TRADES)
    found, greeks = case.buckets(quantity), case.greeks()
    yield "vega", np.sum(found["vol"]), quantity @ greeks.vega
    yield "rho", np.sum(found["rate"]), quantity @ greeks.rho


def _flat(case: Case, _: Generator) -> Pairs:
    numbers = dict(case.market)
    for name in case.market.keys() & _QUOTES.keys():
        numbers[name] = 0 if name == "dividends" else np.nanmean(_quotes(case, name))
        case = _with_quotes(case, name, 0 * _quotes(case, name) + numbers[name])
    numbers.pop("dividends", None)
    got, true = case.greeks(), case._replace(market=numbers).greeks()
    for name in got:
        yield name, got[name], true[name]


def _every_date(case: Case, _: Generator) -> Pairs:
    def price(passed: float) -> Any:
        trades = case.trades | {"expiry": case.trades["expiry"] - passed}
        return Case(case.product, oracle.moved(case.market, time=passed), trades).greeks().price

    yield "theta", case.greeks().theta, _slope(price, 1e-4)


def _check(
    name: str,
    compare: Callable[[Case, Generator], Pairs],
    kinds: list[tuple[str, str]],
    each: int,
    bound: float,
) -> Check:
    def trial(rng: Generator, n: int) -> Trial:
        cases = [markets.draw(rng, *kind) for kind in islice(cycle(kinds), n)]
        errors: dict[str, Any] = {}
        for i, case in enumerate(cases):
            for output, got, true in compare(case, rng):
                worst = scaled_error(got, np.asarray(true), 1).max()
                errors.setdefault(output, np.zeros(n))[i] = worst
        return Trial([case._asdict() for case in cases], errors)

    products = ", ".join(f"`{product}`" for product in dict(kinds))
    return Check(
        product="market",
        oracle=name,
        region=f"markets, {len(dict(kinds))} product{'s' * (len(dict(kinds)) > 1)}",
        region_description=f"A case is {markets.TRADES} trades of one of {products}, up to 3.3 "
        "years, on a market of its own: two curves, four dividends, and where the product takes "
        "one a 3 × 5 surface with a quote missing, or a term structure",
        measure="of one",
        bound=bound,
        cases=each * len(kinds),
        quick_cases=1,
        trial=trial,
    )


# A difference of prices has their rounding over its step, which the wider bounds are for.
CHECKS = [
    _check("QuantLib", _quantlib, VANILLAS[:1], 200, 1e-10),
    _check("SciPy market", _scipy, ON_SMILES, 20, 1e-8),
    _check("central bumps", _bumps, EUROPEANS, 3, 1e-7),
    _check("parallel shift", _sums, EUROPEANS, 10, 1e-10),
    _check("the number", _flat, EUROPEANS, 10, 1e-10),
    _check("every date moved", _every_date, EUROPEANS, 10, 1e-7),
]

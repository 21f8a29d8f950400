"""Judges that set a case beside others, whose every output must add up to its own."""

import inspect
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import polars as pl
from numpy.random import Generator

import jaxgreeks as jg
from validation.outputs import OUTPUTS
from validation.sweep.bumps import LEVELS
from validation.sweep.case import (
    Case,
    Estimate,
    Inputs,
    Pricer,
    formula,
    solver,
    with_objects,
    wrapper,
)
from validation.sweep.draws import DATES, DIVIDENDS, between
from validation.sweep.judges import Comparison, Judge

_MONEY = LEVELS - {"dividends"} | {"payout", "rebate", "amounts", "strikes"}


def _equal(case: Case, *parts: tuple[float, dict[str, Estimate]]) -> Iterator[Comparison]:
    """The case's outputs are the weighted sum of the parts'. A part lacks those that are zero."""
    for name, ours in case.greeks.items():
        terms = (weight * outputs[name] for weight, outputs in parts if name in outputs)
        yield Comparison(case, name, ours, sum(terms, Estimate(0.0)))


def _priced_by(pricer: Pricer, case: Case, **changes: Any) -> dict[str, Estimate]:
    """The outputs of another function, on those of the case's inputs that it takes."""
    takes = inspect.signature(pricer.fn).parameters
    inputs = {name: x for name, x in (case.inputs | changes).items() if name in takes}
    return Case(pricer, inputs).greeks


def scaling(rng: Generator, case: Case) -> Iterator[Comparison]:
    """In another currency unit, every level and amount is scaled, and so is the price."""
    factor = between(rng, 0.01, 100)

    def scaled(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [scaled(name, item) for item in value]
        if isinstance(value, dict):
            return {key: scaled(key, item) for key, item in value.items()}
        return factor * value if name in _MONEY else value

    other = case.but(**scaled("", case.inputs)).greeks
    back = {n: factor ** (OUTPUTS[n].wrt.count("spot") - 1) * x for n, x in other.items()}
    yield from _equal(case, (1, back))


def in_and_out(rng: Generator, case: Case) -> Iterator[Comparison]:
    """With no rebate, a knock-in and a knock-out make a vanilla."""
    case = case.but(rebate=0.0) if "rebate" in case.inputs else case
    name = "knock" if "knock" in case.inputs else "barrier_type"
    kind = case.inputs[name]
    other = case.but(**{name: kind[:-2] + "out" if kind.endswith("in") else kind[:-3] + "in"})
    vanilla = _priced_by(case.pricer._replace(fn=jg.vanilla), case)
    yield from _equal(case, (1, vanilla), (-1, other.greeks))


def _cash(*, spot, expiry, rate, payout):
    return payout * jg.Market(spot, 0.0, rate).discount(expiry)


def touch_or_not(rng: Generator, case: Case) -> Iterator[Comparison]:
    """A no-touch and a one-touch that pays at expiry make cash."""
    touch = _priced_by(case.pricer._replace(fn=jg.one_touch), case, pay_at="expiry")
    yield from _equal(case, (1, _priced_by(formula(_cash), case)), (-1, touch))


def put_call_parity(rng: Generator, case: Case) -> Iterator[Comparison]:
    sign, other = (1, "put") if case.inputs["option"] == "call" else (-1, "call")
    forward = _priced_by(formula(jg.forward), case)
    yield from _equal(case, (1, case.but(option=other).greeks), (sign, forward))


def on_the_solver(rng: Generator, case: Case) -> Iterator[Comparison]:
    """Dividends of nothing put the solver to work on a contract that has a formula."""
    times = case.expiry * np.sort(rng.uniform(0, 2, DIVIDENDS))
    nothing = {"times": times, "amounts": np.zeros(DIVIDENDS), "model": "spot"}
    solved = replace(case.but(dividends=nothing), pricer=solver(case.pricer.fn))
    yield from _equal(solved, (1, case.greeks))


def same_as(pricer: Pricer) -> Judge:
    def by_another_method(rng: Generator, case: Case) -> Iterator[Comparison]:
        yield from _equal(case, (1, _priced_by(pricer, case)))

    return by_another_method


def gap_by_formula(rng: Generator, case: Case) -> Iterator[Comparison]:
    """The grammar's `gap` is a vanilla and a cash-or-nothing call."""
    level = case.inputs["level"]
    digital = {"option": "call", "strike": level, "payout": level}
    yield from _equal(
        case,
        (1, _priced_by(formula(jg.vanilla), case)),
        (case.inputs["digital"], _priced_by(formula(jg.cash_or_nothing), case, **digital)),
    )


def call_by_formula(rng: Generator, case: Case) -> Iterator[Comparison]:
    """With no averaging, the grammar's `asian` is a vanilla."""
    case = case.but(averaged=0.0)
    vanilla = _priced_by(formula(jg.vanilla), case, option="call", expiry=case.expiry)
    yield from _equal(case, (1, vanilla))


def knock_out_by(note: Pricer) -> Judge:
    """A down-and-out call that is watched on dates is one of the grammar's notes."""

    def by_simulation(rng: Generator, case: Case) -> Iterator[Comparison]:
        case = case.but(option="call", barrier_type="down-and-out", rebate=0.0)
        weights = np.zeros((5, DATES))
        weights[2, -1] = 1
        unused = {"level": case.spot, "past": case.spot, "reset": 1.0, "cap": 1.0, "deferred": 1.0}
        terms = unused | {"weights": weights, "target": 1e6 * case.spot}
        found = [*_equal(case, (1, _priced_by(note, case, **terms)))]
        if not all(each.holds for each in found):  # perhaps no path came near a far barrier
            found = [*_equal(case, (1, _priced_by(note._replace(fn=note.finer), case, **terms)))]
        yield from found

    return by_simulation


def wrapped(rng: Generator, case: Case) -> Iterator[Comparison]:
    """A function that only calls a product is that product."""
    found = jg.greeks(wrapper(case.pricer.fn), shifts={}, **with_objects(case.inputs))
    yield from _equal(case, (1, case.read(found)))


def called_directly(rng: Generator, case: Case) -> Iterator[Comparison]:
    with jax.enable_x64(True):
        price = float(case.pricer.fn(**with_objects(case.inputs)))
    yield Comparison(case, "price", case.greeks["price"], Estimate(price))


def _tables(inputs: Inputs) -> dict[str, pl.DataFrame]:
    """The market objects, as a book's tables."""
    columns: dict[str, list[Inputs]] = {}
    for name, x in inputs.items():
        if name == "dividends":
            found = (
                "dividends",
                {"ex_date": x["times"], "amount": x["amounts"], "model": x["model"]},
            )
        elif name == "vol" and isinstance(x, dict):
            expiries = np.repeat(x["expiries"], x["strikes"].shape[1])
            quotes = {"strike": x["strikes"].ravel(), "vol": x["vols"].ravel()}
            found = "surfaces", {"expiry": expiries} | quotes
        elif isinstance(x, dict):
            found = "curves", {"date": x["times"], name: x["rates"]}
        else:
            continue
        columns.setdefault(found[0], []).append(pl.DataFrame(found[1] | {"underlying": "A"}))
    return {table: pl.concat(parts, how="diagonal") for table, parts in columns.items()}


def in_a_book(rng: Generator, case: Case) -> Iterator[Comparison]:
    cells = {name: [x] for name, x in case.inputs.items() if not isinstance(x, dict)}
    book = pl.DataFrame(cells | {"product": "drawn", "underlying": "A", "quantity": 1})
    report = jg.risk(book, _tables(case.inputs) or None, products={"drawn": case.pricer.fn})
    row = report.trades.row(0, named=True)
    yield from _equal(case, (1, case.read({name: row[name] for name in case.greeks})))

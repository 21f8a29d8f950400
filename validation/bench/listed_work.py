"""python -m validation.bench.listed_work POSITIONS SAMPLE [CHAIN]: time the jaxgreeks on the path.

It uses only what release 0.2 had. For each piece of work it prints the seconds of each turn, and
numbers that every release must agree on, which are those of the book's first SAMPLE trades.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import polars as pl

import jaxgreeks as jg
from validation import listed_book

_MARKET, _TODAY = listed_book.market(), listed_book.as_of()
_SHIFTS = {"spot": [-0.05, 0.02, 0.05], "vol": [-0.02, 0.0, 0.02]}
# Today's price is one more.
_REVALUED = len(_SHIFTS["spot"]) * len(_SHIFTS["vol"]) + 1
_DAYS_WATCHED = 256
_TURNS, _ENOUGH_SECONDS = 3, 3

Measured = dict[str, dict[str, Any]]


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _turns(work: Callable[[], Any], count: int) -> list[float]:
    """Seconds for each of the `count` things that `work` does. It must have been run before."""
    seconds: list[float] = []
    while len(seconds) < _TURNS and sum(seconds) < _ENOUGH_SECONDS:
        seconds.append(_timed(work)[0])
    return [each / count for each in seconds]


def _risk(book: pl.DataFrame) -> Any:
    return jg.risk(book, _MARKET, _TODAY)


def _scenarios(book: pl.DataFrame) -> Any:
    return jg.scenarios(book, _MARKET, _TODAY, **_SHIFTS)


def _prices(report: Any, rows: int) -> list[float]:
    """Over the strike."""
    return (report.trades["price"] / report.trades["strike"])[:rows].to_list()


def _with_spots(book: pl.DataFrame) -> pl.DataFrame:
    years = (pl.col("expiry") - _TODAY).dt.total_days() / 365
    spots = _MARKET["spots"].select("underlying", "spot")
    return book.join(spots, "underlying", maintain_order="left").with_columns(years=years)


def flat_terms(book: pl.DataFrame) -> dict[str, Any]:
    """The book's contracts on a spot of 100 and one rate."""
    book = _with_spots(book)
    return {
        "option": np.where(book["option"] == "call", 1.0, -1.0),
        "spot": 100.0,
        "strike": (100 * book["strike"] / book["spot"]).to_numpy(),
        "expiry": book["years"].to_numpy(),
        "rate": 0.04,
    }


def dividends(count: int) -> Any:
    """A year's dividends on a spot of 100, in `count` even parts."""
    return jg.Dividends((np.arange(count) + 0.5) / count, 400 * listed_book.DIVIDEND / count)


def _americans(book: pl.DataFrame, sample: int) -> Measured:
    def everything(book: pl.DataFrame) -> tuple[Any, Any, Any]:
        report = _risk(book)
        return report, report.buckets(), _scenarios(book)

    first, (report, buckets, scenarios) = _timed(partial(everything, book[:sample]))
    by_factor = buckets.group_by("factor").agg(pl.col("sensitivity").sum()).sort("factor")
    seconds, whole = _timed(partial(_risk, book))
    return {
        "first": {"turns": [first]},
        "risk": {
            "turns": [seconds / len(book)],
            "prices": _prices(report, sample),
        },
        "buckets": {
            "turns": _turns(whole.buckets, len(book)),
            "sums": by_factor["sensitivity"].to_list(),
        },
        "scenarios": {
            "turns": _turns(partial(_scenarios, book), _REVALUED * len(book)),
            "sums": scenarios["pnl"].to_list(),
        },
    }


def _barriers(book: pl.DataFrame, sample: int) -> Measured:
    level = pl.col("spot") * (-0.3 * pl.col("years").sqrt()).exp()  # below every strike
    terms = {"product": pl.lit("barrier"), "barrier_type": pl.lit("down-and-out"), "barrier": level}
    book = _with_spots(book).with_columns(**terms).drop("spot", "years")
    # Each count of dates has a kernel of its own, so one expiry stands for all.
    days = [*map(listed_book.as_of, range(1, _DAYS_WATCHED + 1))]
    is_watched = book["expiry"] == days[-1]
    weekdays = ";".join(str(day) for day in days if day.weekday() < 5)
    daily = book.filter(is_watched).with_columns(dates=pl.lit(weekdays))
    found = {}
    for name, trades, rows in (
        ("barriers", book, sample),
        ("daily", daily, int(is_watched[:sample].sum())),
    ):
        prices = _prices(_risk(trades[:rows]), rows)
        found[name] = {"prices": prices, "turns": _turns(partial(_risk, trades), len(trades))}
    return found


def _implied_vols(book: pl.DataFrame, sample: int) -> Measured:
    terms = flat_terms(book) | {"dividends": dividends(4)}
    vols = np.random.default_rng(0).uniform(0.2, 0.4, len(book))
    price = partial(jg.price, jg.american, vol=vols, **terms)
    quotes = price()
    imply = partial(jg.implied_vol, jg.american, price=quotes, **terms)
    if not (error := np.abs(imply().vol - vols).max()) <= 1e-6:
        raise SystemExit(f"an implied vol of {jg.__file__} is out by {error:.1e}")
    prices = (quotes / terms["strike"])[:sample].tolist()
    return {
        "price": {"turns": _turns(price, len(book))},
        "implied": {"turns": _turns(imply, len(book)), "prices": prices},
    }


def _chain(path: str) -> Measured:
    paid = jg.Dividends((35 + 91.25 * np.arange(10)) / 365, 0.26)
    fit = partial(jg.fit_chain, path, 256.69, "2025-10-06", "american", 0.04, paid)
    inputs = fit().inputs
    vols = jg.Market(**inputs).implied_vol(inputs["spot"], np.array([0.1, 0.25, 0.5, 1, 2]))
    return {"chain": {"vols": np.asarray(vols).tolist(), "turns": _turns(fit, 1)}}


def main(positions: str, sample: str, chain: str = "") -> None:
    jax.devices()
    warnings.simplefilter("ignore")  # of stale quotes, and of Greeks beside a smile's quotes
    book, found = listed_book.book(int(positions)), {}
    for part in (_americans, _barriers, _implied_vols):
        found |= part(book, int(sample))
    print(json.dumps([jg.__file__, found | (_chain(chain) if chain else {})]))


if __name__ == "__main__":
    main(*sys.argv[1:])

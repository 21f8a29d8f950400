"""How `jg.risk` scales: against the bare kernels, with the size of the book, and in memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

import jaxgreeks as jg
from jaxgreeks.arguments.schema import schema_of
from validation.bench.timing import Figure, agree, race

MILLION = 1_000_000
_UNDERLYINGS = 500
_MIX = {"vanilla": 0.4, "cash_or_nothing": 0.15, "asset_or_nothing": 0.15, "barrier": 0.3}
_BARRIER_TYPES = ["down-and-in", "down-and-out", "up-and-in", "up-and-out"]
# Linux's high-water mark starts afresh in a new program; `ru_maxrss` can inherit its parent's.
_MEASURED_COMMAND = """
import pathlib, re, resource, sys
from jaxgreeks.cli import main
status, proc = main(sys.argv[1:]), pathlib.Path("/proc/self/status")
if proc.exists():
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", proc.read_text())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
sys.exit(status)
"""


def make_market() -> pl.DataFrame:
    rng = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "underlying": [f"U{i:03}" for i in range(_UNDERLYINGS)],
            "spot": rng.uniform(90, 110, _UNDERLYINGS).round(2),
            "vol": rng.uniform(0.1, 0.6, _UNDERLYINGS).round(4),
            "rate": rng.uniform(0, 0.06, _UNDERLYINGS).round(4),
            "div_yield": rng.uniform(0, 0.03, _UNDERLYINGS).round(4),
        }
    )


def make_book(trades: int, first: int = 0) -> pl.DataFrame:
    """Vanillas, digitals and barriers in random order, with names and choices as text."""
    rng = np.random.default_rng(first + 1)

    def pick(names: list[str], weights: list[float] | None = None) -> pl.Series:
        return pl.Series(names).gather(rng.choice(len(names), trades, p=weights))

    book = pl.DataFrame(
        {
            "trade_id": "T" + pl.int_range(first, first + trades, eager=True).cast(pl.String),
            "product": pick(list(_MIX), list(_MIX.values())),
            "underlying": pick(make_market()["underlying"].to_list()),
            "option": pick(["call", "put"]),
            "strike": rng.uniform(70, 130, trades).round(2),
            "expiry": rng.uniform(0.02, 2, trades).round(4),
            "quantity": rng.integers(-500, 500, trades),
            "barrier_type": pick(_BARRIER_TYPES),
            "barrier": rng.uniform(15, 40, trades).round(2),
            "payout": rng.uniform(1, 20, trades).round(2),
        }
    )
    side = pl.when(pl.col("barrier_type").str.starts_with("up")).then(1).otherwise(-1)
    is_barrier = pl.col("product") == "barrier"
    return book.with_columns(
        pl.when(is_barrier).then("barrier_type"),
        pl.when(pl.col("product") == "cash_or_nothing").then("payout"),
        barrier=pl.when(is_barrier).then((100 + side * pl.col("barrier")).round(2)),
    )


def bare_kernels(book: pl.DataFrame, market: pl.DataFrame) -> Callable[[], list[jg.Greeks]]:
    """`jg.greeks` once a product, on arrays that are already joined, sorted and coded."""
    calls = []
    for (name,), trades in book.join(market, on="underlying").group_by("product"):
        product, inputs = getattr(jg, name), {}
        for argument in schema_of(product).arguments.values():
            if argument.name in trades:
                codes = getattr(argument.kind, "codes", None)
                column = trades[argument.name]
                inputs[argument.name] = (column.replace_strict(codes) if codes else column).cast(
                    pl.Float64
                )
        calls.append((product, {key: column.to_numpy() for key, column in inputs.items()}))
    return lambda: [jg.greeks(product, **inputs) for product, inputs in calls]


def in_memory() -> Iterator[Figure]:
    book, market = make_book(10 * MILLION), make_market()
    tenth = book.head(MILLION)
    t = race({"risk": lambda: jg.risk(tenth, market), "kernels": bare_kernels(tenth, market)})
    yield Figure(
        "`risk`, 1M mixed trades", "`greeks` on sorted arrays", t["risk"], t["kernels"], 1 / 3
    )
    t = race({"tenth": lambda: jg.risk(tenth, market), "whole": lambda: jg.risk(book, market)}, 3)
    yield Figure("`risk`, 10M mixed trades", "ten times 1M", t["whole"], 10 * t["tenth"])


def file_to_file() -> Iterator[Figure]:
    for suffix in ("parquet", "csv"):
        peak = _peak_bytes(10 * MILLION, suffix) / 1e6
        yield Figure(f"`risk`, 10M trades, {suffix} to {suffix}", "the limit", peak, 2000, 1, "MB")


def _peak_bytes(trades: int, suffix: str) -> int:
    """Peak resident bytes of `jaxgreeks risk`, from and to "csv" or "parquet"."""
    with tempfile.TemporaryDirectory() as folder:
        book, market, output = (Path(folder, f"{n}.{suffix}") for n in ("book", "market", "risk"))
        parts = [make_book(min(MILLION, trades - i), i) for i in range(0, trades, MILLION)]
        getattr(pl.concat(parts), f"write_{suffix}")(book)
        getattr(make_market(), f"write_{suffix}")(market)
        del parts
        arguments = ["risk", book, "--market", market, "--output", output]
        peak = _run(arguments)
        written = getattr(pl, f"scan_{suffix}")(output).select(pl.len()).collect().item()
        if written != trades:
            raise RuntimeError(f"{written:,} of {trades:,} trades were written")
        return peak


def _run(arguments: list[str | Path]) -> int:
    """The command's peak resident bytes."""
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED_COMMAND, *arguments], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return int(done.stdout.split()[-1])


def make_tables() -> dict[str, pl.DataFrame]:
    """Each underlying has a surface of its own shape, up to 12 × 15, and up to 8 dividends."""
    rng, spots = np.random.default_rng(0), make_market()
    surfaces, dividends = [], []
    for name, spot, vol, *_ in spots.rows():
        expiries = np.geomspace(0.05, 2, rng.integers(3, 13))
        strikes = np.linspace(0.6 * spot, 1.4 * spot, rng.integers(5, 16)).round(2)
        surfaces += [
            (name, t, k, vol * (1 - 0.2 * np.log(k / spot))) for t in expiries for k in strikes
        ]
        dividends += [(name, 0.1 + i / 4, 0.4) for i in range(rng.integers(0, 9))]
    times = np.geomspace(0.02, 10, 12)
    return {
        "spots": spots.drop("vol", "rate").with_columns(currency=pl.lit("USD")),
        "curves": pl.DataFrame({"currency": "USD", "date": times, "rate": 0.03 + times / 1000}),
        "surfaces": pl.DataFrame(surfaces, ["underlying", "expiry", "strike", "vol"], orient="row"),
        "dividends": pl.DataFrame(dividends, ["underlying", "ex_date", "amount"], orient="row"),
    }


def buckets() -> Iterator[Figure]:
    """The whole command, run twice so that the second run finds its kernels in the cache."""
    work = "`risk --buckets-output`, 1M vanillas on 500 surfaces"
    with tempfile.TemporaryDirectory() as folder:
        book, output, trades = (Path(folder, f"{n}.parquet") for n in ("book", "buckets", "risk"))
        make_book(MILLION).with_columns(product=pl.lit("vanilla")).drop(
            "barrier_type", "barrier", "payout"
        ).write_parquet(book)
        for name, table in make_tables().items():
            table.write_parquet(Path(folder, f"{name}.parquet"))
        peaks, seconds = [], []
        for _ in range(2):
            start = time.perf_counter()
            arguments = ["--market", folder, "--buckets-output", output, "--output", trades]
            peaks.append(_run(["risk", book, *arguments]))
            seconds.append(time.perf_counter() - start)
        vega = pl.read_parquet(output).filter(factor="vol").group_by("underlying")
        ours = vega.agg(pl.col("sensitivity").sum()).sort("underlying")["sensitivity"]
        theirs = pl.read_parquet(trades).group_by("underlying").agg(pl.col("vega").sum())
        agree("the trades' vega", ours.to_numpy(), theirs.sort("underlying")["vega"].to_numpy())
    yield Figure(work, "the limit", max(peaks) / 1e6, 2000, 1, "MB")
    yield Figure(work, "its first run", seconds[1], seconds[0])

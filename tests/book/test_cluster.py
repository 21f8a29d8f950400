"""Dask, on a real cluster: two spawned workers on loopback, started and stopped here."""

import os
import signal
import time

import dask
import dask.dataframe as dd
import jax.numpy as jnp
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster

import jaxgreeks as jg
from tests.book.sample import BOOK, MARKET

pytestmark = pytest.mark.slow

PARTITIONS = 10


def own_products():
    """Made in a function, so that it travels by value as a notebook's would."""

    def forward(*, spot, strike, expiry, rate, div_yield=0.0):
        return spot * jnp.exp(-div_yield * expiry) - strike * jnp.exp(-rate * expiry)

    return {"forward": forward}


OPTIONS = {"products": own_products(), "errors": "nan"}


@pytest.fixture(scope="module")
def book():
    row = pl.int_range(pl.len())
    return (
        pl.concat([BOOK.filter(product="vanilla")] * 20)
        .with_columns(
            trade_id="T" + row.cast(pl.String),
            product=pl.when(row % 3 == 0).then(pl.lit("forward")).otherwise("product"),
            strike=pl.when(row == 41).then(-1).otherwise(pl.col("strike") + row / 10),
        )
        .to_pandas()
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "distributed.worker.multiprocessing-method": "spawn",
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    # With no dashboard the scheduler still serves its health page, so that is on loopback too.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same(lazy, eager):
    assert isinstance(lazy, dd.DataFrame)
    assert list(lazy.columns) == list(eager.columns)
    pd.testing.assert_frame_equal(lazy.compute(), eager, check_dtype=False, rtol=1e-12)


def test_nothing_runs_until_it_is_asked_for(book):
    def refuse(partition):
        raise AssertionError("a partition was computed")

    lazy = dd.from_pandas(book, PARTITIONS)
    lazy = lazy.map_partitions(refuse, meta=lazy._meta)
    totals = jg.risk(lazy, MARKET, **OPTIONS).totals("desk")
    assert isinstance(jg.scenarios(lazy, MARKET, spot=0.1, **OPTIONS), dd.DataFrame)
    with pytest.raises(AssertionError, match="a partition was computed"):
        totals.compute(scheduler="sync")


def test_a_cluster_gives_what_one_process_does(client, book):
    lazy = dd.from_pandas(book, PARTITIONS)
    here, there = (jg.risk(table, MARKET, **OPTIONS) for table in (book, lazy))
    assert_same(there.trades, here.trades)
    for by in (None, "desk", []):
        assert_same(there.totals(by), here.totals(by))
    rejected = there.rejected.compute()
    assert rejected[["partition", "row", "trade_id"]].to_numpy().tolist() == [[5, 1, "T41"]]
    shifts = {"spot": [-0.1, 0.1], "days": [0, 5], "by": "desk", **OPTIONS}
    assert_same(*(jg.scenarios(table, MARKET, **shifts) for table in (lazy, book)))
    after = MARKET.with_columns(pl.col("spot") * 1.01)
    assert_same(*(jg.explain(table, MARKET, after, **OPTIONS).totals() for table in (lazy, book)))


def test_a_bad_row_stops_the_cluster_too(client, book):
    report = jg.risk(dd.from_pandas(book, PARTITIONS), MARKET, products=OPTIONS["products"])
    with pytest.raises(jg.InputError, match=r"partition 5 of the book has 1 bad row:\n.*T41"):
        report.totals().compute()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_worker_killed_mid_run_changes_nothing(client, book, tmp_path):
    waiting, released = tmp_path / "waiting", tmp_path / "released"

    def hold_one(partition):
        """Keeps the run from ending, and says which worker is in the middle of it."""
        if 41 in partition.index and not released.exists():
            (tmp_path / "draft").write_text(str(os.getpid()))
            (tmp_path / "draft").replace(waiting)
            while not released.exists():
                time.sleep(0.02)
        return partition

    lazy = dd.from_pandas(book, PARTITIONS)
    lazy = lazy.map_partitions(hold_one, meta=lazy._meta)
    workers = set(client.run(os.getpid).values())
    running = client.compute(jg.risk(lazy, MARKET, **OPTIONS).totals())
    try:
        while not waiting.exists():
            assert not running.done()
            time.sleep(0.02)
        victim = int(waiting.read_text())
        assert victim in workers
        os.kill(victim, signal.SIGKILL)
    finally:
        released.touch()
    expected = jg.risk(book, MARKET, **OPTIONS).totals()
    pd.testing.assert_frame_equal(running.result(300), expected, check_dtype=False, rtol=1e-12)
    assert victim not in client.run(os.getpid).values()

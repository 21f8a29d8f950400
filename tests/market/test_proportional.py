"""Proportional dividends: escrowed Europeans, which hold on every date of one path at once."""

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.book import whole_market
from tests.market.sample import PLAIN, objects
from validation.oracles import market as oracle

PUT = {"option": "put", "strike": 93.0, "expiry": 0.8}
SMILE = PLAIN | {"dividends": PLAIN["dividends"] | {"model": "proportional"}}
FLAT = SMILE | {"vol": 0.2}
DATES = np.array([0.1, 0.5, 0.8, 1.5])


def assert_within_errors(got, expected, bias=0.0):
    for name in got:
        allowed = 4 * got.stderr[name] + bias * abs(expected[name])
        assert abs(got[name] - expected[name]) <= allowed, name
        assert got.stderr[name] < 0.05 * abs(expected[name]), name


def test_a_vanilla_is_blacks_on_the_escrowed_forward():
    got = jg.greeks(jg.vanilla, **PUT, **objects(SMILE))
    known = oracle.greeks_by_bumps(lambda m, t: oracle.vanilla(m, "put", 93, 0.8 - t), SMILE)
    for name in got:
        assert got[name] == pytest.approx(known[name], rel=2e-6), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fn", "terms"),
    [
        (jg.cash_or_nothing, PUT | {"vol": objects(PLAIN)["vol"]}),
        (jg.asset_or_nothing, PUT | {"vol": 0.2}),
        (jg.forward, {"strike": 93.0, "expiry": 0.8}),
        (jg.future, {"expiry": 0.8}),
        (jg.merton, PUT | {"vol": 0.2, "jump_rate": 1, "jump_mean": -0.1, "jump_vol": 0.1}),
        (jg.european(lambda final: jnp.maximum(93 - final, 0)), {"expiry": 0.8, "vol": 0.2}),
    ],
    ids=["cash", "asset", "forward", "future", "merton", "european"],
)
def test_europeans_have_the_escrowed_values_and_buckets(fn, terms):
    ours, escrowed = (
        jg.sensitivities(fn, **terms, **{k: v for k, v in objects(m).items() if k != "vol"})
        for m in (SMILE, PLAIN)
    )
    assert_allclose(*(x.to_polars()["sensitivity"] for x in (ours, escrowed)), 1e-12)


def test_the_vol_is_implied_and_the_spot_must_cover_the_dividends():
    rest = {name: value for name, value in objects(SMILE).items() if name != "vol"}
    found = jg.implied_vol(jg.vanilla, price=oracle.vanilla(SMILE, "put", 93, 0.8), **PUT, **rest)
    assert found.vol == pytest.approx(oracle.implied_vol(SMILE, 93, 0.8), rel=1e-12)
    with pytest.raises(jg.InputError, match=r"spot is 2.* proportional dividends"):
        jg.price(jg.vanilla, vol=0.2, **PUT, **rest | {"spot": 2})


def digital_calls(market, passed):
    def spread(t):
        low, high = (oracle.vanilla(market, "call", 110 + h, t - passed) for h in (-0.01, 0.01))
        return (low - high) / 0.02

    return sum(map(spread, DATES))


coupons = jg.monte_carlo(lambda path: 1.0 * (path > 110))
FIRST_ORDER = ["price", "delta", "vega", "theta", "rho"]


@pytest.mark.parametrize(
    ("market", "which", "bias"),
    [
        pytest.param(FLAT, ["price", "delta"], 0, id="flat"),
        pytest.param(FLAT, [*FIRST_ORDER, "gamma"], 0, id="flat, more", marks=pytest.mark.slow),
        # The sub-steps under a smile have a small bias.
        pytest.param(SMILE, ["price", "delta"], 3e-3, id="smile", marks=pytest.mark.slow),
    ],
)
def test_a_coupon_on_each_date_is_a_strip_of_digitals(market, which, bias):
    got = jg.greeks(coupons, which, dates=DATES, **objects(market))
    assert_within_errors(got, oracle.greeks_by_bumps(digital_calls, market), bias)


@pytest.mark.slow
def test_a_coupon_has_risk_to_the_dividends_before_it_alone():
    got = jg.sensitivities(coupons, dates=DATES, **objects(FLAT))
    steps = 1e-3 * np.eye(4)
    up, down = (
        np.array([digital_calls(oracle.moved(FLAT, dividends=way * step), 0) for step in steps])
        for way in (1, -1)
    )
    assert (abs(got["dividends"] - (up - down) / 2e-3) <= 4 * got.stderr["dividends"]).all()


@pytest.mark.slow
def test_each_asset_has_its_own_model():
    first_call = jg.monte_carlo(
        lambda path: jnp.maximum(path[:, 1] - 100, 0) * (jnp.arange(4) == 1), assets=3
    )
    models = ("spot", "proportional", "escrowed")
    dividends = [jg.Dividends(**PLAIN["dividends"], model=model) for model in models]
    inputs = objects(FLAT) | {"dividends": dividends, "correlation": 0.5}
    got = jg.greeks(first_call, "price", dates=DATES, **inputs)
    assert_within_errors(got, {"price": oracle.vanilla(FLAT, "call", 100, 0.5)})


@pytest.mark.slow
@pytest.mark.xdist_group("whole_market")
def test_a_book_reads_the_model_and_passes_over_an_ex_date():
    paid = whole_market.DIVIDENDS.with_columns(model=pl.Series(["Proportional", None]))
    tables = whole_market.TABLES | {"dividends": paid}
    book = whole_market.BOOK.with_row_index("trade")
    table = jg.scenarios(book, tables, whole_market.AS_OF, spot=-0.1, days=2, by="trade")
    later = whole_market.values(whole_market.gone_ex(spot_shift=-0.1), days=2)
    later[3] += 7 * 2  # the stock earns its dividend
    assert_allclose(table["pnl"], later - whole_market.values(), 1e-10)
    misspelt = tables | {"dividends": paid.with_columns(model=pl.lit("prop"))}
    with pytest.raises(jg.InputError, match="'escrowed', 'proportional' or 'spot'"):
        whole_market.risk(misspelt)

import pickle
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL, root_by_newton
from tests.market.sample import MARKET, PLAIN
from validation.oracles import closed_form
from validation.oracles import market as oracle

TRADES = {"option": ["call", "put", "put"], "strike": [105, 93, 80], "expiry": [0.1, 0.8, 1.7]}
QUANTITY = [10, -5, 2]


def value(market):
    trades = zip(*TRADES.values(), strict=True)
    return np.dot(QUANTITY, [oracle.vanilla(market, *trade) for trade in trades])


@pytest.fixture(scope="module")
def found():
    return jg.sensitivities(jg.vanilla, quantity=QUANTITY, **TRADES, **MARKET)


@pytest.mark.parametrize("name", list(PLAIN))
def test_every_bucket_is_its_central_bump(name, found):
    for at in np.ndindex(np.shape(found[name])):
        bump = np.zeros(np.shape(found[name]))
        bump[at] = 1e-6
        up, down = (value(oracle.moved(PLAIN, **{name: side * bump})) for side in (1, -1))
        assert found[name][at] == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-6), at


def test_it_is_a_read_only_mapping_with_a_row_for_each_bucket(found):
    assert {k: np.shape(v) for k, v in found.items()} == {
        "spot": (), "vol": (3, 5), "rate": (3,), "div_yield": (2,), "dividends": (4,),
    }  # fmt: skip
    table = found.to_polars()
    assert (
        table.columns
        == list(found.to_pandas())
        == ["input", "time", "strike", "quote", "sensitivity"]
    )
    assert table.height == 1 + 14 + 3 + 2 + 4
    assert table.filter(input="vol", time=1, strike=100).row(0)[-2:] == (0.215, found["vol"][1, 2])
    assert pickle.loads(pickle.dumps(found)) == found
    assert found.stderr is None
    assert f"{found['spot']:.6g}" in repr(found)
    with pytest.raises(KeyError, match="'strike' is not a market or whole input"):
        found["strike"]
    with pytest.raises(AttributeError, match="read-only"):
        found.units = "desk"
    desk = jg.sensitivities(jg.vanilla, QUANTITY, "desk", **TRADES, **MARKET)
    assert_allclose([desk["vol"][1, 2], desk["spot"]], [found["vol"][1, 2] / 100, found["spot"]])


@pytest.mark.slow
def test_a_large_batch_takes_no_more_memory_and_leaves_out_what_varies():
    def run(rows):
        spots = np.linspace(80, 120, rows)
        tracemalloc.start()
        result = jg.sensitivities(jg.vanilla, quantity=2, **CALL | {"spot": spots})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return spots, result, peak

    spots, result, _ = run(50_001)
    assert list(result) == ["vol", "rate", "div_yield"]
    assert result["vol"] == pytest.approx(
        2 * closed_form.vanilla(**CALL | {"spot": spots})["vega"].sum()
    )
    run(200_000)  # compiles the largest block
    assert run(3_000_000)[2] < 1_000_000


def test_a_users_function_with_settings_pytrees_and_a_loop(x64):
    def fee(*, spot, side, terms):
        return spot * terms["shares"].sum() * (1 if side == "long" else -3)

    def run(spot):
        terms = {"shares": np.array([1.0, 2.0])}
        return jg.sensitivities(
            fee, quantity=[1, 10], spot=spot, side=["long", "short"], terms=terms
        )

    for result in (run(2.0), jax.jit(run)(2.0)):
        assert result["spot"] == -87
        assert_allclose(result["terms"]["shares"], [-58, -58])
    assert run(2.0).to_polars()["entry"].to_list() == [None, "['shares'][0]", "['shares'][1]"]
    assert jg.sensitivities(root_by_newton, spot=[4, 9], vol=1)["vol"] == pytest.approx(5)


def test_a_simulated_price_has_standard_errors():
    call = jg.monte_carlo(lambda path: jnp.maximum(path[-1] - 95, 0), steps=1, paths=2**15)
    result = jg.sensitivities(
        call, **{k: v for k, v in CALL.items() if k not in ("option", "strike")}
    )
    assert (
        0 < abs(result["vol"] - closed_form.vanilla(**CALL)["vega"]) < 4 * result.stderr["vol"] < 1
    )
    assert "stderr" in result.to_pandas()


def test_bad_input_is_named_and_a_nan_is_warned_of():
    with pytest.raises(jg.InputError, match=r"quantity\[1\] is nan"):
        jg.sensitivities(jg.vanilla, quantity=[1, np.nan], **CALL)
    with pytest.raises(jg.InputError, match=r"strike\[1\] is -1"):
        jg.sensitivities(jg.vanilla, **CALL | {"strike": [1, -1]})
    with pytest.warns(jg.AccuracyWarning, match="NaN or infinity"):
        jg.sensitivities(lambda spot: jnp.sqrt(spot), spot=0)

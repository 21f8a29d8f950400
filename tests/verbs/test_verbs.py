import enum
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL, MARKET, forward
from tests.products.suite import draw_vanilla
from validation.oracles import closed_form

THIRTEEN = "price delta gamma vega theta rho crho vanna charm speed colour zomma vomma".split()  # noqa: SIM905


@pytest.mark.parametrize("name", ["vanilla", "cash_or_nothing", "asset_or_nothing"])
def test_all_13_outputs_match_the_closed_forms(name):
    inputs = draw_vanilla(np.random.default_rng(5), 200)
    got, expected = jg.greeks(getattr(jg, name), **inputs), getattr(closed_form, name)(**inputs)
    assert list(got) == THIRTEEN
    assert set(inputs["option"]) == {"call", "put"}
    for greek in THIRTEEN:
        assert_allclose(got[greek], expected[greek], rtol=1e-9, atol=1e-13, err_msg=greek)


def test_greeks_by_request_match_their_textbook_forms():
    s, k, t, v, r, q = MARKET.values()
    d1 = (np.log(s / k) + (r - q + v * v / 2) * t) / (v * np.sqrt(t))
    d2 = d1 - v * np.sqrt(t)
    known = closed_form.vanilla(**CALL)
    got = jg.greeks(jg.vanilla, ["veta", "ultima", "dual_delta", "dual_gamma"], **CALL)
    vega = known["vega"]
    assert_allclose(
        got.veta, vega * (q + (r - q) * d1 / (v * np.sqrt(t)) - (1 + d1 * d2) / (2 * t))
    )
    assert_allclose(got.ultima, -vega / v**2 * (d1 * d2 * (1 - d1 * d2) + d1**2 + d2**2))
    assert_allclose(got.dual_delta, -closed_form.cash_or_nothing(**CALL)["price"])
    assert_allclose(got.dual_gamma, known["gamma"] * (s / k) ** 2)


def test_desk_units_scale_once_for_each_order():
    raw, desk = closed_form.vanilla(**CALL), jg.greeks(jg.vanilla, units="desk", **CALL)
    divisors = [1, 1, 1, 100, 365, 100, 100, 100, 365, 1, 365, 100, 100**2]
    assert desk.units == "desk"
    assert_allclose(list(desk.values()), [raw[n] / d for n, d in zip(desk, divisors, strict=True)])


def test_which_keeps_the_order_asked_for_and_takes_aliases():
    got = jg.greeks(jg.vanilla, ["volga", "Delta", "color"], **CALL)
    assert list(got) == ["vomma", "delta", "colour"]
    assert got.volga == got["vomma"] == pytest.approx(closed_form.vanilla(**CALL)["vomma"])
    with pytest.raises(AttributeError, match="gamma was not computed"):
        _ = got.gamma


def test_a_function_gets_the_greeks_that_its_arguments_allow():
    got = jg.greeks(forward, spot=100, strike=[90, 100], expiry=2, rate=0.05)
    assert list(got) == [
        "price",
        "delta",
        "gamma",
        "theta",
        "rho",
        "crho",
        "charm",
        "speed",
        "colour",
    ]
    assert_allclose(got.rho, 2 * np.array([90, 100]) * np.exp(-0.1))
    assert_allclose(got.crho, [200, 200])
    with pytest.raises(jg.InputError, match="forward has no vega, because it has no 'vol'"):
        jg.greeks(forward, "vega", spot=100, strike=90, expiry=2, rate=0.05)


def test_a_forward_stands_in_for_the_spot():
    assert jg.greeks(lambda *, forward: forward**3, forward=2) == {
        "price": 8, "delta": 12, "gamma": 12, "speed": 6,
    }  # fmt: skip


def test_grid_axes_follow_the_order_passed():
    expiries, strikes = [0.5, 1.0], [90, 100, 110]
    rest = {k: v for k, v in CALL.items() if k not in ("strike", "expiry")}
    got = jg.grid(jg.vanilla, expiry=expiries, strike=strikes, **rest)
    expected = closed_form.vanilla(expiry=np.c_[expiries], strike=np.array(strikes), **rest)
    assert_allclose(got.vanna, expected["vanna"])
    for table in (got.to_pandas(), got.to_polars()):
        assert list(table.columns) == ["expiry", "strike", *THIRTEEN]
        assert list(table["strike"]) == strikes * 2
        assert_allclose(table["delta"].to_numpy(), expected["delta"].ravel())


def test_derivative_and_hessian_of_a_known_function():
    def f(*, a, b, c=2.0):
        return a**4 * jnp.sin(b) * c

    a, b = np.array([1.0, 2.0, 3.0]), 0.7
    assert_allclose(jg.derivative(f, "c", a=a, b=b), a**4 * np.sin(b))
    assert_allclose(jg.derivative(f, ("a", "b", "a", "c", "a"), a=a, b=b), 24 * a * np.cos(b))
    mixed = 8 * a**3 * np.cos(b)
    expected = [[-2 * a**4 * np.sin(b), mixed], [mixed, 24 * a**2 * np.sin(b)]]
    assert_allclose(jg.hessian(f, ("b", "a"), a=a, b=b), np.moveaxis(expected, -1, 0))


def test_a_fifth_derivative_of_a_product_matches_a_bump_of_the_closed_form():
    def speed(spot):
        return closed_form.vanilla(**CALL | {"spot": spot})["speed"]

    bumped = (speed(100.01) - 2 * speed(100.0) + speed(99.99)) / 1e-4
    assert_allclose(jg.derivative(jg.vanilla, ["spot"] * 5, **CALL), bumped, rtol=1e-5)


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series, pl.Series, jnp.array])
def test_every_kind_of_column_gives_numpy_float64(kind):
    got = jg.greeks(jg.vanilla, **CALL | {"strike": kind([90, 100])}).price
    assert type(got) is np.ndarray
    assert got.dtype == np.float64
    assert_allclose(got, closed_form.vanilla(**CALL | {"strike": np.r_[90, 100]})["price"], 1e-13)


class Side(enum.IntEnum):
    PUT = 1
    CALL = 2


@pytest.mark.parametrize(
    "option",
    [
        ["C", " Put "],
        [Side.CALL, Side.PUT],
        [1, -1],
        np.array([b"c", b"P"]),
        pd.Series(["call", "put"], dtype="category"),
        pl.Series(["CALL", "p"]),
        np.array(["call", "PUT", "c", "put"] * 100),
    ],
)
def test_spellings_of_a_choice(option):
    plain = np.resize(["call", "put"], len(option))
    got = jg.greeks(jg.vanilla, **CALL | {"option": option})
    assert_allclose(got.delta, closed_form.vanilla(**CALL | {"option": plain})["delta"])


def test_a_rare_spelling_in_a_long_column_is_read_or_refused():
    option = np.resize(["call", "put"], 20_000)
    option[[9001, 17_001]] = "C", "cull"
    got = jg.price(jg.vanilla, errors="nan", **CALL | {"option": option})
    assert np.flatnonzero(np.isnan(got)).tolist() == [17_001]
    assert got[9001] == got[0] > got[9003]


def test_an_empty_batch():
    assert jg.greeks(jg.vanilla, **CALL | {"strike": np.empty((0, 3))}).gamma.shape == (0, 3)


def test_greeks_is_a_read_only_pytree_that_pickles_and_prints():
    g = jg.grid(jg.vanilla, units="desk", **CALL | {"strike": [90, 100]})
    doubled = jax.tree.map(lambda x: 2 * x, g)
    assert (doubled.units, list(doubled), list(doubled.axes)) == ("desk", THIRTEEN, ["strike"])
    assert_allclose(doubled.vega, 2 * g.vega)
    assert pickle.loads(pickle.dumps(g)) == g != doubled
    with pytest.raises(AttributeError, match="read-only"):
        g.delta = 0
    with pytest.raises(TypeError):
        g["delta"] = 0
    assert f"{g.vomma[1]:.6g}" in repr(g)
    assert f"<td>{g.vomma[1]:.6g}</td>" in g._repr_html_()

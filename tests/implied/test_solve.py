"""Inputs, results and derivatives, on both routes."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import jaxgreeks as jg

MARKET = {"option": 1.0, "spot": 100.0, "strike": 110.0, "expiry": 0.75, "rate": 0.03}
VOL, ROOT_T = 0.3, np.sqrt(0.75)
D1 = (np.log(100 / 110) + (0.03 + VOL**2 / 2) * 0.75) / (VOL * ROOT_T)
D2 = D1 - VOL * ROOT_T
PRICE = 100 * norm.cdf(D1) - 110 * np.exp(-0.03 * 0.75) * norm.cdf(D2)
VEGA = 100 * norm.pdf(D1) * ROOT_T


def own_vanilla(**inputs):
    return jg.vanilla(**inputs)


both_routes = pytest.mark.parametrize("fn", [jg.vanilla, own_vanilla])


@pytest.mark.slow
@both_routes
def test_derivatives_to_second_order(fn, x64):
    def vol(x):
        return jg.implied_vol(fn, price=x[0], **MARKET | {"spot": x[1]}).vol

    gamma, vanna = norm.pdf(D1) / (100 * VOL * ROOT_T), -norm.pdf(D1) * D2 / VOL
    vomma, p, s = VEGA * D1 * D2 / VOL, 1 / VEGA, -norm.cdf(D1) / VEGA
    cross = vanna * p + vomma * p * s
    second = -np.array([[vomma * p * p, cross], [cross, gamma + 2 * vanna * s + vomma * s * s]])
    got = jax.jit(lambda x: (jax.grad(vol)(x), jax.hessian(vol)(x)))(jnp.array([PRICE, 100]))
    np.testing.assert_allclose(got[0], [p, s], rtol=1e-12)
    np.testing.assert_allclose(got[1], second / VEGA, rtol=1e-11)


def test_the_round_trip_is_the_identity_to_third_order():
    def round_trip(*, vol):
        return jg.implied_vol(jg.vanilla, price=jg.vanilla(vol=vol, **MARKET), **MARKET).vol

    g = jg.greeks(round_trip, ["price", "vega", "vomma", "ultima"], vol=VOL)
    np.testing.assert_allclose(list(g.values()), [VOL, 1, 0, 0], atol=1e-12)


def test_a_derivative_by_what_the_function_closes_over(x64):
    def vol(scale):
        return jg.implied_vol(lambda vol: scale * vol**2, price=1.0).vol

    assert jax.grad(vol)(4.0) == pytest.approx(-0.5 * 4**-1.5, rel=1e-14)


@pytest.mark.slow
@both_routes
def test_a_failed_quote_adds_nothing_to_a_gradient(fn, x64):
    def total(spot):
        found = jg.implied_vol(fn, price=[PRICE, 0, 500, np.nan], **MARKET | {"spot": spot})
        return jnp.nansum(found.vol), found

    slope, found = jax.jit(jax.grad(total, has_aux=True))(100.0)
    assert slope == pytest.approx(-norm.cdf(D1) / VEGA, rel=1e-12)
    assert list(found.status) == ["ok", "no information", "above upper bound", "invalid input"]


@pytest.mark.slow
@both_routes
def test_float32_under_jit(fn, monkeypatch):
    monkeypatch.setattr("jaxgreeks.engine.evaluate._warn_of_float32", lambda: None)
    found = jax.jit(lambda p: jg.implied_vol(fn, price=p, **MARKET))(jnp.float32(PRICE))
    assert found.vol.dtype == np.float32
    assert found.vol == pytest.approx(VOL, rel=1e-5)


def test_statuses_behave_as_strings():
    found = jg.implied_vol(jg.vanilla, price=[[PRICE, -1], [500, PRICE]], **MARKET)
    names = [["ok", "below lower bound"], ["above upper bound", "ok"]]
    assert found.status.tolist() == np.asarray(found.status).tolist() == names
    assert (found.status == "ok").tolist() == found.ok.tolist() == [[True, False], [False, True]]
    assert (found.status != "ok").sum() == 2
    assert (found.status == names).all()
    assert "above upper bound" in found.status
    assert "no solution" not in found.status
    assert type(found.status[0, 1]) is str
    assert repr(found.status[0]) == "Status(['ok', 'below lower bound'])"
    assert found.status.codes.dtype == np.int8
    assert pickle.loads(pickle.dumps(found)).status.tolist() == names
    assert pd.DataFrame({"status": found.status[0]})["status"].tolist() == names[0]
    assert pl.DataFrame({"status": found.status[0]})["status"].to_list() == names[0]


def test_no_quotes():
    found = jg.implied_vol(jg.vanilla, price=[], **MARKET)
    assert found.vol.shape == found.status.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spot": [100, -1]}, r"spot\[1\] is -1, but must be"),
        ({"vol": 0.2}, "solves for vol"),
        ({"stirke": 1}, "vanilla has no argument 'stirke'; did you mean 'strike'"),
        ({"bracket": 3}, "must be a pair"),
        ({"bracket": (1, 2, 3)}, "must be a pair"),
        ({"bracket": (2, 1)}, "bracket_high is 1, but must be above bracket_low"),
        ({"bracket": (-1, 1)}, "bracket_low is -1"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(jg.InputError, match=message):
        jg.implied_vol(jg.vanilla, price=PRICE, **MARKET | change)


def test_bad_input_can_be_left_to_the_status():
    found = jg.implied_vol(jg.vanilla, price=PRICE, errors="nan", **MARKET | {"spot": [100, -1]})
    assert found.status.tolist() == ["ok", "invalid input"]


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda spot=1.0: spot, "no argument 'vol'"),
        (lambda vol, price=1.0: vol * price, "has an argument 'price'"),
        (lambda vol: jnp.ones(2) * vol, "one real price"),
        (lambda vol: vol if vol > 0 else 0, "Python `if`"),
    ],
)
def test_a_function_that_cannot_be_solved_is_refused(fn, message):
    with pytest.raises(jg.InputError, match=message):
        jg.implied_vol(fn, price=1)


def test_ok_can_be_negated_for_one_quote():
    contract = {"option": "call", "spot": 55, "strike": 58, "expiry": 0.7, "rate": 0.1}
    assert not ~jg.implied_vol(jg.vanilla, price=5.9198, **contract).ok
    assert ~jg.implied_vol(jg.vanilla, price=60, **contract).ok

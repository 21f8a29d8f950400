"""Barriers on the solver: at all times, on dates, and under a smile."""

import jax
import numpy as np
import polars as pl
import pytest

import jaxgreeks as jg
from jaxgreeks.engine.kernel import Kernel
from validation.checks.grid import shifted_smile
from validation.oracles import dated

CALL = {"option": "call", "barrier_type": "down-and-out", "spot": 100, "strike": 100}
NUMBERS = {"expiry": 1, "vol": 0.2, "rate": 0.05}
FLAT = NUMBERS | {"rate": jg.Curve([2], [0.05])}
LIMITS = 1e-4, 1e-3, 1e-3, 3e-3  # by order


def test_a_flat_curve_gives_the_formula_on_beside_and_far_from_the_barrier():
    kinds = np.array([["down-and-out"], ["down-and-in"], ["up-and-out"], ["up-and-in"]])
    away = np.array([0.9, 1, 1.0001, 1.2, 1e3])
    levels = 100 * away ** np.array([[-1], [-1], [1], [1]])
    terms = CALL | {"barrier_type": kinds, "barrier": levels, "rebate": 2}
    terms |= {
        "expiry": np.array([1, 1, 0])[:, None, None],
        "vol": np.array([0.2, 0, 0.2])[:, None, None],
    }
    got, true = (jg.price(jg.barrier, **market | terms) for market in (FLAT, NUMBERS))
    assert got == pytest.approx(true, abs=1e-3)


@pytest.mark.slow
def test_a_touch_on_a_flat_curve_gives_the_formula():
    terms = {"direction": "up", "spot": 100, "barrier": [[99], [115]], "pay_at": ["hit", "expiry"]}
    got, true = (jg.price(jg.one_touch, **terms, **market) for market in (FLAT, NUMBERS))
    assert got == pytest.approx(true, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "barrier", "market", "true"),
    [
        # By quadrature. The first is the case of Broadie, Glasserman and Kou (1997).
        (50, 95, {"expiry": 0.2, "vol": 0.3, "rate": 0.1}, 4.906789),
        (125, 99.9, {"expiry": 0.5, "vol": 0.2, "rate": 0.1}, 1.5102127),
        (252, 90, NUMBERS, 8.913871),
    ],
)
def test_watched_on_dates(count, barrier, market, true):
    dates = market["expiry"] * np.arange(1, 253) / count  # those after expiry do not count
    got = jg.price(jg.barrier, **CALL, barrier=barrier, dates=dates, **market)
    assert got == pytest.approx(true, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["spot", "proportional"])
@pytest.mark.parametrize(("days", "amount"), [(0.1, 0), (1, 0), (1, 2), (19, 2)])
def test_greeks_beside_a_barrier_that_is_watched_soon_and_perhaps_on_an_ex_date(
    model, days, amount
):
    date, barrier = days / 365, 100 - amount
    move = 100 * NUMBERS["vol"] * np.sqrt(date)

    def true(spot):
        less, drop = (0, amount) if model == "spot" else (amount * np.exp(-0.05 * date), 0)
        market = NUMBERS | {"spot": spot - less, "div_yield": 0}
        return dated.call_watched_once(market, 100, barrier, date, 1, drop)

    spots, steps = 100 + move * np.linspace(-0.6, 0.6, 9), 0.05 * move * np.arange(-3, 4)
    terms = CALL | NUMBERS | {"spot": spots, "barrier": barrier, "dates": [date]}
    names = ["price", "delta", "gamma", "speed"]
    got = jg.greeks(jg.barrier, names, **terms, dividends=jg.Dividends([date], [amount], model))
    series = np.polynomial.polynomial.polyfit(steps, np.vectorize(true)(spots + steps[:, None]), 6)
    for name, exact, limit in zip(names, series[:4] * np.c_[[1, 1, 2, 6]], LIMITS, strict=True):
        assert got[name] == pytest.approx(exact, abs=limit * np.abs(exact).max()), name


@pytest.mark.slow
def test_local_vol_against_a_shifted_lognormal():
    terms = CALL | {"barrier": np.array([90, 1e-3]), "expiry": 1.2, "rate": 0}
    shifted = {name: terms[name] + 40 for name in ("spot", "strike", "barrier")}
    true = jg.price(jg.barrier, **terms | shifted, vol=0.2)
    assert jg.price(jg.barrier, **terms, vol=shifted_smile(0.2)) == pytest.approx(true, abs=1e-3)


@pytest.mark.slow
def test_a_steep_wing_brings_a_far_barrier_within_reach():
    smile = shifted_smile(0.2)
    k = np.log(smile.strikes[-1] / 100)
    vols = np.tile(np.sqrt(0.02 + 0.15 * (np.hypot(k, 0.2) - k)), (12, 1))
    market = {"spot": 100, "expiry": 2, "rate": 0}
    market["vol"] = jg.VolSurface(smile.expiries, vols, np.tile(smile.strikes[-1], (12, 1)))
    put, levels = {"option": "put", "strike": 100}, np.array([1e-2, 1e-4])
    out = jg.price(jg.barrier, **CALL | put | market, barrier=levels)
    # A path that ends under the barrier has hit it, and one that gets so low hardly comes back.
    least = 100 * jg.price(jg.cash_or_nothing, option="put", strike=levels, **market)
    lost = jg.price(jg.vanilla, **put, **market) - out
    assert least[1] > 2e-3
    assert np.all((least < lost) & (lost < 4 * least))


@pytest.mark.slow
def test_a_negative_local_variance_is_named():
    smile = shifted_smile(0.2)
    vols = np.array(smile.vols)
    vols[4] *= 0.6
    terms = CALL | {"barrier": np.array([90, 1e-3]), "expiry": 1.2, "rate": 0}
    with pytest.warns(jg.AccuracyWarning, match=r"negative near time 0\.[345]\d* and level"):
        jg.price(jg.barrier, **terms, vol=jg.VolSurface(smile.expiries, vols, smile.strikes))


@pytest.mark.slow
def test_schedules_of_several_lengths_share_a_kernel_in_a_book(monkeypatch):
    compiled, compile_one = [], Kernel._compile
    monkeypatch.setattr(Kernel, "_compile", lambda *a: compiled.append(a) or compile_one(*a))
    schedules = [np.arange(1, n + 1) / n for n in (5, 6, 8)]
    cells = [";".join(map(str, dates)) for dates in schedules]
    book = pl.DataFrame(CALL | NUMBERS | {"product": "barrier", "barrier": 95, "dates": cells})
    got = jg.risk(book, which=["price"]).trades["price"].to_list()
    true = [
        dated.down_and_out_call(CALL | NUMBERS | {"div_yield": 0}, 100, 95, x) for x in schedules
    ]
    assert got == pytest.approx(true, abs=1e-3)
    assert len(compiled) == 1


@pytest.mark.slow
def test_a_function_that_takes_the_delta_itself_has_the_higher_greeks_under_a_smile():
    smile = jg.VolSurface(expiries=[1], strikes=[80, 100, 120], vols=[[0.25, 0.2, 0.19]])
    terms = {"option": "call", "barrier_type": "down-and-out", "strike": 100.0, "barrier": 85.0}

    def price(*, spot, rate):
        return jg.barrier(**terms, expiry=0.8, vol=smile, spot=spot, rate=rate)

    def delta(*, spot, rate):
        return jax.grad(lambda spot: price(spot=spot, rate=rate))(spot)

    found = jg.greeks(delta, ["gamma", "rho"], spot=100.0, rate=0.03)
    prices = jg.price(price, spot=100 + np.c_[[-1, -0.5, 0.5, 1]], rate=[0.0299, 0.0301])
    speed = [-1, 2, -2, 1] @ prices.mean(axis=1) / 0.25
    assert found.gamma == pytest.approx(speed, abs=3e-3 * 0.4 / (100**2 * 0.2**2 * 0.8))
    assert found.rho == pytest.approx([0, -1, 1, 0] @ prices @ [-1, 1] / 2e-4, rel=1e-3)


@pytest.mark.slow
def test_the_derivative_by_a_watched_barrier_does_not_ripple():
    barriers, market = np.linspace(94, 96, 9), NUMBERS | {"spot": 100, "div_yield": 0}
    got = jg.derivative(jg.barrier, "barrier", **CALL, **NUMBERS, barrier=barriers, dates=[0.25])
    true = np.vectorize(lambda level: dated.call_watched_once(market, 100, level, 0.25, 1))
    assert got == pytest.approx((true(barriers + 1e-3) - true(barriers - 1e-3)) / 2e-3, rel=5e-4)


@pytest.mark.slow
def test_gamma_that_the_meshes_differ_on_is_warned_of():
    hour = 1 / 8760
    terms = CALL | NUMBERS | {"spot": np.linspace(109, 111, 9), "barrier": 95, "vol": 0.25}
    terms |= {"dates": [2 * hour, 1], "dividends": jg.Dividends([hour], [15], "spot")}
    jg.greeks(jg.barrier, "delta", **terms)
    with pytest.warns(jg.AccuracyWarning, match="two meshes differ"):
        jg.greeks(jg.barrier, "gamma", **terms)

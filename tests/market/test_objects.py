import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.market.sample import BY_MONEYNESS, MARKET, PLAIN, SURFACE, objects
from validation.oracles import market as oracle

TIMES = np.array([0.01, 0.2, 0.25, 0.65, 1.0, 1.3, 2.0, 2.5])
SMILE = {"expiries": [1], "strikes": [90, 100, 110]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jg.Curve([1, 3, 2], 0.01), r"Curve: times\[2\] is 2, but they must be increasing"),
        (lambda: jg.Curve([1, 1], 0.01), r"times\[1\] is 1, a duplicate"),
        (lambda: jg.Curve([0, 1], 0.01), r"times\[0\] is 0, but must be years from now"),
        (lambda: jg.Curve([1, 2], [0.01]), "rates has shape .1,., but there are 2 times"),
        (lambda: jg.Curve([1, 2], [0.04, 4.2]), r"rates\[1\], at time 2, is 4.2, .* write 0.042"),
        (lambda: jg.Curve([1, 2], [0.04, None]), r"rates\[1\], at time 2, is nan"),
        (lambda: jg.Curve(["3M"], [0.04]), r"times\[0\] is '3M', but must be a number"),
        (lambda: jg.Curve([], []), "needs at least one"),
        (lambda: jg.Curve(np.arange(1, 10**6), 0), "999,999 times; the limit is 20,000"),
        (lambda: jg.Dividends([1], [-1]), r"amounts\[0\], at time 1, is -1"),
        (lambda: jg.Dividends([1], [1], "cash"), "model is 'cash'"),
        (lambda: jg.VolSurface(**SMILE, vols=[0.2, 21, 0.2]), "at expiry 1 and strike 100, is 21"),
        (lambda: jg.VolSurface(**SMILE, vols=[0.2, 0, 0.2]), "must be a finite number > 0"),
        (lambda: jg.VolSurface(**SMILE, vols=[np.nan] * 3), "each expiry needs a quote"),
        (lambda: jg.VolSurface(**SMILE, vols=[0.2] * 2), "strikes has shape .3,., but vols has"),
        (lambda: jg.VolSurface([1, 2], [[0.2], [0.2, 0.3]], [1, 2]), "fill with NaN"),
        (lambda: jg.VolSurface([1, 2], [[0.2], [0.2]]), "or else strikes= or moneyness="),
        (
            lambda: jg.VolSurface([1], [0.2] * 2, [2, 1]),
            r"strikes\[1\] is 1, but they must be incr",
        ),
        (lambda: jg.VolSurface([1], [0.2] * 2, [1, None]), "but has no strike"),
        (lambda: jg.VolSurface([1], [0.2] * 2, moneyness=[90, 110]), "write 0.9 for 90%"),
        (lambda: jg.VolSurface([1], [0.2], [1], [1]), "not both"),
        (
            lambda: jg.Market(100, MARKET["rate"], 0),
            "vol is a Curve, but must be a number or a Vol",
        ),
        (lambda: jg.Market(100, 0.2, 0, dividends=0.02), "a yield is div_yield"),
        (lambda: jg.Market(100, MARKET["vol"], 0, 0, jg.Dividends(1, 1, "spot")), "beside a Vol"),
        (lambda: jg.Market(100, 0.2, 0).discount(-1), "t is -1"),
    ],
)
def test_a_bad_object_is_refused_by_its_pillar(make, message):
    with pytest.raises(jg.InputError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize(
    "vol", [SURFACE, BY_MONEYNESS, {"expiries": [0.3, 1.5], "vols": [0.3, 0.2]}, 0.2]
)
def test_a_market_reads_as_its_definitions_say(vol):
    plain = PLAIN | {"vol": vol}
    market, strikes = jg.Market(**objects(plain)), np.linspace(78, 125, len(TIMES))
    assert_allclose(market.forward(TIMES), [oracle.forward(plain, t) for t in TIMES], rtol=1e-14)
    accrued = [oracle.accrued(plain["rate"], t) for t in TIMES]
    assert_allclose(-np.log(market.discount(TIMES)), accrued, rtol=1e-12)
    expected = [oracle.implied_vol(plain, *at) for at in zip(strikes, TIMES, strict=True)]
    assert_allclose(market.implied_vol(strikes, TIMES), expected, rtol=1e-13)
    padded = {k: v.padded() if hasattr(v, "padded") else v for k, v in objects(plain).items()}
    assert_allclose(jg.Market(**padded).implied_vol(strikes, TIMES), expected, rtol=1e-13)


def test_a_ragged_surface_passes_through_every_quote():
    strikes = np.array([[90, 100, np.nan], [80, 105, 130], [np.nan, 99, np.nan]])
    vols = np.array([[0.3, 0.25, np.nan], [0.3, 0.26, 0.27], [np.nan, 0.28, np.nan]])
    market = jg.Market(100, jg.VolSurface([1, 2, 3], pd.DataFrame(vols), strikes), 0.03)
    found = market.implied_vol(np.nan_to_num(strikes, nan=500), np.c_[[1, 2, 3]])
    assert_allclose(found[~np.isnan(vols)], vols[~np.isnan(vols)], rtol=1e-14)
    assert_allclose(found[2], 0.28)


@pytest.mark.slow
def test_the_smile_has_two_derivatives_at_every_knot_and_sane_wings():
    def smile(*, spot):  # which stands for the strike, so that delta and gamma are by that
        return jg.Market(**MARKET).implied_vol(spot, 0.25)

    sides = np.outer([1 - 1e-9, 1 + 1e-9], SURFACE["strikes"]).ravel()
    k = np.array([-20.0, -10, 10, 20])
    found = jg.greeks(smile, ["price", "delta", "gamma"], spot=np.r_[sides, 100 * np.exp(k)])
    for values in found.values():
        assert_allclose(*values[: -len(k)].reshape(2, -1), atol=1e-8)
    variances = 0.25 * found.price[-len(k) :] ** 2
    assert np.all((variances > 0) & (variances < 2 * np.abs(k)))


@pytest.mark.slow
def test_local_vol_is_that_of_a_shifted_lognormal():
    """If S + a is lognormal, the local vol is σ·(S + a)/S."""
    strikes, expiries = np.geomspace(50, 200, 40), np.linspace(0.3, 1.2, 19)
    terms = {"option": np.where(strikes < 100, -1, 1), "expiry": np.c_[expiries], "rate": 0}
    prices = jg.price(jg.vanilla, spot=150, strike=strikes + 50, vol=0.15, **terms)
    vols = jg.implied_vol(jg.vanilla, price=prices, spot=100, strike=strikes, **terms).vol
    market, levels = jg.Market(100, jg.VolSurface(expiries, vols, strikes), 0), np.r_[70, 100, 140]
    assert_allclose(market.local_vol(levels, 0.72), 0.15 * (levels + 50) / levels, rtol=1e-4)
    assert market.arbitrage() == []


@pytest.mark.slow
def test_arbitrage_is_named_at_equal_forward_moneyness():
    assert jg.Market(**MARKET).arbitrage() == []
    (falls,) = jg.Market(100, jg.VolSurface([1, 2], [0.3, 0.2]), 0).arbitrage()
    assert (falls.kind, falls.earlier, falls.expiry) == ("calendar", 1, 2)

    spiked = jg.Market(
        100, jg.VolSurface([1], [0.2, 0.2, 0.24, 0.2, 0.2], [80, 95, 100, 105, 120]), 0
    )
    assert any(
        p.kind == "butterfly" and p.strikes[0] < 100 < p.strikes[1] for p in spiked.arbitrage()
    )
    assert np.isnan(spiked.local_vol(100, 1))
    assert "butterfly arbitrage at expiry 1, from strike" in repr(spiked.arbitrage())

    # Total variance rises at every strike, but the forward runs down the skew faster.
    skew = np.array([0.26, 0.23, 0.2, 0.17, 0.15])
    surface = jg.VolSurface([1, 1.5], [skew, skew * 0.83], [70, 85, 100, 118, 140])
    assert jg.Market(100, surface, 0).arbitrage() == []
    assert "calendar" in {place.kind for place in jg.Market(100, surface, 0.2).arbitrage()}


def test_objects_are_pytrees_under_jit_grad_and_vmap(x64):
    def discount(rates, times=(1.0, 2.0)):
        return jg.Market(100, 0.2, jg.Curve(times, rates)).discount(1.5)

    rates = np.array([[0.01, 0.04], [0.02, 0.02]])
    expected = np.exp([-0.045, -0.03])
    assert_allclose(jax.jit(jax.vmap(discount))(rates), expected)
    assert_allclose(jax.grad(discount)(rates[0]), -expected[0] * np.array([0.5, 1]))
    assert np.isnan(jax.jit(discount)(rates[0], np.array([2.0, 1.0])))
    slopes = jax.grad(lambda curve: jg.Market(1, 0, curve).discount(1.5))(
        jg.Curve([1, 2], rates[0])
    )
    assert_allclose(slopes.rates, -expected[0] * np.array([0.5, 1]))


def test_objects_print_pickle_and_cannot_change():
    rates = np.array([0.01, 0.02])
    curve = jg.Curve([1, 2], rates)
    rates[0] = 0.5
    assert curve.rates[0] == 0.01
    with pytest.raises(AttributeError, match="read-only"):
        curve.rates = rates
    market = jg.Market(**MARKET)
    assert repr(pickle.loads(pickle.dumps(market))) == repr(market)
    assert "1   0.28     -  0.215" in repr(market)
    assert len(repr(jg.Curve(np.arange(1, 5000), 0.01)).splitlines()) < 30

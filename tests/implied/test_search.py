"""Any price function."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxgreeks as jg

DIGITAL = {
    "option": "call",
    "payout": 100,
    "spot": 28,
    "strike": 65,
    "expiry": 218 / 365,
    "rate": 0,
}
DISTANCE = math.log(65 / 28)


def digital_vols(price):
    """d₂ = −a/s − s/2 is a quadratic in s = σ√T."""
    d2 = ndtri(price / 100)
    return (-d2 + np.array([-1, 1]) * math.sqrt(d2**2 - 2 * DISTANCE)) / math.sqrt(218 / 365)


def test_a_digital_has_two_solutions_and_a_bracket_chooses():
    found = jg.implied_vol(jg.cash_or_nothing, price=5.1164, **DIGITAL)
    assert found.status == "multiple solutions"
    assert np.isnan(found.vol)
    chosen = jg.implied_vol(jg.cash_or_nothing, price=5.1164, bracket=([0, 2], [2, 5]), **DIGITAL)
    np.testing.assert_allclose(chosen.vol, digital_vols(5.1164), rtol=1e-14)
    assert chosen.vol.round(2).tolist() == [0.83, 3.40]


@pytest.mark.parametrize("bracket", [(0, 10), (1.67, 30), (0.1, 1.69)])
def test_two_solutions_closer_than_the_scan_are_seen(bracket):
    peak = 100 * ndtr(-math.sqrt(2 * DISTANCE))
    price = peak * (1 + np.array([-1e-5, -1e-11, 1e-11, 1e-3]))
    found = jg.implied_vol(jg.cash_or_nothing, price=price, bracket=bracket, **DIGITAL)
    assert found.status.tolist() == ["multiple solutions"] * 2 + ["above upper bound"] * 2


def own_vanilla(**inputs):
    return jg.vanilla(**inputs)


@pytest.mark.slow
def test_the_search_agrees_with_the_direct_route():
    market = {"option": 1, "spot": 100, "expiry": 0.5, "rate": 0.03}
    strike = [100, 100, 100, 300, 300, 300, 50, 50, 50, 100]
    price = [8, 1.5, 99, 1e-200, 0, -1, 100 - 50 * math.exp(-0.015), 50, 101, np.nan]
    direct = jg.implied_vol(jg.vanilla, price=price, strike=strike, **market)
    searched = jg.implied_vol(own_vanilla, price=price, strike=strike, **market)
    assert searched.status.tolist() == direct.status.tolist()
    assert len(set(direct.status)) == 5
    np.testing.assert_allclose(searched.vol, direct.vol, rtol=1e-12)


@pytest.mark.slow
def test_a_falling_price_with_settings_and_vols_that_it_cannot_price():
    def falling(*, vol, power: int, side="long"):
        return jnp.where(vol < 5, 1 / vol**power, jnp.nan) * {"long": 1, "short": -1}[side]

    found = jg.implied_vol(falling, price=[-4, -8, 1], power=[2, 3, 2], side="short")
    np.testing.assert_allclose(found.vol, [0.5, 0.5, np.nan], rtol=1e-15)
    assert found.status[2] == "above upper bound"


@pytest.mark.slow
def test_a_jump_over_the_quote_and_a_flat_price_are_not_solutions():
    def stepped(*, vol):
        return jnp.where(vol < 1, vol, jnp.minimum(vol + 1, 4))

    found = jg.implied_vol(stepped, price=[0.5, 1.5, 2.5, 4])
    assert found.status.tolist() == ["ok", "no solution", "ok", "no information"]
    assert jg.implied_vol(stepped, price=0.25, bracket=(0.25, 0.5)) == (0.25, "ok")
    assert jg.implied_vol(lambda vol: vol * jnp.nan, price=1).status == "no solution"


@pytest.mark.slow
def test_an_american_put_and_one_that_is_exercised():
    market = {"option": "put", "spot": 100, "strike": [105, 160], "expiry": 1, "rate": 0.06}
    found = jg.implied_vol(jg.american, price=jg.price(jg.american, vol=0.25, **market), **market)
    assert found.status.tolist() == ["ok", "no information"]
    assert found.vol[0] == pytest.approx(0.25, rel=1e-10)

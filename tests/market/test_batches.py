"""Many contracts on one market."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.engine import totals
from tests.market.sample import MARKET, PLAIN
from validation.oracles import market as oracle


@pytest.mark.slow
def test_a_large_batch_is_right_in_every_block_and_names_its_bad_row():
    rng, rows = np.random.default_rng(0), 30_000
    strike, expiry = rng.uniform(80, 120, rows), rng.uniform(0.05, 2.5, rows)
    strike[-3:], expiry[-3:] = strike[0], expiry[0]
    some = [*range(0, rows, 997), rows - 1]
    expected = [oracle.vanilla(PLAIN, "put", strike[i], expiry[i]) for i in some]
    terms = {"option": "put", "strike": strike, "expiry": expiry} | MARKET
    assert_allclose(jg.price(jg.vanilla, **terms)[some], expected, rtol=1e-10, atol=1e-13)
    strike[20_000] = -1
    with pytest.raises(jg.InputError, match=r"strike\[20000\] is -1"):
        jg.price(jg.vanilla, **terms)


def test_a_price_with_a_long_loop_is_differentiated_a_few_rows_at_a_time(monkeypatch):
    def heavy(*, spot, strike):
        start = jnp.full(200, spot * strike)
        return jax.lax.fori_loop(0, 5000, lambda _, x: 0.9999 * x, start).mean()

    sizes, compiled = [], totals.TotalKernel.compiled
    monkeypatch.setattr(
        totals.TotalKernel,
        "compiled",
        lambda self, n, *rest: sizes.append(n) or compiled(self, n, *rest),
    )
    for strike in (3.0, np.arange(100.0)):
        found = jg.sensitivities(heavy, spot=2.0, strike=strike)["spot"]
        assert found == pytest.approx(np.sum(strike) * 0.9999**5000)
    assert sizes[0] == 1
    assert 1 < sizes[1] <= 16


@pytest.mark.slow
@pytest.mark.parametrize("strikes", [[100.0], [90.0, 110.0]])
def test_a_smile_of_one_or_two_quotes_is_flat_or_straight(strikes):
    vols = 0.2 - 0.1 * np.log(np.array(strikes) / 100)
    market = jg.Market(100, jg.VolSurface([1], vols, strikes), 0)
    slope = 0.1 * (len(strikes) - 1)
    assert market.implied_vol(105, 1) == pytest.approx(0.2 - slope * np.log(1.05))


def test_traced_strikes_that_would_be_refused_give_the_right_vol_or_nan(x64):
    @jax.jit
    def vol(strikes):
        return jg.Market(100, jg.VolSurface([1], [0.3, 0.2, 0.25], strikes), 0).implied_vol(95, 1)

    assert vol(np.array([90.0, 110, 95])) == pytest.approx(0.25)
    assert np.isnan(vol(np.array([-90.0, 100, 110])))
    assert np.isnan(vol(np.array([90.0, 90, 110])))

"""What every market object does, and a kind of surface that the package has never seen."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxgreeks as jg
from jaxgreeks.market.black_vol import BlackVol

CURVES = [jg.Curve([1, 2], [0.01, 0.04]), jg.Curve([0.5, 1, 3], [0.05, 0.03, 0.02])]
SURFACES = [
    jg.VolSurface([1], [0.3, 0.2, 0.25], strikes=[80, 100, 120]),
    jg.VolSurface([0.5, 1], [[0.4, 0.3], [0.35, 0.28]], strikes=[100, 110]),
]
PUT = {"option": "put", "spot": 100.0, "strike": 90.0, "expiry": 1.0, "rate": 0.0}


def test_a_shock_is_added_to_each_quote():
    assert_allclose(CURVES[0].shock(0.01).rates, [0.02, 0.05])
    assert_allclose(SURFACES[0].shock(np.array([0.1, 0, -0.05])).vols, [[0.4, 0.2, 0.2]])
    assert jg.price(jg.vanilla, **PUT, vol=SURFACES[0].shock(-0.5)) == 0
    paid = jg.Dividends([0.5], [1]).shockable().shock(2.0)
    assert jg.Market(100, 0.2, 0, dividends=paid).forward(1) == pytest.approx(97)


def test_as_time_passes_each_quote_stays_on_its_date():
    later = jg.Market(100, 0.2, CURVES[0].advance(1.5), 0, jg.Dividends([1, 1.8], 1).advance(1.5))
    assert later.discount(0.5) == pytest.approx(np.exp(-0.04 * 0.5))
    assert later.forward(0.4) == pytest.approx(100 * np.exp(0.04 * 0.4) - np.exp(0.04 * 0.1))


def test_objects_of_different_sizes_are_stacked_and_mapped(x64):
    def read(vol, rate):
        market = jg.Market(100.0, vol, rate)
        return market.implied_vol(100.0, 1.0), market.discount(1.0)

    vols, discounts = jax.vmap(read)(jg.VolSurface.stack(SURFACES), jg.Curve.stack(CURVES))
    assert_allclose([vols, discounts], [[0.2, 0.35], np.exp([-0.01, -0.03])])


@pytest.mark.parametrize("name", ["rates", "quotes"])
def test_a_function_that_reads_the_quotes_itself_has_its_rho_and_sees_no_padding(name):
    def bond(*, rate, expiry):
        return jnp.exp(-getattr(rate, name)[-1] * expiry)

    book = pl.DataFrame({"product": "bond", "underlying": "X", "expiry": 2.0})
    curves = pl.DataFrame({"underlying": "X", "date": ["1Y", "2Y"], "rate": [0.01, 0.04]})
    report = jg.risk(book, {"curves": curves}, "2027-01-04", products={"bond": bond}, which="rho")
    for found in (jg.greeks(bond, rate=CURVES[0], expiry=2), report.trades.row(0, named=True)):
        assert_allclose([found["price"], found["rho"]], np.exp(-0.08) * np.array([1, -2]))


def test_time_passes_once_for_dates_that_a_function_reads_itself():
    def strip(*, spot, rate, dividends):
        return dividends.amounts @ jnp.exp(-rate * dividends.times)

    def rebuilt(*, spot, rate, dividends):
        same = jg.Dividends(dividends.times, dividends.amounts)
        return spot - jg.Market(spot, 0, rate, 0, same).forward(1) * jnp.exp(-rate)

    book = pl.DataFrame({"product": "f", "underlying": "X", "spot": 100, "rate": 0.05})
    paid = {"dividends": pl.DataFrame({"underlying": "X", "ex_date": "2027-03-18", "amount": 1})}
    worth = np.exp(-0.05 * 73 / 365)
    for fn in (strip, rebuilt):
        inputs = {"spot": 100, "rate": 0.05, "dividends": jg.Dividends([73 / 365], 1)}
        timed = jg.scenarios(book, paid, "2027-01-04", days=[30], products={"f": fn})
        assert timed["pnl"][0] == pytest.approx(worth * np.expm1(0.05 * 30 / 365))
        lived = lambda *, expiry, fn=fn, **market: fn(**market)  # noqa: E731
        assert jg.greeks(lived, "theta", expiry=1, **inputs).theta == pytest.approx(0.05 * worth)


def test_a_shock_that_does_not_fit_and_a_stack_of_unlike_objects_are_refused():
    with pytest.raises(jg.InputError, match="does not fit"):
        CURVES[0].shock(np.zeros((3, 2)))
    with pytest.raises(jg.InputError, match="one kind, axis and model"):
        jg.Dividends.stack([jg.Dividends([1], 1), jg.Dividends([1], 1, "spot")])


def test_only_the_market_uses_its_private_members():
    package = Path(jg.__file__).parent
    private = re.compile(r"(?<!self)\._(shift|shocked|labels|padded_to|axis|variance|zero_rate)\b")
    users = {p for p in package.rglob("*.py") if private.search(p.read_text("utf-8"))}
    assert {p for p in users if p.parent.name != "market"} == {package / "arguments/quoted.py"}


class Skew(BlackVol, arrays=("expiries", "vols")):
    """The vol goes from the first quote, far below the forward, to the second, far above."""

    def __init__(self, vols):
        vars(self).update(expiries=np.ones(1), vols=np.array([vols]))

    def _labels(self):
        return {"time": np.ones((1, 2)), "moneyness": np.array([[0, np.inf]])}

    def _variance(self, log_moneyness, t, log_forward):
        low, high = self.vols[0]
        return (low + (high - low) * jax.nn.sigmoid(2 * log_moneyness) + jnp.zeros_like(t)) ** 2


SHARE = 0.81 / 1.81  # of the second quote, at a moneyness of 0.9
VOL = 0.3 - 0.15 * SHARE
D1 = np.log(100 / 90) / VOL + VOL / 2
PRICE, VEGA = 90 * norm.cdf(VOL - D1) - 100 * norm.cdf(-D1), 100 * norm.pdf(D1)


def test_a_new_kind_of_surface_has_greeks_and_buckets():
    inputs = PUT | {"vol": Skew([0.3, 0.15])}
    found = jg.greeks(jg.vanilla, ["price", "vega"], **inputs)
    assert_allclose([found.price, found.vega], [PRICE, VEGA])
    buckets = jg.sensitivities(jg.vanilla, **inputs)["vol"]
    assert_allclose(buckets, [[VEGA * (1 - SHARE), VEGA * SHARE]])
    assert jg.Market(100, inputs["vol"], 0).arbitrage() == []


@pytest.mark.slow
@pytest.mark.parametrize(("make", "within"), [(jg.european, 1e-3), (jg.monte_carlo, 1e-2)])
def test_a_new_kind_of_surface_has_a_local_vol_for_each_method(make, within):
    put = make(lambda price: jnp.maximum(90 - jnp.sum(price), 0))
    when = {"expiry": 1.0} if make is jg.european else {"dates": [1.0]}
    found = jg.price(put, spot=100, rate=0.0, vol=Skew([0.3, 0.15]), **when)
    assert found == pytest.approx(PRICE, abs=within)

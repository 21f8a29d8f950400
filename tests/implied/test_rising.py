"""Calls and puts with no direct inverse, whose prices rise with vol."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm

import jaxgreeks as jg
from jaxgreeks.compiler import ir
from jaxgreeks.implied import guides
from jaxgreeks.implied.rising import Guide, rising
from jaxgreeks.implied.status import read_outcomes
from validation import listed_book

PAID = jg.Dividends(np.array([45, 136, 227, 318]) / 365, 0.6)
MARKET = {"spot": 100.0, "rate": 0.04, "dividends": PAID}


def listed(rows=28):
    """Contracts on a spot of 100, and their vols."""
    rng, expiry = np.random.default_rng(0), np.resize(listed_book.EXPIRIES, rows) / 365
    strike = 100 * np.exp(0.2 * np.sqrt(expiry) * rng.uniform(-1, 1, rows))
    terms = {"option": np.resize([1.0, -1.0], rows), "strike": strike, "expiry": expiry}
    return terms, rng.uniform(0.2, 0.4, rows)


def black(option, forward, strike, stdev):
    d1 = math.log(forward / strike) / stdev + stdev / 2
    return option * (forward * norm.cdf(option * d1) - strike * norm.cdf(option * (d1 - stdev)))


def solved(price, quotes, low=0.0, high=10.0):
    """For a made-up price, which is its own level between the simpler model's bounds, 0 and 5."""
    guide = Guide(lambda x: jnp.where((x > 0) & (x < 5), x, jnp.nan), -jnp.inf, 1.0, 1e-9)
    with jax.enable_x64(True):
        ends = jnp.asarray(low), jnp.asarray(high)
        outcomes = jax.vmap(lambda quote: rising(price, quote, *ends, guide))(jnp.array(quotes))
    return read_outcomes(np.array(outcomes))


def test_a_price_that_is_flat_at_both_ends():
    def price(vol):
        return jnp.minimum(0.5 + jnp.maximum(vol - 0.3, 0) ** 2, 5)

    found = solved(price, [0.54, 0.5 + 1e-10, 4.5, 0.5, 5, 0.5 - 1e-10, -1, 6, np.nan])
    assert_allclose(found.vol[:3], [0.5, 0.3 + 1e-5, 2.3], rtol=1e-8)
    assert found.status[3:].tolist() == [
        *["no information"] * 2,
        *["below lower bound"] * 2,
        "above upper bound",
        "invalid input",
    ]
    found = solved(price, [0.5, 0.5 + 1e-10], low=0.1)
    assert found.status.tolist() == ["no information", "ok"]
    assert found.vol[1] == pytest.approx(0.3 + 1e-5, rel=1e-8)


def test_a_quote_at_an_end_of_the_bracket_is_solved():
    found = solved(lambda vol: 2 * vol, [0.5, 1.0, 0.499, 1.001], low=0.25, high=0.5)
    assert found.status.tolist() == ["ok", "ok", "below lower bound", "above upper bound"]
    assert found.vol[:2].tolist() == [0.25, 0.5]


@pytest.mark.parametrize("low", [0.0, 0.001])
def test_vols_that_cannot_be_priced_are_passed_over(low):
    def price(vol):
        is_lost = ((vol > 0) & (vol < 0.02)) | ((vol > 0.5) & (vol < 0.7)) | (vol > 3)
        return jnp.where(is_lost, jnp.nan, 2 * vol)

    vols = np.array([0.021, 0.3, 0.49, 0.72, 2.0, 2.9, 0.6, 0.01, 5.0, -1.0])
    found = solved(price, 2 * vols, low=low)
    assert_allclose(found.vol[:6], vols[:6], rtol=1e-9)
    least = "below lower bound" if low else "no solution"
    assert found.status[6:].tolist() == [
        "no solution",
        least,
        "above upper bound",
        "below lower bound",
    ]


def test_a_jump_and_a_price_that_is_always_nan_are_no_solution():
    assert solved(lambda vol: vol + (vol > 1), [1.5, 2.5]).status.tolist() == ["no solution", "ok"]
    assert solved(lambda vol: vol * jnp.nan, [1.0]).status.tolist() == ["no solution"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["escrowed", "spot"])
def test_a_listed_quote_takes_about_three_prices(model, x64):
    terms, vols = listed()
    market, tried = MARKET | {"dividends": jg.Dividends(PAID.times, PAID.amounts, model)}, []

    def outcome(row):
        quote, inputs = row[0], row[1] | market | {"spot": jnp.asarray(100.0)}

        def price(vol):
            jax.debug.callback(tried.append, vol)
            return jg.american(vol=vol, **inputs)

        return rising(price, quote, 0 * quote, 10 + 0 * quote, guides.call_or_put(**inputs))

    quotes = jg.price(jg.american, vol=vols, **terms, **market)
    found = np.asarray(jax.lax.map(outcome, (quotes, terms)))
    jax.effects_barrier()
    assert_allclose(found, vols, rtol=0, atol=1e-7)
    assert len(vols) <= len(tried) <= 3.5 * len(vols)


@pytest.mark.slow
def test_the_solver_is_traced_once_and_nothing_else_is_priced(x64):
    terms = MARKET | {"option": -1.0, "strike": 100.0, "expiry": 1.0}

    def loops(fn):
        names = [step.primitive.name for step in ir.equations(jax.make_jaxpr(fn)(0.3))]
        return names.count("scan") + names.count("while")

    once = loops(lambda vol: jg.price(jg.american, vol=vol, **terms))
    assert loops(lambda quote: jg.implied_vol(jg.american, price=quote, **terms).vol) == once + 1


@pytest.mark.slow
def test_every_status_over_dividends():
    terms, vols = listed()
    quotes = jg.price(jg.american, vol=vols, **terms, **MARKET)
    found = jg.implied_vol(jg.american, price=quotes, **terms, **MARKET)
    assert_allclose(found.vol, vols, rtol=0, atol=1e-7)

    # The last put is worth more than its strike's present value, and so than any European.
    strike, expiry = [200, 200, 50, 100, 100, 100, 110, 110, 100], [0.1] * 6 + [0, 0, 5]
    puts = MARKET | {"option": "put", "strike": strike, "expiry": expiry}
    dear = jg.price(jg.american, vol=1.8, **puts)[-1]
    assert dear > 100 * math.exp(-0.04 * 5)
    found = jg.implied_vol(jg.american, price=[100, 99, 0, -1, 101, np.nan, 10, 11, dear], **puts)
    assert found.status.tolist() == [
        *["no information", "below lower bound"] * 2,
        "above upper bound",
        "invalid input",
        "no information",
        "above upper bound",
        "ok",
    ]
    assert found.vol[-1] == pytest.approx(1.8, rel=2e-7)
    assert_allclose(found.bound[[0, 1, 3, 7]], [np.nan, 100, 0, 10], atol=1e-12)


@pytest.mark.slow
def test_a_price_in_doubt_is_never_solved_in_silence():
    call = MARKET | {"option": "call", "strike": 105.3, "expiry": 2.0, "div_yield": 1e-4}
    with pytest.warns(jg.AccuracyWarning, match="cannot resolve"):
        quote = jg.price(jg.american, vol=0.002, **call)
    assert jg.implied_vol(jg.american, price=quote, **call).status == "no solution"


@pytest.mark.slow
def test_a_bermudan_with_one_date_is_blacks_in_a_bracket():
    # Deep in the money, it is worth less than exercise now.
    strike, vols = [130, 100, 100, 100], [0.2, 0.3, 0.05, 0.6]
    put = {"option": "put", "spot": 100, "strike": strike, "expiry": 1.0, "rate": 0.05}

    def price(strike, vol):
        return math.exp(-0.05) * black(-1, 100 * math.exp(0.05), strike, vol)

    quotes = [*map(price, strike, vols)]
    found = jg.implied_vol(jg.american, price=quotes, bracket=(0.1, 0.5), dates=[1.0], **put)
    assert found.status.tolist() == ["ok", "ok", "below lower bound", "above upper bound"]
    # The solver's promise is 1e-5 of the strike, and each vega is over 20.
    assert_allclose(found.vol[:2], vols[:2], atol=1.3e-3 / 20)
    assert_allclose(found.bound[2:], [price(100, 0.1), price(100, 0.5)], atol=1e-3)


@pytest.mark.slow
def test_a_put_that_falls_with_vol_is_searched():
    def put(vol):
        """With a dividend of 80 at expiry, it is a spread."""
        return black(-1, 100, 60 + 80, vol) - black(-1, 100, 80, vol)

    terms = {"option": "put", "spot": 100, "expiry": 1.0, "rate": 0.0}
    terms["dividends"] = jg.Dividends([1.0], [80], "spot")
    quotes = [put(0.15), put(1.5)]
    assert quotes[0] < put(1e-9) < quotes[1]
    found = jg.implied_vol(jg.vanilla, price=quotes, strike=60, bracket=(0, 2), **terms)
    assert found.status.tolist() == ["multiple solutions", "ok"]
    assert put(found.vol[1]) == pytest.approx(quotes[1], abs=2e-3)
    found = jg.implied_vol(jg.vanilla, price=quotes[0], strike=60, bracket=(0.1, 0.2), **terms)
    assert put(found.vol) == pytest.approx(quotes[0], abs=2e-3)


@pytest.mark.slow
def test_derivatives_over_dividends(x64):
    # With no dividend before expiry a call is never exercised, and so is Black's.
    def vol(quote, spot):
        terms = {"option": 1.0, "strike": 101.0, "expiry": 0.1, "spot": spot}
        return jg.implied_vol(jg.american, price=quote, **MARKET | terms).vol

    def expected(quote, spot):
        def miss(vol):
            return black(1, spot, 101 * math.exp(-0.004), vol * math.sqrt(0.1)) - quote

        return brentq(miss, 0.01, 2, xtol=1e-14)

    slopes = jax.jit(jax.jacfwd(vol, (0, 1)))(3.0, 100.0)
    by_quote = (expected(3.0001, 100) - expected(2.9999, 100)) / 2e-4
    by_spot = (expected(3, 100.0001) - expected(3, 99.9999)) / 2e-4
    assert_allclose(slopes, [by_quote, by_spot], rtol=1e-3)


def test_a_price_that_only_the_solvers_error_moves_has_no_information():
    # It is sure to be exercised just before the first ex-date.
    terms = {"option": "call", "strike": 5.0, "expiry": 0.3} | MARKET
    quotes = jg.price(jg.american, vol=np.array([0.05, 0.1, 0.2]), **terms)
    assert list(jg.implied_vol(jg.american, price=quotes, **terms).status) == ["no information"] * 3

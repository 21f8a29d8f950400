"""Escrowed dividends that go ex after an amount is fixed keep their numbers, and are warned of."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import jaxgreeks as jg
from jaxgreeks.compiler.marks import accuracy
from validation.oracles import closed_form
from validation.oracles import market as oracle

DATES, EX_DATES = np.arange(1.0, 6), np.arange(0.5, 5)
REMEDY = "model='proportional'"
VANILLA = 7.73021


def market(amounts=3.0, model="escrowed", **others):
    dividends = jg.Dividends(EX_DATES, amounts, model)
    return {"spot": 100, "vol": 0.2, "rate": 0.03, "dividends": dividends} | others


def escrowed_call():
    """On the first date: Black's, with every dividend held out and the later ones added back."""
    present = 3 * np.exp(-0.03 * EX_DATES)
    terms = {"spot": 100 - present.sum(), "strike": 100 - present[1:].sum() * np.exp(0.03)}
    return closed_form.vanilla(option="call", expiry=1, vol=0.2, rate=0.03, **terms)["price"]


def figure(caught):
    return float(re.search(r"roughly ([\d.e-]+)", str(caught[0].message))[1])


def many_contracts(path, early=0.0, late=0.0, linear=0.0, average=0.0, coupon=0.0, barrier=0.0):
    """One payoff, so that the cases share a kernel. Each term is how much is held of a contract."""
    calls, first, last = jnp.maximum(path - 100, 0), jnp.arange(5) == 0, jnp.arange(5) == 4
    at_end = late * calls[0] + average * jnp.maximum(path.mean() - 100, 0)
    at_end += barrier * calls[-1] * (path.min() > 85)
    return early * calls * first + linear * (path - 100) + coupon * (path > 120) + at_end * last


note = jg.monte_carlo(many_contracts)
NONE = dict.fromkeys(["early", "late", "linear", "average", "coupon", "barrier"], 0.0)


def price(inputs, **held):
    return jg.greeks(note, "price", dates=DATES, **inputs, **NONE | held)


def test_an_early_call_keeps_its_escrowed_value_and_is_warned_of():
    with pytest.warns(jg.AccuracyWarning, match=REMEDY) as caught:
        got = price(market(), early=1.0)
    assert abs(got.price - escrowed_call()) < 4 * got.stderr.price
    assert figure(caught) == pytest.approx(VANILLA - escrowed_call(), rel=0.1)


def test_with_proportional_dividends_it_is_the_vanilla():
    got = price(market(model="proportional"), early=1.0)
    assert abs(got.price - VANILLA) < 4 * got.stderr.price < 0.02


@pytest.mark.parametrize(
    "held", [{"late": 1.0}, {"coupon": 1.0}, {"late": 1.0, "linear": 0.2}], ids=str
)
def test_an_amount_that_is_fixed_early_is_warned_of_whenever_it_is_paid(held):
    with pytest.warns(jg.AccuracyWarning, match=REMEDY):
        price(market(), **held)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("amounts", "held"),
    [
        ([3, 0, 0, 0, 0], "early"),
        ([3, 0.02, 0.02, 0.02, 0.02], "early"),
        (0.01, "coupon"),
        (3, "linear"),
        (3, "average"),
        (3, "barrier"),
    ],
    ids=str,
)
def test_what_is_not_moved_or_goes_on_to_the_end_is_not_warned_of(amounts, held):
    assert np.isfinite(price(market(amounts), **{held: 1.0}).price)


def test_each_kind_of_doubt_is_told_though_one_replicate_alone_finds_it():
    one = accuracy.tally(
        [(accuracy.LATER_DIVIDENDS, 0.87, 0.0), (accuracy.RARE, 0.5, 0.0)], np.float32
    )
    other = accuracy.tally([(accuracy.RARE, 0.5, 0.0)], np.float32)
    told = [words for _, words in accuracy.findings((one + 31 * other) / 32)]
    assert ["roughly 0.87" in told[0], "about 0.5 of" in told[1]] == [True, True]


@pytest.mark.slow
def test_every_verb_warns():
    call = jg.monte_carlo(lambda path: jnp.maximum(path[0] - 100, 0), paths=1024)
    inputs = market(dates=DATES)
    rest = {name: x for name, x in inputs.items() if name != "vol"}
    for verb in (
        lambda: jg.greeks(call, ["gamma", "theta"], **inputs),
        lambda: jg.derivative(call, "rate", **inputs),
        lambda: jg.sensitivities(call, **inputs),
        lambda: jg.implied_vol(call, price=6, **rest),
    ):
        with pytest.warns(jg.AccuracyWarning, match=REMEDY):
            verb()


@pytest.mark.slow
def test_under_jit_and_grad_the_escrowed_value_stands(x64):
    def value(spot):
        return note(dates=DATES, **market(spot=spot), **NONE | {"early": 1.0})

    got, delta = jax.jit(jax.value_and_grad(value))(100.0)
    assert got == pytest.approx(escrowed_call(), rel=2e-3)
    assert 0.5 < delta < 0.6


@pytest.mark.slow
def test_on_a_surface():
    vols = [[0.22, 0.2, 0.19]] * 2
    plain = {"vol": {"expiries": [1, 5], "vols": vols, "moneyness": [0.7, 1, 1.4]}}
    surface = jg.VolSurface(**plain["vol"])
    with pytest.warns(jg.AccuracyWarning, match=REMEDY):
        price(market(vol=surface), early=1.0)
    plain |= {"spot": 100, "rate": 0.03, "dividends": {"times": EX_DATES, "amounts": [3] * 5}}
    got = price(market(model="proportional", vol=surface), early=1.0)
    assert abs(got.price - oracle.vanilla(plain, "call", 100, 1)) < 4 * got.stderr.price < 0.04


@pytest.mark.slow
def test_only_the_assets_that_an_amount_reads_count():
    on_one = jg.monte_carlo(lambda path, w: jnp.maximum(path[0] @ w - 100, 0), assets=2, paths=1024)
    inputs = market(dividends=[None, jg.Dividends(EX_DATES, 3)], correlation=0.5, dates=DATES)
    assert jg.price(on_one, w=jg.whole([1.0, 0.0]), **inputs) > 0
    with pytest.warns(jg.AccuracyWarning, match=REMEDY):
        jg.price(on_one, w=jg.whole([0.0, 1.0]), **inputs)


@pytest.mark.slow
def test_a_book_warns_and_takes_the_remedy_from_its_table():
    call = jg.monte_carlo(lambda path: jnp.maximum(path - 100, 0).at[1:].set(0))
    book = pl.DataFrame({"product": "call", "underlying": "X", "dates": "1;2;3;4;5"})
    spots = pl.DataFrame({"underlying": "X", "spot": 100, "vol": 0.2, "rate": 0.03})
    paid = pl.DataFrame({"underlying": "X", "ex_date": EX_DATES, "amount": 3.0})

    def value(paid):
        tables = {"spots": spots, "dividends": paid}
        return jg.risk(book, tables, which="price", products={"call": call}).trades["price"].item()

    with pytest.warns(jg.AccuracyWarning, match=REMEDY):
        assert value(paid) == pytest.approx(escrowed_call(), rel=2e-3)
    assert value(paid.with_columns(model=pl.lit("proportional"))) == pytest.approx(VANILLA, 2e-3)


@pytest.mark.slow
def test_a_touch_that_is_last_watched_before_the_dividends():
    terms = {"direction": "up", "barrier": 120, "dates": [1.0], "expiry": [1, 5]}
    with pytest.warns(
        jg.AccuracyWarning, match=rf"1 of 2 rows, first at \[1\].*{REMEDY}"
    ) as caught:
        got = jg.price(jg.no_touch, **terms, **market())
    forward = (100 - 3 * np.exp(-0.015)) * np.exp(0.03)
    chance = norm.cdf(np.log(120 / forward) / 0.2 + 0.1)
    assert got[0] == pytest.approx(chance * np.exp(-0.03), abs=1e-3)
    assert figure(caught) == pytest.approx(got[1] - chance * np.exp(-0.15), rel=0.25)


@pytest.mark.slow
def test_a_barrier_that_is_last_watched_before_the_dividends():
    terms = {"option": "call", "barrier_type": "up-and-in", "strike": 100, "dates": [0.5, 1.0]}
    with pytest.warns(jg.AccuracyWarning, match=rf"1 of 4 rows, first at \[1, 0\].*{REMEDY}"):
        jg.price(jg.barrier, barrier=[120, 400], expiry=[[1], [5]], **terms, **market())

"""The solver works in proportion to a contract's need, and nothing else may change a result."""

import numpy as np
import pytest

import jaxgreeks as jg
from jaxgreeks.compiler.cpu import tuning
from validation import listed_book
from validation.oracles import closed_form, quantlib_grid

PAID = {"times": np.array([45, 136, 227, 318]) / 365, "amounts": np.ones(4), "model": "escrowed"}
MARKET = {"spot": 100.0, "vol": 0.3, "rate": 0.05}


def american(**terms):
    return jg.price(jg.american, **MARKET | terms, dividends=jg.Dividends(**PAID))


def test_a_price_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(0)
    terms = {"option": rng.choice([-1, 1], 70), "strike": rng.uniform(70, 130, 70)}
    terms |= {"expiry": rng.uniform(0.01, 3, 70)}
    together, order = american(**terms), rng.permutation(70)
    assert np.array_equal(american(**{k: x[order] for k, x in terms.items()}), together[order])
    assert american(**{k: x[37] for k, x in terms.items()}) == together[37]


def test_a_call_that_is_never_exercised_is_blacks():
    # After the last ex-date the strike earns 1.23, which is more than the dividend.
    net = 100 - np.sum(np.exp(-0.05 * PAID["times"]))
    terms = {"option": "call", "strike": 100.0, "expiry": 408 / 365}
    true = closed_form.vanilla(**terms, **MARKET | {"spot": net})["price"]
    assert american(**terms) == pytest.approx(true, rel=1e-13)


@pytest.mark.parametrize(("strike", "days"), [(100.0, 325), (60.0, 408), (95.0, 50)])
def test_a_call_that_may_be_exercised_is_solved(strike, days):
    true = quantlib_grid.converged(MARKET | {"dividends": PAID}, "call", strike, days / 365)
    terms = {"option": "call", "strike": strike, "expiry": days / 365}
    assert american(**terms) == pytest.approx(true, abs=1e-5 * strike)
    european = jg.price(jg.vanilla, **terms, **MARKET, dividends=jg.Dividends(**PAID))
    assert true > european + 1e-4 * strike


@pytest.mark.slow
def test_a_rate_that_is_negative_only_for_a_while_makes_a_call_worth_exercising():
    # The forward rate is 12% for half a year, and then −10%, so the zero rate to expiry is 1%.
    terms = {"option": "call", "spot": 100, "strike": 60, "expiry": 1, "vol": 0.05}
    rate = jg.Curve([0.5, 1], [0.12, 0.01])
    # It is all but certain to be exercised as the rate turns.
    assert jg.price(jg.american, **terms, rate=rate) == pytest.approx(
        100 - 60 * np.exp(-0.06), abs=6e-4
    )


@pytest.mark.slow
def test_exercise_in_a_short_spell_of_positive_rates():
    # The forward rate is −1% but for a quarter at 6%. By QuantLib on 3,600 × 1,500, and by a tree.
    rate = jg.Curve([3.5, 3.75, 5], [-0.01, -0.00533, -0.0065])
    got = jg.price(
        jg.american, option="put", spot=[60, 100], strike=100, expiry=5, vol=0.1, rate=rate
    )
    assert got == pytest.approx([43.59288, 10.83649], abs=1e-3)


@pytest.mark.slow
def test_exercise_in_a_lull_of_the_variance():
    # By a trinomial tree.
    market = {"rate": jg.Curve([2.5, 3, 5], [-0.01, 0.00167, -0.003])}
    market["vol"] = jg.VolSurface([2.5, 5], [0.5, 0.3606])
    got = jg.price(jg.american, option="put", spot=[60, 100], strike=100, expiry=5, **market)
    assert got == pytest.approx([51.61835, 32.86924], abs=1e-3)


def test_the_price_does_not_jump_as_more_vol_takes_more_steps():
    vols = np.linspace(0.5, 0.6, 401)
    prices = american(option="put", strike=105.0, expiry=1.0, vol=vols)
    # A smooth price's third differences are about 1e-9, and a jump would show as twice itself.
    assert np.abs(np.diff(prices, 3)).max() < 2e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgreeks.AccuracyWarning")
def test_a_month_of_a_listed_book_compiles_once(monkeypatch):
    def on(day):
        given = listed_book.book(42, 2, day), listed_book.market(2, day), listed_book.as_of(day)
        report = jg.risk(*given)
        vega = report.buckets().filter(factor="vol")["sensitivity"].sum()
        assert vega == pytest.approx(report.trades["vega"].sum(), rel=1e-6)
        assert jg.scenarios(*given, spot=[-0.05, 0.05], vol=0.01)["pnl"].is_finite().all()

    on(0)
    monkeypatch.setattr(tuning, "compile_tuned", lambda *_: pytest.fail("a kernel was compiled"))
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")
    for day in range(1, 31):
        on(day)


def test_at_expiry_a_put_in_the_money_is_exercised_and_does_not_age():
    terms = MARKET | {"option": "put", "strike": 120.0, "expiry": 0.0}
    got = jg.greeks(jg.american, "theta", **terms, dividends=jg.Dividends(**PAID))
    assert got.theta == 0

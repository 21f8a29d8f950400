import enum
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.integrate import quad

import jaxgreeks as jg
from jaxgreeks.arguments import Option, Positive
from validation.oracles import closed_form

MARKET = {"spot": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05, "div_yield": 0.02}


@jg.european
def call_and_digital(final, *, strike: Positive, trigger, payout=1.0):
    return jax.nn.relu(final - strike) + payout * (final > trigger)


def closed_call_and_digital(*, strike, trigger, payout=1.0, **market):
    digital = jg.cash_or_nothing(option="call", strike=trigger, payout=payout, **market)
    return jg.vanilla(option="call", strike=strike, **market) + digital


def digital(strike, output="price"):
    return closed_form.cash_or_nothing(option="call", strike=strike, **MARKET)[output]


def by_quad(payoff, low, high):
    def integrand(x):
        z = math.log(x / 100 / math.exp(0.01)) / 0.2
        return payoff(x) * math.exp(-z * z / 2 - 0.05) / (x * 0.2 * math.sqrt(2 * math.pi))

    return quad(integrand, low, high, epsabs=0, epsrel=1e-11)[0]


def test_greeks_match_the_closed_forms_and_have_no_stderr():
    terms = {"strike": [90, 100], "trigger": [130, 100]}
    got = jg.greeks(call_and_digital, **terms, **MARKET)
    call = closed_form.vanilla(option="call", strike=terms["strike"], **MARKET)
    assert got.stderr is None
    assert list(got) == list(call)
    for name in got:
        np.testing.assert_allclose(got[name], call[name] + digital(terms["trigger"], name), 1e-9)


@pytest.mark.parametrize(("expiry", "vol"), [(0, 0.2), (1, 0), (0, 0), (1e-12, 0.2), (1, 1e-10)])
def test_a_vanishing_spread_gives_the_limits(expiry, vol):
    market = MARKET | {"expiry": expiry, "vol": vol}
    got = jg.greeks(call_and_digital, strike=[90, 120], trigger=[95, 95], **market)
    asset, cash = 100 * math.exp(-0.02 * expiry), math.exp(-0.05 * expiry)
    np.testing.assert_allclose(got.price, [asset - 89 * cash, cash], 1e-12)
    np.testing.assert_allclose(got.delta, [asset / 100, 0], atol=1e-12)
    np.testing.assert_allclose(got.theta, [0.02 * asset - 4.45 * cash, 0.05 * cash], 1e-10)
    for name in ("gamma", "speed", "vega", "vomma", "colour"):
        np.testing.assert_allclose(got[name], 0, atol=1e-10)


def test_a_break_in_a_law_too_narrow_to_resolve_is_reported():
    with pytest.warns(jg.AccuracyWarning, match="1 of 2 rows"):
        got = jg.greeks(
            call_and_digital, strike=[100, 90], trigger=90.5, **MARKET | {"expiry": 1e-18}
        )
    assert np.isnan(got.delta[0])
    assert got.delta[1] == pytest.approx(1)


@pytest.mark.slow
def test_a_strike_and_a_trigger_that_tie_move_apart():
    inputs = {"strike": [100, 100], "trigger": [100, 100 + 1e-13], **MARKET}
    for wrt in [("trigger", "trigger", "vol"), ("strike", "strike")]:
        true = jg.derivative(closed_call_and_digital, wrt, **inputs)
        np.testing.assert_allclose(jg.derivative(call_and_digital, wrt, **inputs), true, 1e-9)


@pytest.mark.slow
def test_bare_under_grad_jit_and_broadcasting(x64):
    def slopes(fn):
        def total(spot, trigger):
            return fn(strike=np.array([90, 110]), trigger=trigger, **MARKET | {"spot": spot}).sum()

        return jax.jit(jax.grad(total, (0, 1)))(100.0, 105.0)

    np.testing.assert_allclose(slopes(call_and_digital), slopes(closed_call_and_digital), 1e-10)


@pytest.mark.slow
def test_float32_is_good_to_float32():
    got = jg.european(lambda final: final > 100)(**MARKET)
    assert got.dtype == np.float32
    assert got == pytest.approx(digital(100), rel=1e-5)


@pytest.mark.slow
def test_a_closed_over_input_moves_the_jumps_of_a_table():
    def note(*, lowest, **market):
        levels = lowest + jnp.array([0.0, 10.0, 30.0])
        coupons = jnp.array([0.0, 1.0, 3.0, 4.0])
        return jg.european(lambda final: coupons[jnp.searchsorted(levels, final)])(**market)

    levels = np.array([90.0, 100.0, 120.0])
    true = -(digital(levels, "delta") * 100 / levels) @ [1, 2, 1]
    assert jg.derivative(note, "lowest", lowest=90, **MARKET) == pytest.approx(true, rel=1e-10)


def test_a_margin_that_only_dips_through_zero_is_found():
    narrow = jg.european(lambda final: (final - 103) ** 2 < 1e-8)
    true = by_quad(lambda x: 1, 103 - 1e-4, 103 + 1e-4)
    assert jg.price(narrow, **MARKET) == pytest.approx(true, rel=1e-8)


def test_a_named_break_reveals_a_smooth_spike():
    def spike(final, strike):
        return jnp.exp(-(((final - strike) / 1e-3) ** 2))

    fn = jg.european(spike, breaks=[50, lambda strike: 2 * strike, "strike"])
    true = by_quad(lambda x: math.exp(-(((x - 103) / 1e-3) ** 2)), 102.99, 103.01)
    assert jg.price(fn, strike=103, **MARKET) == pytest.approx(true, rel=1e-8)


@pytest.mark.slow
def test_a_hidden_jump_is_integrated_but_not_moved():
    @jg.european
    def hidden(final, strike):
        return lax.while_loop(
            lambda paid: (final > strike) & (paid < 1), lambda paid: paid + 1, 0.0
        )

    assert jg.derivative(hidden, "spot", strike=103, **MARKET) == pytest.approx(
        digital(103, "delta"), rel=1e-7
    )
    with pytest.warns(jg.AccuracyWarning, match="strike"):
        assert np.isnan(jg.derivative(hidden, "strike", strike=103, **MARKET))


def test_what_cannot_be_integrated_is_reported():
    @jg.european
    def awkward(final, case):
        pole, undefined = 1 / (final - 103), jnp.log(final - 90)
        growth, root = jnp.exp(final), jnp.sqrt(jnp.abs(final - 103))
        return jnp.stack([root, pole, undefined, growth])[case.astype(int)]

    with pytest.warns(jg.AccuracyWarning, match="3 of 4 rows"):
        got = jg.price(awkward, case=[0, 1, 2, 3], **MARKET)
    true = sum(by_quad(lambda x: abs(x - 103) ** 0.5, *span) for span in [(1, 103), (103, 1000)])
    assert got[0] == pytest.approx(true, rel=1e-8)


@pytest.mark.slow
def test_terms_keep_their_annotations_and_python_values():
    class Style(enum.IntEnum):
        CASH = 7

    @jg.european
    def fn(final, *, option: Option, rungs: int, style, spot, levels=(1.0, 1.1, 1.2)):
        assert style is Style.CASH
        return sum(1.0 * (option * (final - level * spot) > 0) for level in levels[:rungs])

    got = jg.greeks(fn, ["price", "delta"], option="C", rungs=2, style=Style.CASH, **MARKET)
    assert got.price == pytest.approx(digital(100) + digital(110), rel=1e-12)
    assert got.delta == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: jg.european(3), r"payoff\(final, \*\*terms\)"),
        (lambda: jg.european(lambda *, final: final), r"payoff\(final"),
        (lambda: jg.european(lambda s, strike: s, breaks="strik"), "did you mean 'strike'"),
        (lambda: jg.european(lambda s: s, breaks=[1, -2]), r"breaks\[1\] is -2"),
        (lambda: jg.price(jg.european(lambda s: s * jnp.ones(2)), **MARKET), "one real amount"),
        (lambda: jg.price(jg.european(lambda s: max(s - 1, 0)), **MARKET), "jnp.maximum"),
        (lambda: jg.price(call_and_digital, strike=-1, trigger=1, **MARKET), "strike is -1"),
        (lambda: call_and_digital(strike=1, **MARKET), "missing trigger"),
        (lambda: call_and_digital(strike=1, trigger=1, **MARKET | {"vol": -1}), "vol is -1"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(jg.InputError, match=message):
        attempt()

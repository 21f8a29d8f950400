import io
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxgreeks as jg
from jaxgreeks.engine import replicates
from jaxgreeks.methods.simulation import sobol
from jaxgreeks.methods.simulation.moments import Draws
from validation.oracles import closed_form

MARKET = {"spot": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05, "div_yield": 0.02}
TERMS = {"strike": 100.0, "trigger": 110.0}
FIRST = ["price", "delta"]


def call_and_digital(path, *, strike, trigger):
    return jnp.maximum(path[-1] - strike, 0) + 5 * (path[-1] > trigger)


def simulate(payoff=call_and_digital, **options):
    return jg.monte_carlo(payoff, **{"steps": 3, "paths": 2**14} | options)


SIMULATED = simulate()


def exact(name):
    call = closed_form.vanilla(option="call", strike=100, **MARKET)
    return call[name] + 5 * closed_form.cash_or_nothing(option="call", strike=110, **MARKET)[name]


@pytest.fixture(scope="module")
def result():
    return jg.greeks(SIMULATED, **TERMS, **MARKET)


@pytest.fixture(scope="module")
def first():
    return jg.greeks(SIMULATED, FIRST, **TERMS, **MARKET)


def test_every_greek_is_within_four_standard_errors(result):
    for name in result:
        assert abs(result[name] - exact(name)) < 4 * result.stderr[name]
    assert result.stderr.gamma < 0.05 * result.gamma


def test_stderr_survives_pickling_and_trees_and_is_shown(result):
    assert isinstance(result.stderr, jg.Greeks)
    assert pickle.loads(pickle.dumps(result)).stderr == result.stderr
    assert jax.tree.map(lambda x: 2 * x, result).stderr.vega == 2 * result.stderr.vega
    assert f"± {result.stderr.delta:.2g}" in repr(result)
    assert result.to_polars()["vega_stderr"].item() == result.stderr.vega


def test_a_grid_has_stderr_in_its_own_units(result):
    got = jg.grid(SIMULATED, "vega", "desk", strike=[90, 100], trigger=[110], **MARKET)
    assert (got.stderr.shape, got.stderr.units) == ((2, 1), "desk")
    assert list(got.stderr.axes) == ["strike", "trigger"]
    assert got.stderr.vega[1, 0] == pytest.approx(result.stderr.vega / 100, rel=1e-8)


def test_the_seed_decides_the_numbers(first):
    again, other = (jg.price(simulate(seed=seed), **TERMS, **MARKET) for seed in (0, 1))
    assert again == pytest.approx(first.price, rel=1e-14)
    assert 0 < abs(other - first.price) < 6 * first.stderr.price


def test_a_jitted_sum_with_a_product_keeps_its_errors(first):
    @jax.jit
    def package(*, strike, trigger, **market):
        hedge = jg.vanilla(option="call", strike=strike, **market)
        return 3 * SIMULATED(strike=strike, trigger=trigger, **market) - hedge

    got = jg.greeks(package, FIRST, **TERMS, **MARKET)
    hedge = closed_form.vanilla(option="call", strike=100, **MARKET)
    assert got.delta == pytest.approx(3 * first.delta - hedge["delta"], rel=1e-12)
    assert got.stderr.delta == pytest.approx(3 * first.stderr.delta, rel=1e-8)
    assert jg.greeks(jg.vanilla, "price", option="call", strike=100, **MARKET).stderr is None


def test_bare_and_traced_calls_give_the_same_estimate(first, x64):
    delta = jax.jit(jax.grad(lambda spot: SIMULATED(**TERMS, **MARKET | {"spot": spot})))(100.0)
    assert delta == pytest.approx(first.delta, rel=1e-12)
    traced = jax.jit(lambda s: jg.greeks(SIMULATED, "price", **TERMS, **MARKET | {"spot": s}))(
        100.0
    )
    assert traced.stderr.price == pytest.approx(first.stderr.price, rel=1e-8)


def test_a_term_that_moves_a_kink_has_a_first_derivative():
    got = jg.greeks(SIMULATED, "dual_delta", **TERMS, **MARKET)
    true = -closed_form.cash_or_nothing(option="call", strike=100, **MARKET)["price"]
    assert abs(got.dual_delta - true) < 4 * got.stderr.dual_delta < 0.01


def autocall(path, *, trigger, coupon):
    def date(state, price):
        alive, paid = state
        return (alive & (price < trigger), paid + alive * coupon), None

    return lax.scan(date, (True, jnp.zeros_like(coupon)), path)[0][1]


def test_a_term_beside_a_jump_in_a_loop_is_not_refused():
    inputs = {"trigger": 1e9, "coupon": 2.0, **MARKET}
    assert jg.derivative(simulate(autocall), "coupon", **inputs) == pytest.approx(
        3 * math.exp(-0.05)
    )


@pytest.mark.parametrize(
    ("payoff", "wrt"),
    [
        (lambda path, a, b: path.min() > a, "a"),
        (lambda path, a, b: jnp.floor(path[0] / a), "a"),
        (lambda path, a, b: jnp.maximum(path[0] - a, 0) == 0, "a"),
        (lambda path, a, b: jnp.searchsorted(jnp.stack([a, b]), path[0]), "b"),
        (lambda path, a, b: autocall(path, trigger=a, coupon=b), "a"),
        (lambda path, a, b: lax.while_loop(lambda x: x < path[0], lambda x: x + 1, a), "a"),
        (lambda path, a, b: lax.cond(path[0] > a, lambda: b, lambda: 0 * b), "a"),
        (lambda path, a, b: jax.nn.relu(path[0] - a), ("a", "a")),
        (lambda path, a, b: jnp.abs(b * path[0] - a), ("a", "b")),
    ],
)
def test_a_biased_derivative_is_refused(payoff, wrt):
    with pytest.raises(jg.InputError, match="without bias"):
        jg.derivative(simulate(payoff), wrt, a=100, b=110, **MARKET)


def test_a_biased_derivative_is_refused_however_it_is_reached(x64):
    def floating(*, spot, **market):
        return SIMULATED(spot=spot, strike=100.0, trigger=1.1 * spot, **market)

    def closing(level):
        return simulate(lambda path: path[0] > level)(**MARKET)

    with pytest.raises(jg.InputError, match="by trigger"):
        jg.greeks(floating, "delta", **MARKET)
    with pytest.raises(jg.InputError, match="closes over"):
        jax.grad(jax.jit(closing))(100.0)
    with pytest.raises(jg.InputError, match="strike and strike"):
        jax.grad(jax.grad(lambda k: SIMULATED(strike=k, trigger=110, **MARKET)))(100.0)


@pytest.mark.parametrize(
    ("zero", "known", "unknown"), [("expiry", "vega", "theta"), ("vol", "theta", "vega")]
)
def test_a_certain_path_is_exact_or_reported(zero, known, unknown):
    market = MARKET | {zero: 0.0}
    with pytest.warns(jg.AccuracyWarning, match=unknown) as caught:
        got = jg.greeks(SIMULATED, strike=90.0, trigger=110.0, **market)
    true = jg.greeks(
        jg.vanilla, ["price", "delta", "gamma", "rho", known], option="call", strike=90, **market
    )
    assert len(caught) == 1
    assert np.isnan(got[unknown])
    for name in true:
        assert (got[name], got.stderr[name]) == (pytest.approx(true[name], abs=1e-12), 0)


def test_a_price_that_lies_beyond_the_paths_is_reported(first):
    with pytest.warns(jg.AccuracyWarning, match="price, delta"):
        got = jg.greeks(SIMULATED, FIRST, **TERMS, **MARKET | {"vol": 5.0})
    assert np.isnan(got.price)
    wide = jg.greeks(SIMULATED, FIRST, strike=1e300, trigger=110.0, **MARKET | {"vol": 3.0})
    true = closed_form.cash_or_nothing(option="call", strike=110, **MARKET | {"vol": 3.0})
    assert abs(wide.price - 5 * true["price"]) < 4 * wide.stderr.price


def test_steps_lost_in_rounding_give_a_price_and_no_delta():
    with pytest.warns(jg.AccuracyWarning, match="for delta"):
        got = jg.greeks(SIMULATED, FIRST, strike=90.0, trigger=110.0, **MARKET | {"expiry": 1e-30})
    assert got.price == pytest.approx(10)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_shows_progress(is_terminal, first, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream := Stream())
    monkeypatch.setattr(replicates, "_SECONDS_BEFORE_PROGRESS", -1)
    assert jg.greeks(SIMULATED, FIRST, **TERMS, **MARKET) == first
    assert ("monte_carlo(call_and_digital)" in stream.getvalue()) == is_terminal


def test_memory_does_not_grow_with_paths(x64):
    def scratch(paths):
        fn = simulate(steps=12, paths=paths)
        compiled = jax.jit(lambda s: fn(**TERMS, **MARKET | {"spot": s})).lower(100.0).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(10**7) < 1.1 * scratch(2**18) < 1e7


def test_scrambled_points_stay_a_net_and_components_make_a_walk(x64):
    draws = Draws(steps=5, paths=1024)
    bits = sobol.points(draws.generators, jnp.arange(1024))
    u = np.asarray(jax.scipy.special.ndtr(sobol.normals(bits, draws.keys(1, 3)[0, 0], np.float64)))
    assert all(len(set(row)) == 1024 for row in np.floor(1024 * u))
    assert len(set(zip(*np.floor(32 * u[:2]), strict=True))) == 1024
    dates = np.arange(1, 6)
    np.testing.assert_allclose(
        draws.components @ draws.components.T, np.minimum.outer(dates, dates)
    )


@pytest.mark.parametrize(
    "options",
    [{"steps": 0}, {"steps": 2.5}, {"steps": 10**6}, {"paths": 0}, {"paths": "many"}, {"seed": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(jg.InputError, match=f"{next(iter(options))} is .* whole number"):
        simulate(**options)

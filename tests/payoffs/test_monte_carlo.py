import io
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from jax import lax

import jaxgreeks as jg
from jaxgreeks import progress
from validation.oracles import closed_form

MARKET = {"spot": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05, "div_yield": 0.02}
TERMS = {"strike": 100.0, "trigger": 110.0}
FIRST = ["price", "delta"]


def call_and_digital(path, *, strike, trigger):
    return jnp.maximum(path[-1] - strike, 0) + 5 * (path[-1] > trigger)


def simulate(payoff=call_and_digital, **options):
    return jg.monte_carlo(payoff, **{"steps": 3, "paths": 2**14} | options)


def call(path, *, strike):
    return jnp.maximum(path[-1] - strike, 0)


# The second has no jump, and so is much the quicker to compile.
SIMULATED, CALL = simulate(), simulate(call)


def exact(name):
    vanilla = closed_form.vanilla(option="call", strike=100, **MARKET)[name]
    return vanilla + 5 * closed_form.cash_or_nothing(option="call", strike=110, **MARKET)[name]


@pytest.fixture(scope="module")
def result():
    return jg.greeks(SIMULATED, **TERMS, **MARKET)


@pytest.fixture(scope="module")
def first():
    return jg.greeks(CALL, FIRST, strike=100, **MARKET)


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


def test_a_grid_has_stderr_in_its_own_units(first):
    got = jg.grid(CALL, FIRST, "desk", strike=[90, 100], **MARKET | {"spot": [100]})
    assert (got.stderr.shape, got.stderr.units) == ((2, 1), "desk")
    assert list(got.stderr.axes) == ["strike", "spot"]
    assert got.stderr.delta[1, 0] == pytest.approx(first.stderr.delta, rel=1e-8)


def test_the_seed_decides_the_numbers(first):
    again, other = (jg.greeks(simulate(call, seed=s), FIRST, strike=100, **MARKET) for s in (0, 1))
    assert again == first
    assert 0 < abs(other.price - first.price) < 6 * first.stderr.price


def test_a_jitted_sum_with_a_product_keeps_its_errors(first):
    @jax.jit
    def package(**contract):
        return 3 * CALL(**contract) - jg.vanilla(option="call", **contract)

    got = jg.greeks(package, "delta", strike=100, **MARKET)
    hedge = closed_form.vanilla(option="call", strike=100, **MARKET)
    assert got.delta == pytest.approx(3 * first.delta - hedge["delta"], rel=1e-12)
    assert got.stderr.delta == pytest.approx(3 * first.stderr.delta, rel=1e-8)
    assert jg.greeks(jg.vanilla, "price", option="call", strike=100, **MARKET).stderr is None


@pytest.mark.slow
def test_bare_and_traced_calls_give_the_same_estimate(first, x64):
    delta = jax.jit(jax.grad(lambda spot: CALL(strike=100, **MARKET | {"spot": spot})))(100.0)
    assert delta == pytest.approx(first.delta, rel=1e-12)
    traced = jax.jit(lambda s: jg.greeks(CALL, "price", strike=100, **MARKET | {"spot": s}))(100.0)
    assert traced.stderr.price == pytest.approx(first.stderr.price, rel=1e-8)


@pytest.mark.slow
def test_gamma_survives_a_callers_loop(loops_keep_rules, x64):
    def strip(**market):
        return lax.map(lambda k: CALL(strike=k, **market), jnp.array([90.0, 110.0])).sum()

    got = jg.greeks(strip, "gamma", **MARKET)
    true = closed_form.vanilla(option="call", strike=np.array([90, 110]), **MARKET)["gamma"].sum()
    assert abs(got.gamma - true) < 4 * got.stderr.gamma < 0.05 * true
    own = jax.hessian(lambda spot: strip(**MARKET | {"spot": spot}))(100.0)
    assert own == pytest.approx(got.gamma if loops_keep_rules else np.nan, nan_ok=True)


@pytest.mark.slow
def test_a_term_that_moves_a_jump_has_a_derivative():
    digital = simulate(lambda path, strike: path[-1] > strike)
    got = jg.greeks(digital, "dual_delta", strike=110, **MARKET)
    true = closed_form.cash_or_nothing(option="call", strike=110, **MARKET)["delta"] * -100 / 110
    assert abs(got.dual_delta - true) < 4 * got.stderr.dual_delta < 0.2 * abs(true)


@pytest.mark.slow
def test_a_slope_that_is_infinite_or_hidden_falls_back_on_the_density():
    def payoff(path, root):
        excess = path[-1] - 110
        return jnp.where(root, jnp.sqrt(jnp.maximum(excess, 0)) ** 2, jnp.clip(1e4 * excess, 0, 1))

    got = jg.greeks(simulate(payoff), "delta", root=np.array([True, False]), **MARKET)
    forms = (closed_form.vanilla, closed_form.cash_or_nothing)
    true = np.array([form(option="call", strike=110, **MARKET)["delta"] for form in forms])
    assert (abs(got.delta - true) < 4 * got.stderr.delta).all()
    assert (got.stderr.delta < 0.05 * true).all()


def autocall(path, *, trigger, coupon):
    def date(state, price):
        alive, paid = state
        return (alive & (price < trigger), paid + alive * coupon), None

    return lax.scan(date, (True, jnp.zeros_like(coupon)), path)[0][1]


@pytest.mark.slow
def test_a_term_beside_a_jump_in_a_loop_is_exact():
    inputs = {"trigger": 1e9, "coupon": 2.0, **MARKET}
    assert jg.derivative(simulate(autocall), "coupon", **inputs) == pytest.approx(
        3 * math.exp(-0.05)
    )


@pytest.mark.parametrize(
    ("payoff", "wrt"),
    [
        (lambda path, a, b: jnp.searchsorted(jnp.stack([a, b]), path[0]), "b"),
        (lambda path, a, b: lax.while_loop(lambda x: x < path[0], lambda x: x + 1, a), "a"),
        (lambda path, a, b: jnp.abs(b * path[0] - a) + path[1] % 2, ("a", "b")),
    ],
)
def test_a_derivative_that_cannot_be_smoothed_is_refused(payoff, wrt):
    with pytest.raises(jg.InputError, match=r"without bias.* cannot be smoothed"):
        jg.derivative(simulate(payoff), wrt, a=100, b=110, **MARKET)


def test_it_is_refused_however_it_is_reached(x64):
    def closing(level):
        return simulate(lambda path: path[0] % level)(**MARKET)

    with pytest.raises(jg.InputError, match="closes over"):
        jax.grad(jax.jit(closing))(100.0)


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


def test_a_price_that_lies_beyond_the_paths_is_reported(result):
    with pytest.warns(jg.AccuracyWarning, match="price, delta"):
        got = jg.greeks(SIMULATED, **TERMS, **MARKET | {"vol": 5.0})
    assert np.isnan(got.price)
    wide = jg.greeks(SIMULATED, strike=1e300, trigger=110.0, **MARKET | {"vol": 3.0})
    true = closed_form.cash_or_nothing(option="call", strike=110, **MARKET | {"vol": 3.0})
    assert abs(wide.price - 5 * true["price"]) < 4 * wide.stderr.price


def test_steps_lost_in_rounding_give_a_price_and_no_delta():
    with pytest.warns(jg.AccuracyWarning, match="for delta"):
        got = jg.greeks(CALL, FIRST, strike=90.0, **MARKET | {"expiry": 1e-30})
    assert got.price == pytest.approx(10)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_shows_progress(is_terminal, first, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream := Stream())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    assert jg.greeks(CALL, FIRST, strike=100, **MARKET) == first
    assert ("monte_carlo(call)" in stream.getvalue()) == is_terminal


@pytest.mark.slow
def test_memory_does_not_grow_with_paths(x64):
    def scratch(paths):
        fn = simulate(steps=12, paths=paths)
        compiled = jax.jit(lambda s: fn(**TERMS, **MARKET | {"spot": s})).lower(100.0).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(10**7) < 1.1 * scratch(2**18) < 1e7


def test_a_book_shows_a_simulated_trades_errors_and_refuses_several_assets(first):
    products = {"simulated": CALL, "basket": jg.monte_carlo(lambda path: path.mean(), assets=2)}
    trades = {"product": ["simulated", "vanilla", "basket"], "quantity": -10, "option": "call"}
    book = pl.DataFrame(trades | MARKET | {"strike": 100.0})
    report = jg.risk(book, which=["delta"], products=products, errors="nan")
    assert report.trades["price_stderr"].to_list() == [
        pytest.approx(first.stderr.price),
        None,
        None,
    ]
    assert report.trades["delta_stderr"][0] == pytest.approx(10 * first.stderr.delta)
    assert "several assets" in report.rejected["reason"].item()
    assert "price_stderr" not in jg.risk(book[1], which=["delta"]).trades


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 0},
        {"steps": 2.5},
        {"steps": 10**6},
        {"assets": 0},
        {"paths": 0},
        {"paths": "many"},
        {"seed": -1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(jg.InputError, match=f"{next(iter(options))} is .* whole number"):
        simulate(**options)


@pytest.mark.slow
def test_a_function_that_takes_a_slope_itself_keeps_its_third_order_greeks():
    def delta_of(price):
        def delta(*, spot, vol):
            return jax.grad(lambda spot: price(spot=spot, vol=vol, expiry=1.0, rate=0.0))(spot)

        return delta

    simulated = jg.monte_carlo(lambda path: path[-1] ** 5, steps=1, paths=4096)
    found = jg.greeks(delta_of(simulated), ["speed", "vomma"], spot=1.0, vol=0.1)
    # The price is S⁵·exp(10σ²).
    expected = {"speed": 120 * np.exp(0.1), "vomma": 5 * 24 * np.exp(0.1)}
    for name, value in expected.items():
        assert abs(found[name] - value) < 4 * found.stderr[name] < 0.1 * value


@pytest.mark.slow
@pytest.mark.parametrize("slope_by", [jax.grad, jax.jacfwd])
def test_a_function_that_takes_a_slope_by_the_expiry_has_a_theta(slope_by):
    simulated = jg.monte_carlo(lambda path: path[-1] ** 2, steps=1, paths=4096)

    def slope(*, expiry):
        return slope_by(lambda t: simulated(spot=1.0, vol=0.3, expiry=t, rate=0.0))(expiry)

    # The price is exp(σ²T).
    found = jg.greeks(slope, ["price", "theta"], expiry=1.0)
    expected = np.exp(0.09) * np.array([0.09, -(0.09**2)])
    np.testing.assert_allclose(list(found.values()), expected, rtol=0.05)

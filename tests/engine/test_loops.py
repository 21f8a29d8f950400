"""Our products inside a caller's loop, where JAX forgets custom derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.compiler.loops import has_rule_in_a_loop
from validation.oracles import closed_form

STRIKES = np.array([95.0, 105.0])
MARKET = {"spot": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05}
TRUE = {
    name: values.sum()
    for name, values in closed_form.vanilla(option="call", strike=STRIKES, **MARKET).items()
}
BY_QUADRATURE = jg.european(lambda price, strike: jnp.maximum(price - strike, 0))
CALLS = {
    "formula": lambda **x: jg.vanilla(option="call", **x),
    "quadrature": BY_QUADRATURE,
    "verb": lambda **x: jg.price(jg.vanilla, option="call", **x),
}


def strip_of(call):
    def strip(**market):
        return lax.map(lambda strike: call(strike=strike, **market), jnp.array(STRIKES)).sum()

    return strip


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_verb_gives_higher_greeks_through_a_loop(call):
    got = jg.greeks(strip_of(call), ["delta", "gamma", "vomma", "speed"], **MARKET)
    assert_allclose(list(got.values()), [TRUE[name] for name in got], rtol=1e-8)


def test_a_root_of_the_callers_own_keeps_its_second_derivative():
    @jax.custom_jvp
    def cube_root(x):
        return lax.stop_gradient(x) ** (1 / 3)

    cube_root.defjvp(lambda x, dx: (cube_root(*x), dx[0] / (3 * cube_root(*x) ** 2)))

    def total(spot):
        return lax.map(lambda weight: cube_root(weight * spot), jnp.array([1.0, 8.0])).sum()

    assert jg.greeks(total, "gamma", spot=1).gamma == pytest.approx(3 * -2 / 9)


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_callers_own_transformations_are_nan_only_where_jax_drops_our_rules(
    call, loops_keep_rules, x64
):
    def value(spot):
        return strip_of(call)(**MARKET | {"spot": spot})

    assert jax.grad(value)(100.0) == pytest.approx(TRUE["delta"])
    assert jax.jacfwd(jax.jacfwd(value))(100.0) == pytest.approx(TRUE["gamma"])
    gamma = jax.hessian(value)(100.0)
    assert gamma == pytest.approx(TRUE["gamma"] if loops_keep_rules else np.nan, nan_ok=True)


def test_a_loop_that_is_never_differentiated_keeps_the_reverse_pass(x64):
    def traced(call):
        return jax.make_jaxpr(lambda market: call(**market))(MARKET)

    assert has_rule_in_a_loop(traced(strip_of(BY_QUADRATURE)))
    assert not has_rule_in_a_loop(traced(lambda **x: BY_QUADRATURE(strike=100, **x)))
    assert not has_rule_in_a_loop(traced(lambda **x: jg.american(option="put", strike=100, **x)))

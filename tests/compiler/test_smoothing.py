import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.special import ndtr, ndtri

from jaxgreeks.compiler.payoff import smoothing
from jaxgreeks.compiler.payoff.traced import TracedPayoff
from jaxgreeks.compiler.xla import jit_to_compile_quickly
from jaxgreeks.methods.simulation import sobol
from jaxgreeks.methods.simulation.draws import Draws

COUPONS = np.array([1.0, 2.0, 4.0, 3.0, 5.0])


def in_a_loop(path):
    def date(i, state):
        is_alive, missed, paid = state
        pays = is_alive & (path[i] > -0.5)
        return is_alive & (path[i] < 1), jnp.where(pays, 0, missed + 1), paid + pays * (missed + 1)

    return lax.fori_loop(0, 5, date, (True, 0, 0))[2]


PAYOFFS = {
    "logic": lambda x: ((x[0] > 0) & ~(x[1] <= 0.3) | (x[2] < -1)) ^ (x > -1).all(),
    "count": lambda x: (jnp.cumsum(x > 0) == 2).sum() + ((x > 0.5).astype(float).sum() >= 1),
    "first": lambda x: jnp.asarray(COUPONS)[jnp.argmax(x > 0.5)] * (x > 0.5).any(),
    "at": lambda x: x[jnp.where((hit := x > 0.5).any(), hit.argmax(), 4)] + x[(x > 0).sum()],
    "rank": lambda x: jnp.sort(x)[1] + jnp.argmin(x) + lax.cummax(x).sum() + x.max(),
    "corners": lambda x: jnp.clip(x[0], -1, 1) + jnp.abs(x[1]) + jnp.floor(x[2]) + jnp.sign(x[3]),
    "ties": lambda x: (jnp.maximum(x[0], 0) > 0) + lax.cond(x[1] > 0, lambda: x[2], lambda: x[3]),
    "loop": in_a_loop,
}


def program_of(payoff):
    traced = jax.make_jaxpr(lambda x: payoff(x) * 1.0)(np.zeros(5))
    return TracedPayoff("payoff", traced, (), payoff)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", PAYOFFS.values(), ids=PAYOFFS)
def test_a_smoothed_payoff_has_no_jump_and_narrows_to_the_payoff(payoff, x64):
    program, paths = program_of(payoff), np.random.default_rng(0).standard_normal((5, 200))
    turn = np.linspace(0, 2 * np.pi, 20_000)
    circle = np.outer(paths[:, 0] + 1, np.cos(turn)) + np.outer(paths[:, 1] - 1, np.sin(turn))

    @jit_to_compile_quickly
    def run(paths, circle):
        scatters = smoothing.survey(program, paths, [])

        def over(x, bandwidth):
            return jax.vmap(
                lambda x: smoothing.smoothed(program, scatters, bandwidth, x, [], hard_max=False), 1
            )(x)

        return over(paths, 1e-7), jax.vmap(payoff, 1)(paths), over(circle, 0.5)

    narrow, exact, wide = run(paths, circle)
    np.testing.assert_allclose(narrow, exact, atol=1e-6)
    assert np.abs(np.diff(wide)).max() < 0.25 < np.ptp(wide)


def test_an_obstacle_is_named(x64):
    assert smoothing.obstacle_in(program_of(lambda x: x[0] % 2)) == "rem"
    assert smoothing.obstacle_in(program_of(in_a_loop)) is None


def test_scrambled_points_stay_a_net_and_become_normal(x64):
    bits = sobol.first_points(sobol.directions(5, 1024), 1024)
    x = np.asarray(
        jax.jit(sobol.uniforms, static_argnums=2)(bits, Draws(5, 1, 1024).keys(1, 3)[0], np.float64)
    )
    assert all(len(set(row)) == 1024 for row in np.floor(512 * x))
    assert len(set(zip(*np.floor(16 * x[:2]), strict=True))) == 1024
    x = 1 - 2 * ndtr(-np.linspace(0, 6.3, 500))
    np.testing.assert_allclose(jax.jit(sobol.to_normal)(x), -ndtri((1 - x) / 2), atol=1e-9)


def test_the_components_are_orthonormal():
    components = Draws(252, 1, 64).components
    np.testing.assert_allclose(components.T @ components, np.eye(24), atol=1e-12)

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mpmath import mp, mpf
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from jaxgreeks.numerics.bivariate import weighted_moments
from jaxgreeks.numerics.implicit import Solution, implicit_root, invert
from jaxgreeks.numerics.partials import by_partials
from validation.oracles.mp_bivariate import bivariate_cdf

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.slow
def test_bivariate_cdf_keeps_relative_accuracy_under_a_huge_weight():
    scores = (-45.0, -6.0, -0.7, 0.0, 1e-9, 2.0, 30.0)
    points = list(itertools.product(scores, scores, (-0.95, 0.3, 0.786)))
    with mp.workdps(40):
        logs = np.array([float(mp.log(bivariate_cdf(*map(mpf, point)))) for point in points])
    error = np.abs(jax.jit(weighted_moments)(*np.array(points).T, -logs)[0] - 1)
    # Rounding in the exponent, and in the mass of a thin wedge far from the mean.
    assert np.all(error < 1e-13 * (1 + np.abs(logs)))


def cdf(x):
    return weighted_moments(*x, jnp.zeros(()))[0]


@jax.jit
def cdf_derivatives(x):
    return jax.grad(cdf)(x), jax.hessian(cdf)(x)


@pytest.mark.parametrize("point", [(0.0, 0.0, 0.5), (1.0, 0.5, 0.5), (-2.0, 0.0, -0.8)])
def test_bivariate_derivatives_on_its_seams(point):
    (a, b, rho), (gradient, hessian) = point, cdf_derivatives(jnp.array(point))
    density = multivariate_normal(cov=[[1, rho], [rho, 1]]).pdf([a, b])
    by_a = norm.pdf(a) * norm.cdf((b - rho * a) / np.sqrt(1 - rho**2))
    np.testing.assert_allclose(gradient[::2], [by_a, density], rtol=1e-13)
    by_a_twice = -a * by_a - rho * density
    np.testing.assert_allclose(hessian[0, :2], [by_a_twice, density], rtol=1e-13)


@jax.jit
def shortfall_and_gradient(x):
    return jax.value_and_grad(lambda x: weighted_moments(*x)[1])(x)


@pytest.mark.parametrize("point", [(0.0, 0.0, 0.5, 0.0), (1.0, -0.5, -0.8, 2.0)])
def test_bivariate_shortfall_is_its_integral(point):
    def integral(a, b, rho, log_weight):
        def integrand(y):
            return (b - y) * norm.pdf(y) * norm.cdf((a - rho * y) / np.sqrt(1 - rho**2))

        return np.exp(log_weight) * quad(integrand, -12, b, epsabs=0, epsrel=1e-13)[0]

    value, gradient = shortfall_and_gradient(jnp.array(point))
    bumped = [(integral(*point + h) - integral(*point - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(value, integral(*point), rtol=1e-12)
    np.testing.assert_allclose(gradient, bumped, rtol=1e-7)


def test_invert():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) + 6 * np.eye(6)
    np.testing.assert_allclose(invert(jnp.array(matrix)), np.linalg.inv(matrix), atol=1e-14)


def equations(y, a, b):
    return jnp.stack([y[0] * y[1] - a, y[0] - b * y[1]])


def explicit(p, _=None):
    return jnp.sqrt(p[0] * p[1]) + 3 * jnp.sqrt(p[0] / p[1])


def implicit(p):
    a, b = jax.lax.stop_gradient(p)
    root = jnp.stack([jnp.sqrt(a * b), jnp.sqrt(a / b)])
    solution = Solution(root, invert(jax.jacfwd(equations)(root, a, b)))
    return implicit_root(equations, (p[0], p[1]), solution) @ jnp.array([1.0, 3.0])


@pytest.mark.slow
@pytest.mark.parametrize("fn", [implicit, lambda p: by_partials(explicit, (p[0], p[1]))])
def test_third_derivatives_through_mixed_modes(fn):
    def third(f):
        return jax.jit(jax.jacrev(jax.hessian(f)))(jnp.array([2.0, 0.7]))

    np.testing.assert_allclose(third(fn), third(explicit), rtol=1e-12)

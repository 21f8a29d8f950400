import jax
import numpy as np
import pytest

from jaxgreeks.numerics.tridiagonal import Tridiagonal, folded, unfolded


@pytest.mark.parametrize("length", [144, 528])
def test_solutions_and_their_derivatives_are_a_dense_solvers(length):
    rng = np.random.default_rng(0)
    below, above = -np.exp(rng.uniform(-8, 8, (2, length)))
    below[0] = above[-1] = 0
    middle, given, weights = 1 - below - above, *rng.normal(size=(2, length))
    matrix = np.diag(middle) + np.diag(below[1:], -1) + np.diag(above[:-1], 1)

    def solved(middle):
        solve = Tridiagonal(*map(folded, (below, middle, above))).solver()
        return unfolded(solve(folded(given)), length)

    true = np.linalg.solve(matrix, given)
    with jax.enable_x64(True):
        got, slope = jax.jit(lambda x: jax.jvp(solved, (x,), (weights,)))(middle)
        gradient = jax.jit(jax.grad(lambda x: weights @ solved(x)))(middle)
    assert np.asarray(got) == pytest.approx(true, abs=1e-11)
    assert np.asarray(slope) == pytest.approx(np.linalg.solve(matrix, -weights * true), abs=1e-10)
    assert np.asarray(gradient) == pytest.approx(
        -np.linalg.solve(matrix.T, weights) * true, abs=1e-10
    )

"""With x64 off, one NumPy array serves the caller's float32 and our float64, in either order."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL
from validation.oracles import closed_form

either_order = pytest.mark.parametrize("ours_first", [True, False], ids=["ours", "theirs"])


def in_turn(ours_first, ours, theirs, expected):
    """Each twice, while the other's trace is still held."""
    for is_ours in [ours_first, not ours_first] * 2:
        found = ours() if is_ours else theirs()
        assert found.dtype == (np.float64 if is_ours else np.float32)
        assert_allclose(found, expected, rtol=1e-13 if is_ours else 1e-5)


@either_order
@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("wrap", [lambda fn: fn, jax.jit], ids=["plain", "jitted"])
def test_an_array_that_a_function_reads(ours_first, convert, wrap):
    weights, order = np.array([0.1, 0.2, 2.7]), np.array([2, 0, 1])

    @wrap
    def basket(spot):
        return jnp.sum((convert(weights) * spot**2)[order])

    theirs = jax.jit(jax.grad(basket))
    in_turn(ours_first, lambda: jg.derivative(basket, "spot", spot=10), lambda: theirs(10.0), 60)


@either_order
def test_a_whole_input(ours_first):
    weights = np.array([0.1, 0.2, 2.7])

    def basket(spot, weights):
        return jnp.sum(weights * spot)

    theirs = jax.jit(lambda spot: basket(spot, weights))
    ours = lambda: jg.price(basket, spot=10, weights=jg.whole(weights))  # noqa: E731
    in_turn(ours_first, ours, lambda: theirs(10.0), 30)


@either_order
def test_a_market_object(ours_first):
    inputs = CALL | {"rate": jg.Curve([0.5, 2], [CALL["rate"]] * 2)}
    theirs = jax.jit(lambda spot: jg.vanilla(**inputs | {"spot": spot}))
    expected = closed_form.vanilla(**CALL)["price"]
    in_turn(ours_first, lambda: jg.price(jg.vanilla, **inputs), lambda: theirs(100.0), expected)
    market = jg.Market(100.0, 0.2, inputs["rate"])
    discount = jax.jit(market.discount)
    in_turn(ours_first, lambda: market.discount(1.0), lambda: discount(1.0), np.exp(-CALL["rate"]))


@pytest.mark.filterwarnings("ignore:jaxgreeks is being traced in float32")
def test_a_verb_keeps_no_float32_copy_alive():
    weights = np.array([1.0, 2.0])

    def basket(spot):
        return jnp.sum(weights * spot)

    for total in (3, 30):
        assert jax.grad(lambda spot: jg.price(basket, spot=spot))(1.0) == total
        assert jax.grad(basket)(1.0) == total
        weights *= 10


@pytest.mark.slow
@either_order
def test_the_packages_own_tables(ours_first):
    """Heston's model, with a variance that stands still, is Black's."""
    script = f"""
from tests.engine.test_precisions import *
inputs = dict(CALL, long_run_vol=CALL["vol"], mean_reversion=1.0, vol_of_vol=0.0, correlation=0.0)
theirs = jax.jit(lambda spot: jg.heston(**inputs | {{"spot": spot}}))
expected = closed_form.vanilla(**CALL)["price"]
in_turn({ours_first}, lambda: jg.price(jg.heston, **inputs), lambda: theirs(100.0), expected)
"""
    uncached = os.environ | {"JAXGREEKS_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-c", script], env=uncached, check=True)

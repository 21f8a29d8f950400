"""The verbs among JAX's own transformations and arrays."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.engine import evaluate
from tests.engine.functions import CALL
from validation.oracles import closed_form

SPOTS = np.array([80.0, 100.0, 120.0])
EXPECTED = closed_form.vanilla(**CALL | {"spot": SPOTS})


def greeks_at(spot):
    return jg.greeks(jg.vanilla, **CALL | {"spot": spot})


@pytest.mark.slow
def test_jit_no_jit_and_vmap_agree(x64):
    with jax.disable_jit():
        unjitted = jax.vmap(greeks_at)(SPOTS)
    for got in (unjitted, jax.jit(greeks_at)(SPOTS), greeks_at(SPOTS)):
        chex.assert_trees_all_close(dict(got), EXPECTED, rtol=1e-11)


@pytest.mark.slow
def test_grad_through_a_verb_and_through_a_closure(x64):
    assert_allclose(jax.grad(lambda s: greeks_at(s).gamma.sum())(SPOTS), EXPECTED["speed"])
    assert jax.grad(lambda a: jg.greeks(lambda *, spot: a * spot**2, spot=3).delta)(1.0) == 6


def test_a_traced_bad_row_is_nan(x64):
    price = jax.jit(greeks_at)(np.array([80.0, -1.0, 120.0])).price
    assert_allclose(price, EXPECTED["price"] * [1, np.nan, 1])


@pytest.mark.slow
def test_float32_tracing_warns_once():
    evaluate._warn_of_float32.cache_clear()
    with pytest.warns(jg.AccuracyWarning, match="float32"):
        got = jax.jit(greeks_at)(SPOTS)
    jax.vmap(greeks_at)(SPOTS)
    assert got.delta.dtype == jnp.float32
    assert_allclose(got.delta, EXPECTED["delta"], rtol=1e-5)


def test_jax_arrays_stay_jax_arrays_with_x64_on(x64):
    delta = greeks_at(jnp.asarray(SPOTS)).delta
    assert isinstance(delta, jax.Array)
    assert_allclose(delta, EXPECTED["delta"], rtol=1e-12)


def test_importing_changes_no_setting_starts_no_backend_and_loads_no_table_library():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxgreeks
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"polars", "pandas", "rich", "click", "matplotlib", "dask"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
jaxgreeks.price(lambda *, spot: spot, spot=1)
assert not jax.config.jax_enable_x64
"""
    subprocess.run([sys.executable, "-c", script], check=True)

"""Several host devices must be asked for before JAX starts, so this runs in its own process."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxgreeks as jg
from jaxgreeks.engine import blocks
from tests.engine.functions import CALL, root_by_newton
from validation.oracles import closed_form


@pytest.mark.slow
def test_sharded_inputs_keep_their_sharding_and_their_numbers():
    subprocess.run([sys.executable, "-W", "error", "-m", "tests.engine.test_sharding"], check=True)


def check_mesh(axis_type):
    mesh = jax.make_mesh((4,), ("trades",), axis_types=(axis_type,))
    sharding = NamedSharding(mesh, PartitionSpec("trades"))
    # Enough rows that each device works through several blocks.
    spots, options = np.linspace(60, 140, 80_000), np.resize(["call", "put", "put"], 80_000)
    inputs = CALL | {"spot": spots, "option": options}
    got = jg.greeks(jg.vanilla, **inputs | {"spot": jax.device_put(spots, sharding)})
    for name, expected in closed_form.vanilla(**inputs).items():
        assert got[name].sharding.is_equivalent_to(sharding, 1)
        np.testing.assert_allclose(got[name], expected, rtol=1e-9, atol=1e-12)

    few = jax.device_put(spots[:8], sharding)
    delta = jg.grid(root_by_newton, vol=[1, 2, 3], spot=few).delta
    assert delta.sharding.is_equivalent_to(NamedSharding(mesh, PartitionSpec(None, "trades")), 2)
    np.testing.assert_allclose(delta, np.outer([1, 2, 3], 0.5 / np.sqrt(spots[:8])))

    def wrapped(**inputs):
        return jg.vanilla(**inputs)

    for spot in (few, spots[:8]):
        gamma = jg.greeks(wrapped, "gamma", **CALL | {"spot": spot}).gamma
        np.testing.assert_allclose(
            gamma, closed_form.vanilla(**CALL | {"spot": spots[:8]})["gamma"]
        )

    strikes = np.linspace(90, 110, 8)
    expected = closed_form.vanilla(**CALL | {"spot": spots[:8], "strike": strikes})["delta"]
    jitted = jax.jit(
        lambda s: jg.greeks(jg.vanilla, "delta", **CALL | {"spot": s, "strike": strikes})
    )
    np.testing.assert_allclose(jitted(few).delta, expected)

    by_past = jg.derivative(
        lambda spot, past: spot * past.sum(), "past", spot=few, past=jg.whole([1, 2])
    )
    assert by_past.sharding.is_equivalent_to(sharding, 2)
    np.testing.assert_allclose(by_past, np.c_[spots[:8], spots[:8]])

    bad = CALL | {"spot": jax.device_put(spots[:8] * np.r_[1, 1, -1, 1, 1, 1, 1, 1], sharding)}
    with pytest.raises(jg.InputError, match=r"spot\[2\] is -60"):
        jg.price(jg.vanilla, **bad)
    price = jg.price(jg.vanilla, errors="nan", **bad)
    assert price.sharding.is_equivalent_to(sharding, 1)
    assert np.flatnonzero(np.isnan(np.asarray(price))).tolist() == [2]


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    check_mesh(AxisType.Auto)
    check_mesh(AxisType.Explicit)
    third = jax.devices()[2]
    jg.price(jg.vanilla, **CALL)
    with jax.default_device(third):
        assert jg.diagnose(jg.vanilla, "price", **CALL)["device"] == third
        ran_on = []
        carry = blocks.Copier.run
        blocks.Copier.run = lambda self, *a: (
            ran_on.append(self._compiled(self._block)) or carry(self, *a)
        )
        jg.price(jg.vanilla, **CALL)
        assert [result.devices() for result in ran_on] == [{third}]
    on_third = CALL | {"spot": jax.device_put(np.ones(3), third)}
    assert jg.price(jg.vanilla, **on_third).devices() == {third}

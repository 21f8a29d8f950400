"""Inside the caller's `jax.shard_map`. Several devices need a process of their own."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL, MARKET, root_by_newton
from tests.products.suite import all_rows
from validation.oracles import closed_form

pytestmark = pytest.mark.usefixtures("x64")
ROWS = PartitionSpec("rows")
SPOTS, STRIKES = np.array([80.0, 95, 105, 130]), np.array([90.0, 100, 85, 120])
EXPECTED = closed_form.vanilla(**CALL | {"spot": SPOTS, "strike": STRIKES})
REST = {name: value for name, value in MARKET.items() if name not in ("spot", "strike")}


def sharded(fn, axis_type=AxisType.Auto, specs=ROWS, **options):
    mesh = jax.make_mesh((jax.device_count(),), ("rows",), (axis_type,))
    mapped = jax.shard_map(fn, mesh=mesh, in_specs=specs, out_specs=ROWS, **options)
    rows = NamedSharding(mesh, ROWS)
    return lambda *given: mapped(*(jax.device_put(x, rows) if np.ndim(x) else x for x in given))


def call(final, strike):
    return jnp.maximum(jnp.sum(final) - strike, 0)


def test_a_verb():
    def delta(spot, strike):
        return jg.greeks(jg.vanilla, "delta", option="call", spot=spot, strike=strike, **REST).delta

    assert_allclose(sharded(delta)(SPOTS, STRIKES), EXPECTED["delta"])
    assert_allclose(jax.jit(sharded(delta, AxisType.Explicit))(SPOTS, STRIKES), EXPECTED["delta"])


def test_a_loop_and_a_shard_that_is_closed_over():
    def delta(spot, size):
        def scaled(spot):
            return root_by_newton(spot=spot, vol=root_by_newton(spot=size[0], vol=1))

        return jg.derivative(scaled, "spot", spot=spot)

    sizes = np.repeat(STRIKES[:: 4 // jax.device_count()], 4 // jax.device_count())
    assert_allclose(sharded(delta)(SPOTS, sizes), 0.5 * np.sqrt(sizes / SPOTS))


def test_the_callers_own_derivatives():
    def price(spot, strike, vol):
        return jg.vanilla(option="call", spot=spot, strike=strike, **REST | {"vol": vol})

    def total(spot, vol):
        return sharded(price, specs=(ROWS, ROWS, PartitionSpec()))(spot, STRIKES, vol).sum()

    delta, vega = jax.jit(jax.grad(total, (0, 1)))(SPOTS, MARKET["vol"])
    assert_allclose(delta, EXPECTED["delta"])
    assert_allclose(vega, EXPECTED["vega"].sum())


@pytest.mark.slow
def test_the_callers_own_transformations_inside():
    def price(spot, strike):
        return jg.price(jg.vanilla, option="call", spot=spot, strike=strike, **REST)

    for outer in (jax.grad, jax.jacfwd):
        gamma = sharded(jax.vmap(outer(jax.grad(price))))
        assert_allclose(jax.jit(gamma)(SPOTS, STRIKES), EXPECTED["gamma"])
    assert_allclose(sharded(jax.vmap(jax.grad(price)))(SPOTS, STRIKES), EXPECTED["delta"])


@pytest.mark.slow
@pytest.mark.parametrize("check_vma", [True, False])
def test_every_verb(check_vma):
    curve = jg.Curve([0.5, 2], [MARKET["rate"]] * 2)

    def verbs(spot, strike, quote):
        inputs = CALL | {"spot": spot, "strike": strike, "rate": curve}
        no_vol = {name: value for name, value in inputs.items() if name != "vol"}
        searched = jg.implied_vol(lambda **given: jg.vanilla(**given), price=quote, **no_vol)
        return {
            "price": jg.price(jg.vanilla, **inputs),
            "theta": jg.greeks(jg.vanilla, "theta", **inputs).theta,
            "vanna": jg.derivative(jg.vanilla, ["spot", "vol"], **inputs),
            "gamma": jg.hessian(jg.vanilla, ["spot", "vol"], **inputs)[:, 0, 0],
            "vols": jnp.c_[jg.implied_vol(jg.vanilla, price=quote, **no_vol).vol, searched.vol],
            "buckets": jg.sensitivities(jg.vanilla, **inputs)["rate"][None],
            "forward": jg.Market(spot, 0.2, curve).forward(1.0),
        }

    found = jax.jit(sharded(verbs, check_vma=check_vma))(SPOTS, STRIKES, EXPECTED["price"])
    assert_allclose(found.pop("vols"), MARKET["vol"])
    assert_allclose(found.pop("buckets").sum(), EXPECTED["rho"].sum())
    assert_allclose(found.pop("forward"), SPOTS * np.exp(MARKET["rate"]))
    for name, values in found.items():
        assert_allclose(values, EXPECTED[name], err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("priced", "tolerance"),
    [
        (jg.european(call), 1e-7),
        (jg.early_exercise(call), 1e-3),
        (jg.monte_carlo(call, steps=1, paths=2**14), 3e-3),
    ],
    ids=["european", "early_exercise", "monte_carlo"],
)
def test_a_payoff(priced, tolerance):
    def both(spot, strike):
        # With no yield, a call is never exercised early.
        inputs = MARKET | {"spot": spot, "strike": strike, "div_yield": 0.0}
        return priced(**inputs), jg.greeks(priced, "delta", **inputs).delta

    expected = closed_form.vanilla(**CALL | {"spot": SPOTS, "strike": STRIKES, "div_yield": 0})
    price, delta = jax.jit(sharded(both))(SPOTS, STRIKES)
    assert_allclose(price, expected["price"], rtol=tolerance)
    assert_allclose(delta, expected["delta"], rtol=tolerance)


@pytest.mark.slow
def test_a_payoff_that_closes_over_a_shard():
    def one(spot, strike):
        priced = jg.european(lambda final: call(final, strike))
        return priced(spot=spot, **REST), jg.greeks(priced, "delta", spot=spot, **REST).delta

    price, delta = jax.jit(sharded(jax.vmap(one)))(SPOTS, STRIKES)
    assert_allclose([price, delta], [EXPECTED["price"], EXPECTED["delta"]], rtol=1e-7)


@pytest.mark.slow
def test_a_wrapper_that_closes_over_a_shard():
    def delta(spot, strike):
        def wrapper(spot):
            return jg.american(option="call", spot=spot, strike=strike, **REST | {"div_yield": 0})

        return jg.derivative(wrapper, "spot", spot=spot)

    expected = closed_form.vanilla(**CALL | {"spot": SPOTS, "strike": STRIKES, "div_yield": 0})
    assert_allclose(jax.jit(sharded(jax.vmap(delta)))(SPOTS, STRIKES), expected["delta"])


@pytest.mark.slow
@pytest.mark.parametrize("row", all_rows(), ids=lambda row: row.name)
def test_every_product_gives_what_it_gives_outside(row):
    inputs = {name: values[0] for name, values in row.inputs().items()}
    name = "spot" if "spot" in inputs else "forward"

    def both(level):
        given = inputs | {name: level}
        return row.product(**given), jg.derivative(row.product, name, **given)

    levels = inputs[name] * np.linspace(0.999, 1.001, 4)
    assert_allclose(jax.jit(sharded(both))(levels), jax.jit(both)(levels), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_on_several_devices():
    subprocess.run([sys.executable, "-W", "error", "-m", "tests.engine.test_shard_map"], check=True)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    test_a_verb()
    test_a_loop_and_a_shard_that_is_closed_over()
    test_the_callers_own_derivatives()
    test_the_callers_own_transformations_inside()
    test_every_verb(check_vma=True)
    test_a_payoff(jg.monte_carlo(call, steps=1, paths=2**14), 3e-3)
    test_a_payoff_that_closes_over_a_shard()

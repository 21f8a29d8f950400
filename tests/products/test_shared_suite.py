"""What every product must do. Rows are under rows/; see suite.py."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from jaxgreeks.arguments import Domain
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.products import PRODUCTS
from tests.products.suite import all_rows

ROWS = all_rows()


def on_one_worker(row, *values, id=None):
    """A product's tests share a process, and so its compiled kernels."""
    return pytest.param(row, *values, id=id or row.name, marks=pytest.mark.xdist_group(row.name))


every_product = pytest.mark.parametrize("row", [on_one_worker(row) for row in ROWS])


@functools.cache
def sample(row):
    inputs = row.inputs()
    return inputs, jg.greeks(row.product, **inputs)


def underlying(inputs):
    return "spot" if "spot" in inputs else "forward"


def assert_close(got, expected, tolerance, name=""):
    """Relative to each value, or to the typical one where a value is small."""
    floor = tolerance * np.mean(np.abs(expected))
    np.testing.assert_allclose(got, expected, rtol=tolerance, atol=floor, err_msg=name)


def split(row, inputs):
    """The continuous inputs and the choices."""
    arguments = schema_of(row.product).arguments
    numbers = {k: v for k, v in inputs.items() if isinstance(arguments[k].kind, Domain)}
    return numbers, {k: arguments[k].kind.encode(v) for k, v in inputs.items() if k not in numbers}


def test_every_product_has_a_row():
    hedges = ["stock", "future", "forward"]  # these have test_hedges.py
    assert sorted([*(row.name for row in ROWS), *hedges]) == sorted(PRODUCTS)


@pytest.mark.parametrize(
    ("row", "case"),
    [on_one_worker(r, c, id=f"{r.name}: {c['case']}") for r in ROWS for c in r.edge_cases()],
)
def test_edge_case(row, case):
    inputs = {name: np.full(row.rows, value) for name, value in case["inputs"].items()}
    got = jg.greeks(row.product, **inputs)
    for name, expected in case["expect"].items():
        np.testing.assert_allclose(got[name], expected, case["rtol"], case["atol"], err_msg=name)


@every_product
def test_price_is_within_no_arbitrage_bounds(row):
    inputs, g = sample(row)
    low, high = row.bounds(inputs)
    slack = row.tolerance * np.abs(inputs[underlying(inputs)])
    assert np.all(g.price >= np.maximum(low - slack, 0))
    assert np.all(g.price <= high + slack)


@pytest.mark.parametrize("row", [on_one_worker(row) for row in ROWS if row.obeys_pde])
def test_black_scholes_equation_and_its_derivative_by_spot(row):
    x, g = sample(row)
    s, r, variance = x[underlying(x)], x["rate"], x["vol"] ** 2
    carry = r - x.get("div_yield", r)
    rows = np.broadcast_to(row.obeys_pde(x), s.shape)
    theta = r * g.price - carry * s * g.delta - variance * s**2 * g.gamma / 2
    charm = (r - carry) * g.delta - (carry + variance) * s * g.gamma - variance * s**2 * g.speed / 2
    assert rows.any()
    assert_close(g.theta[rows], theta[rows], row.tolerance)
    assert_close(g.charm[rows], charm[rows], row.tolerance)


@every_product
@pytest.mark.parametrize("factor", [1e-6, 3e7])
def test_scaling_the_money_scales_the_price(row, factor):
    inputs, g = sample(row)
    scaled = jg.greeks(row.product, **inputs | {name: inputs[name] * factor for name in row.money})
    powers = {"price": 1, "delta": 0, "gamma": -1, "speed": -2, "vega": "vol" not in row.money}
    for name, power in powers.items():
        assert_close(scaled[name] / factor**power, g[name], row.tolerance, name)


@every_product
def test_a_row_depends_on_no_neighbour_and_no_batch_length(row):
    inputs, g = sample(row)
    others, keep = row.inputs(seed=1), row.rows // 2
    mixed = {k: np.concatenate([others[k][: keep + 3], v[:keep][::-1]]) for k, v in inputs.items()}
    for name, values in jg.greeks(row.product, **mixed).items():
        assert_close(values[::-1][:keep], g[name][:keep], 1e-12, name)


@every_product
def test_zero_and_tiny_expiry_and_vol_give_finite_greeks(row):
    inputs, _ = sample(row)
    small = np.resize([0, 1e-300, 1e-60, 1e-30, 1e-14, 1e-7], row.rows)
    for change in ({"expiry": small}, {"vol": small}, {"expiry": small, "vol": small[::-1]}):
        chex.assert_tree_all_finite(jg.greeks(row.product, **inputs | change))


@pytest.mark.slow
@every_product
def test_bare_under_jit_vmap_and_both_modes_of_differentiation(row, x64):
    inputs, g = sample(row)
    numbers, choices = split(row, inputs)
    # The first two rows have no time and no vol left.
    numbers["expiry"] = np.concatenate([[0], numbers["expiry"][1:]])
    numbers["vol"] = np.concatenate([numbers["vol"][:1], [0], numbers["vol"][2:]])

    def both_modes(numbers, choices):
        def price(x):
            return row.product(**x, **choices)

        return jax.value_and_grad(price)(numbers), jax.jacfwd(price)(numbers)

    (price, reverse), forward = jax.jit(jax.vmap(both_modes))(numbers, choices)
    chex.assert_tree_all_finite((price, reverse, forward))
    for name in numbers:
        assert_close(forward[name], reverse[name], row.tolerance, name)
    assert_close(price[2:], g.price[2:], row.tolerance)
    assert_close(reverse[underlying(inputs)][2:], g.delta[2:], row.tolerance)
    assert_close(reverse["vol"][2:], g.vega[2:], row.tolerance)


@pytest.mark.slow
@every_product
def test_without_jit_on_whole_arrays(row, x64):
    inputs, g = sample(row)
    assert_close(row.product(**inputs), g.price, row.tolerance)


@pytest.mark.slow
@every_product
def test_the_greeks_lower_for_cuda(row, x64):
    numbers, choices = split(row, sample(row)[0])
    kernel = jax.jit(lambda inputs: jg.greeks(row.product, **inputs).tree_flatten()[0])
    exported = jax.export.export(kernel, platforms=["cuda"])(numbers | choices)
    assert exported.platforms == ("cuda",)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [
        ((row.rows,), jnp.float64)
    ] * len(sample(row)[1])


@every_product
def test_bad_input_is_named_or_left_nan(row):
    inputs, g = sample(row)
    inputs = inputs | {"vol": np.where(np.arange(row.rows) == 3, -0.2, inputs["vol"])}
    with pytest.raises(jg.InputError, match=r"vol\[3\] is -0.2, but must be"):
        jg.greeks(row.product, **inputs)
    price = jg.greeks(row.product, errors="nan", **inputs).price
    assert np.isnan(price[3])
    assert_close(np.delete(price, 3), np.delete(g.price, 3), 1e-12)

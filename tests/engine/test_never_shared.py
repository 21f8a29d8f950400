"""A kernel is made from what its key was made from, and serves no function that differs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import mlir
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.engine import kernel


def with_slope(slope):
    """The identity, with `slope()` for its derivative."""
    same = jax.custom_jvp(lambda x: x)
    same.defjvps(lambda tangent, *_: slope() * tangent)
    return same


def with_reverse_slope(slope):
    same = jax.custom_vjp(lambda x: x)
    same.defvjp(lambda x: (x, None), lambda _, tangent: (slope() * tangent,))
    return same


def with_kept_slope(slope):
    same = jax.custom_vjp(lambda x: x)
    same.defvjp(lambda x: (x, slope()), lambda kept, tangent: (kept * tangent,))
    return same


def in_a_loop(step):
    return lambda x: lax.scan(lambda y, _: (step(y), None), x, length=1)[0]


# From an array, a function whose slope is the array's sum.
READERS = {
    "jitted": lambda w: jax.jit(lambda x: jnp.sum(w * x)),
    "no axes": lambda w: jax.jit(lambda x: w[0, ...] * x * 6),
    "in a loop": lambda w: in_a_loop(jax.jit(lambda x: jnp.sum(w * x))),
    "forward rule": lambda w: with_slope(lambda: jnp.sum(w)),
    "reverse rule": lambda w: with_reverse_slope(lambda: jnp.sum(w)),
    "reverse rule, in Python": lambda w: with_reverse_slope(lambda: float(w.sum())),
    "reverse rule's residual": lambda w: with_kept_slope(lambda: jnp.sum(w)),
}


@pytest.fixture
def forget(tmp_path, monkeypatch):
    """Call this to keep only what is on disk."""
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", str(tmp_path))
    kernel.kernel_for.cache_clear()
    return kernel.kernel_for.cache_clear


@pytest.mark.parametrize("reader", READERS)
def test_an_array_that_is_changed_spoils_no_kernel_for_its_old_content(reader, forget):
    def made(weights):
        read = READERS[reader](weights)
        return jax.jit(lambda *, spot: read(spot))

    weights = np.array([1.0, 2.0, 3.0])
    first = made(weights)
    jg.price(first, spot=10)
    weights *= 10
    assert jg.derivative(first, "spot", spot=10) == 6  # it is frozen
    assert jg.derivative(made(weights), "spot", spot=10) == 60
    assert jg.derivative(made(weights / 10), "spot", spot=10) == 6
    forget()
    assert jg.derivative(made(weights / 10), "spot", spot=10) == 6


@pytest.mark.parametrize("reader", ["jitted", "reverse rule, in Python"])
def test_nor_one_that_is_compiled_later_for_another_size(reader, forget):
    def totals(weights, rows):
        read = READERS[reader](weights)
        inputs = {"spot": 10, "size": np.ones(rows)}
        return jg.sensitivities(lambda spot, size: size * read(spot), **inputs)["spot"]

    weights = np.array([1.0, 2.0, 3.0])
    assert totals(weights, 2) == 12
    weights *= 10
    assert totals(weights / 10, 2000) == 12_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "maker", [jg.european, functools.partial(jg.monte_carlo, steps=1, paths=2**14)]
)
def test_nor_a_payoffs(maker, forget):
    def made(weights):
        return maker(jax.jit(lambda final: jnp.sum(weights * final)))

    market, weights = {"spot": 100, "expiry": 1, "vol": 0.01, "rate": 0}, np.array([1.0, 2.0, 3.0])
    assert_allclose(jg.price(made(weights), **market), 600, rtol=1e-6)
    weights *= 10
    assert_allclose(jg.derivative(made(weights / 10), "spot", **market), 6, rtol=1e-5)
    assert_allclose(jg.derivative(made(weights), "spot", **market), 60, rtol=1e-5)


@pytest.mark.slow
def test_nor_an_implied_vols_derivative(forget):
    def made(weights):
        priced = jax.jit(lambda *, vol: jnp.sum(weights * vol))
        return jax.jit(lambda *, quote: jg.implied_vol(priced, price=quote).vol)

    weights = np.array([1.0, 2.0, 3.0])
    first = made(weights)
    assert_allclose(jg.price(first, quote=3), 0.5)
    weights *= 10
    jg.derivative(first, "quote", quote=3)
    assert_allclose(jg.derivative(made(weights / 10), "quote", quote=3), 1 / 6)


def test_a_rule_is_known_by_which_tangent_it_reads():
    def slopes(rule):
        product = jax.custom_jvp(lambda x, y: x * y)
        product.defjvp(lambda at, along: (at[0] * at[1], rule(*at, *along)))
        return jg.derivative(lambda a, b: product(a, b), "a", a=2, b=3)

    assert slopes(lambda x, y, dx, dy: dx * y) == 3
    assert slopes(lambda x, y, dx, dy: x * dy) == 0


def called_back(callback):
    return jg.price(
        lambda spot: jax.pure_callback(callback, spot, spot, vmap_method="sequential"), spot=1
    )


def test_callbacks_are_shared_only_if_they_read_the_same_places():
    def in_a_module(size):
        return eval("lambda x: size * x", {"size": size, "__name__": "pricing"})

    def in_a_series(index):
        sizes = pd.Series([2.0, 3.0], index)
        return lambda x: sizes["a"] * np.asarray(x)

    assert [called_back(in_a_module(size)) for size in (2, 3)] == [2, 3]
    assert [called_back(in_a_series(list(index))) for index in ("ab", "ba")] == [2, 3]
    for reading in (lambda w: lambda x: w[0] * x, lambda w: functools.partial(np.dot, w[0, ...])):
        sizes = np.array([2.0])
        assert called_back(reading(sizes)) == 2
        sizes *= 10
        assert called_back(reading(sizes / 10)) == 2


@pytest.mark.parametrize("where", ["around the verb", "around a jitted one", "in the function"])
def test_a_setting_that_changes_what_is_compiled(where):
    def drawn(*, spot):
        return spot * jax.random.uniform(jax.random.key(0), (4,))[1]

    def inside(is_on, *, spot):
        with jax.threefry_partitionable(is_on):
            return drawn(spot=spot)

    jitted, found, expected = jax.jit(drawn), [], []
    for is_on in (True, False):
        if where == "in the function":
            found.append(jg.price(functools.partial(inside, is_on), spot=1))
        with jax.threefry_partitionable(is_on), jax.enable_x64(True):
            expected.append(float(drawn(spot=1.0)))
            if where != "in the function":
                found.append(jg.price(drawn if where == "around the verb" else jitted, spot=1))
    assert found == expected
    assert expected[0] != expected[1]


def test_a_root_is_known_by_its_tangent_solve(compilations):
    def slope(factor):
        def root(*, spot):
            return lax.custom_root(
                lambda x: x * x - spot,
                spot,
                lambda f, x: jnp.sqrt(spot),
                lambda g, y: factor * y / g(1.0),
            )

        return jg.derivative(root, "spot", spot=4)

    assert [slope(2.0), slope(3.0), slope(2.0)] == [0.5, 0.75, 0.5]
    assert len(compilations) == 2


def test_a_users_own_primitive_is_not_known_by_its_name():
    def scaled(factor):
        scale = Primitive("scale")
        scale.def_abstract_eval(lambda x: x)
        mlir.register_lowering(scale, mlir.lower_fun(lambda x: factor * x, multiple_results=False))
        return jg.price(lambda spot: spot * scale.bind(1.0), spot=1)

    assert [scaled(2), scaled(3)] == [2, 3]


def test_python_that_jax_runs_later_is_not_shared():
    scale = [2.0]
    same = jax.custom_batching.custom_vmap(lambda x: x)
    same.def_vmap(lambda _, is_mapped, x: (scale[0] * x, is_mapped[0]))

    def mapped(*, spot):
        return same(spot)

    for scale[0] in (2.0, 3.0):
        assert_allclose(jg.price(mapped, spot=np.ones(100)), scale[0])


@pytest.mark.parametrize(
    "step",
    [
        lambda x: jax.random.normal(jax.random.key(0), (3,)) @ x,
        lambda x: jnp.interp(x[0], np.arange(3.0), jnp.sort(x)),
        lambda x: jnp.einsum("i,j->", x, jnp.linalg.solve(jnp.diag(x), x)),
        lambda x: x.at[jnp.argmax(x)].add(1).cumsum()[jnp.searchsorted(x, 1.0)],
        lambda x: jnp.fft.fft(jnp.convolve(x, x)).real.sum(),
        lambda x: jax.nn.relu(x).sum() + jax.scipy.stats.norm.logcdf(x[0]),
        jax.checkpoint(jnp.prod, policy=jax.checkpoint_policies.dots_saveable),
    ],
)
def test_what_jax_itself_does_is_kept_on_disk(step):
    found = jg.diagnose(lambda spot: step(spot * np.arange(1.0, 4)), "price", spot=1)
    assert found["cache"]

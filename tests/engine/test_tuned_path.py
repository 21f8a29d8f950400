import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax
from jax.scipy.special import ndtr
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks import threads
from jaxgreeks.compiler import xla
from jaxgreeks.compiler.cpu import one_loop, tuning
from jaxgreeks.compiler.cpu.straight_line import StraightLine
from jaxgreeks.engine import kernel
from tests.engine.functions import CALL, forward
from tests.products.rows.black_scholes import draw_barrier
from tests.products.suite import draw_vanilla
from validation.oracles import closed_form


def awkward(*, spot, vol):
    return jnp.log(spot) * ndtr(vol) + jnp.exp(800 * vol) - 1 / spot


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgreeks.AccuracyWarning")
@pytest.mark.parametrize(
    ("fn", "inputs"),
    [
        (jg.barrier, draw_barrier(np.random.default_rng(0), 300)),
        (awkward, {"spot": np.c_[[-1, 0, 1e-3, 2]], "vol": np.array([-1, 0, 0.01, 1])}),
        (lambda *, spot: lax.erf(spot), {"spot": np.r_[np.linspace(-6, 6, 241), 1e-200, 1e300]}),
    ],
    ids=["barrier", "NaN and infinity", "erf"],
)
def test_the_cpu_tuning_changes_no_result(fn, inputs, kernels, monkeypatch):
    tuned = jg.greeks(fn, **inputs)
    assert kernels.popitem()[1].sizes == tuning.ONE_LOOP_SIZES
    monkeypatch.setattr(one_loop, "is_faithful", lambda: False)
    monkeypatch.setattr(tuning, "compile_tuned", lambda lowered, *_, **__: lowered.compile())
    for name, plain in jg.greeks(fn, **inputs).items():
        typical = np.median(np.abs(plain[np.isfinite(plain)]))
        assert_allclose(tuned[name], plain, rtol=1e-11, atol=1e-12 * typical, err_msg=name)


@pytest.mark.parametrize("rows", [1, tuning.STREAM_SIZES[0]])
def test_arithmetic_keeps_the_order_that_avoids_overflow(rows):
    a = np.full(rows, 1e200)
    assert_allclose(jg.price(lambda *, a, b: a * b * a, a=a, b=1e-200), 1e200)
    assert_allclose(jg.price(lambda *, a: a * 1e-200 * 1e-200, a=a), 1e-200)


@pytest.mark.slow
@pytest.mark.parametrize("product", [jg.vanilla, jg.american], ids=["one loop", "a few loops"])
def test_no_rsqrt_is_left_to_stop_a_loop_from_vectorising(product, kernels, monkeypatch):
    programs, compile_tuned = [], tuning.compile_tuned

    def record(*args, **kwargs):
        programs.append(compile_tuned(*args, **kwargs))
        return programs[-1]

    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")
    monkeypatch.setattr(tuning, "compile_tuned", record)
    jg.price(product, **CALL | {"strike": np.linspace(90, 110, 9)})
    text = "".join(program.as_text() for program in programs)
    assert " sqrt(" in text
    assert " rsqrt(" not in text


def test_our_erf_keeps_relative_accuracy():
    x = np.r_[np.linspace(-6, 6, 241), np.geomspace(1e-200, 1, 50)]
    assert_allclose(jg.price(lambda *, x: lax.erf(x), x=x), scipy.special.erf(x), rtol=1e-15)


def textbook(*, spot, strike, expiry, vol, rate, div_yield, option):
    width = vol * jnp.sqrt(expiry)
    d1 = (jnp.log(spot / strike) + (rate - div_yield) * expiry) / width + width / 2
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    return option * (asset * ndtr(option * d1) - cash * ndtr(option * (d1 - width)))


@pytest.mark.parametrize(
    ("fn", "inputs"),
    [
        (jg.barrier, draw_barrier(np.random.default_rng(0), 1)),
        (textbook, CALL | {"option": 1.0}),
    ],
    ids=["barrier", "a user's formula"],
)
def test_all_13_outputs_fit_one_loop(fn, inputs, kernels, x64):
    jg.greeks(fn, **inputs)
    assert kernels.popitem()[1].compiled(tuning.ONE_LOOP_SIZES[0]).as_text().count(" reduce(") == 1


def test_outputs_too_many_for_one_loop_are_shared_out(kernels, monkeypatch, x64):
    jg.greeks(jg.vanilla, **CALL)
    whole = StraightLine(kernels.popitem()[1].program.traced)
    monkeypatch.setattr(one_loop, "MOST_STEPS", len(whole.needed_for(whole.outputs)) - 100)
    chex.assert_trees_all_close(dict(jg.greeks(jg.vanilla, **CALL)), closed_form.vanilla(**CALL))
    assert kernels.popitem()[1].compiled(tuning.ONE_LOOP_SIZES[0]).as_text().count(" reduce(") > 1


def test_an_option_that_xla_rejects_is_left_out(kernels, monkeypatch):
    monkeypatch.setattr(xla, "WIDE_VECTORS", {"xla_cpu_no_such_option": 1})
    assert jg.price(forward, spot=3, strike=1, expiry=1, rate=0) == 2


def test_many_lengths_compile_a_few_sizes(kernels):
    def product(*, spot, strike):
        return spot * strike

    def run(lengths):
        for n in lengths:
            spot = np.arange(float(n))
            assert_allclose(jg.greeks(product, spot=spot, strike=3).price, 3 * spot)

    run([1, 100])
    run([*range(2, 60), *(size + extra for size in tuning.ONE_LOOP_SIZES for extra in (-1, 0, 1))])
    assert len(kernels.popitem()[1]._compiled) == 3
    assert not kernels


def test_fewer_greeks_take_fewer_steps(kernels, x64):
    for which in ("price", ["price", "delta"], None):
        jg.greeks(jg.vanilla, which, **CALL)
    programs = [StraightLine(made.program.traced) for made in kernels.values()]
    price, delta, everything = (len(p.needed_for(p.outputs)) for p in programs)
    assert price < delta < everything / 2


def test_blocks_cross_the_rows_of_a_broadcast_at_any_point():
    rng = np.random.default_rng(1)
    a, b, c = rng.random((7, 1, 1)), rng.random((131, 1)), rng.random(53)[::-1]
    got = jg.price(lambda *, a, b, c: a + 10 * b + 100 * c, a=a, b=b, c=c)
    assert_allclose(got, a + 10 * b + 100 * c, rtol=1e-15)


def test_working_memory_does_not_grow_with_the_batch():
    def beyond_the_result(n):
        spot, strike = np.linspace(50, 150, n), np.c_[[90.0, 110.0]]
        tracemalloc.start()
        result = jg.price(forward, spot=spot, strike=strike, expiry=1, rate=0.1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    beyond_the_result(100_000)
    a_block_of_both = 2 * 8 * tuning.STREAM_SIZES[-1]
    assert beyond_the_result(4_000_000) < 1_000_000 + a_block_of_both * threads.cores()


def test_work_that_is_the_same_along_an_axis_is_shared(kernels):
    nodes = np.linspace(0, 1, 4000)

    def heavy(*, strike, expiry):
        return strike**2 * jnp.mean(jnp.exp(-expiry * nodes))

    strike, expiry = np.linspace(1, 2, 150), np.array([0.5, 1.0, 2.0])
    got = jg.grid(heavy, ["dual_delta", "theta"], strike=strike, expiry=expiry)
    decay = np.exp(-np.outer(expiry, nodes))
    assert_allclose(got.dual_delta, np.outer(2 * strike, decay.mean(axis=1)))
    assert_allclose(got.theta, np.outer(strike**2, (decay * nodes).mean(axis=1)))
    assert [shared for _, shared in kernels] == [{1}]


@pytest.mark.slow
def test_sharing_takes_fewer_rows_where_each_has_large_arrays(kernels):
    nodes = np.linspace(0, 1, tuning.SHARING_ELEMENTS // 4)

    def wide(*, strike, expiry):
        weights = expiry * nodes
        for _ in range(8):
            weights = jnp.cos(weights)
        return jnp.mean(jnp.abs(weights - strike))

    strike = np.linspace(0, 1, 67)
    got = jg.price(wide, strike=strike, expiry=2.0)
    with jax.enable_x64(True):
        assert_allclose(got, [wide(strike=one, expiry=2.0) for one in strike])
    assert [(made.shared, made.sizes) for made in kernels.values()] == [({1}, (4,))]


@pytest.mark.slow
def test_calls_from_several_threads():
    def fresh(**inputs):
        return jg.vanilla(**inputs)

    batches = [draw_vanilla(np.random.default_rng(n), n) for n in [5, 900, 40_000, 70_000] * 3]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda x: jg.greeks(fresh, ["price", "gamma"], **x), batches))
    for inputs, got in zip(batches, results, strict=True):
        assert_allclose(got.gamma, closed_form.vanilla(**inputs)["gamma"], rtol=1e-9)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_the_accelerator_kernel_lowers_for_cuda_and_gives_the_same_numbers(kernels, x64):
    expected = jg.greeks(jg.vanilla, **CALL)
    program, _ = kernels.popitem()[0]
    plain = kernel.Kernel(program, SimpleNamespace(platform="gpu", id=0), frozenset())
    plain.device = jax.devices()[0]
    block = jax.ShapeDtypeStruct((len(program.columns), plain.sizes[-1]), np.float64)
    assert jax.export.export(jax.jit(plain.block), platforms=["cuda"])(block).platforms == ("cuda",)
    got = plain.compiled(1)(np.c_[list((CALL | {"option": 1.0}).values())])
    assert_allclose(got[:, 0], list(expected.values()), rtol=1e-12)

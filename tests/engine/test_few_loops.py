"""Long contracts with arrays or loops inside, against plain `vmap` of the same function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import ndtr
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.compiler import xla
from jaxgreeks.compiler.cpu import few_loops, tuning
from jaxgreeks.compiler.cpu.narrowed import Narrowed
from jaxgreeks.numerics import complex_plane

NODES = np.linspace(0.1, 1, 12)


@pytest.fixture(autouse=True)
def however_short(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_LOOPS_STEPS", 0)


def arrays(*, spot, vol):
    table = ndtr(spot * NODES[:, None] - vol * NODES[:3]).T.reshape(4, 9)
    picked = jnp.sort(table[1])[(4 * vol).astype(int)] + jnp.interp(vol, NODES, spot * NODES**2)
    fixed = jnp.cos(jnp.arange(5.0) * 2 + 1) ** 2 / 3 - 1
    nothing = jnp.exp(spot * jnp.zeros(0)).sum().sum().sum()
    long = sum(jnp.cos(x * np.linspace(0, 1, 64)).sum() for x in (spot, vol))
    return long + picked + (table @ table.T).trace() + table.sum(0).max() + fixed.sum() + nothing


def complex_numbers(*, spot, vol):
    z = complex_plane.stored(lax.complex(spot * NODES, vol))
    w = jnp.where(vol < NODES, z**3, z.conj() - 2j) * (spot + 1j)
    return jnp.sum(jnp.exp(-w[2:] / 50).imag) + jnp.sum(w**-1).real


def two_rows(*, spot, vol):
    def chosen(test, both):
        return jnp.where(test, both[0], both[1])

    both = jnp.sin(np.array([[1.0], [-2.0]]) * spot + NODES * vol)
    bent = jnp.where(both > 0, both**3, 2) * jnp.cumsum(both, 1)
    spun = lax.complex(both, bent) * (vol + 1j)
    narrowed = chosen(spot > 2, bent) * chosen(vol > 0.5, bent) + chosen(spot > 2, spun).imag
    # These look much the same, and are not.
    others = chosen(vol > NODES, both) + jnp.where(spot > 2, both[1], both[0])
    others += jnp.where(spot > 2, both[0], bent[1]) + chosen(spot > 2, both[:, ::-1])
    return (narrowed + others) @ NODES + jnp.where(spot > 2, both[0, :3], both[1, :3]).sum()


def loops(*, spot, vol):
    def halve(x):
        return lax.while_loop(lambda x: x > vol, lambda x: x / 2 + jnp.sin(x) * x * vol / 9, x)

    def step(total, node):
        return total * jnp.tanh(node * spot + vol) + node * node * vol, total

    total, earlier = lax.scan(step, spot, NODES)
    chosen = lax.cond(spot > 2, lambda: jnp.log(spot) * vol, lambda: spot**3)
    return halve(9 * spot) + jax.vmap(halve)(spot * NODES).sum() + total + earlier[3] + chosen


def plainly(fn, spot, vol):
    def outputs(spot, vol):
        return jax.jvp(lambda spot: fn(spot=spot, vol=vol), (spot,), (1.0,))

    with jax.enable_x64(True):
        return np.array(jax.jit(jax.vmap(outputs))(spot, vol))


def test_a_row_that_is_not_chosen_is_not_made():
    def chosen(x):
        both = jnp.exp(np.array([[1.0], [2.0]]) * x * NODES)
        return jnp.where(x > 0, both[0], both[1])

    program = Narrowed(jax.make_jaxpr(chosen)(1.0))
    steps = [program.steps[n] for n in program.needed_for(program.outputs)]
    assert [step.aval.shape for step in steps if step.name == "exp"] == [NODES.shape]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:two_rows adds up")  # it does jump at many nodes
@pytest.mark.parametrize("fn", [arrays, complex_numbers, two_rows, loops])
def test_one_contract_and_batches_of_any_length_agree_with_vmap(fn, kernels):
    spot, vol = np.random.default_rng(0).uniform([1, 0.1], [3, 0.9], (2600, 2)).T
    # Real rows that look like padding.
    spot[60:131], vol[60:131] = spot[0], vol[0]
    # `stored` has no reverse mode.
    which = ["price"] if fn is complex_numbers else ["price", "delta"]
    expected = plainly(fn, spot, vol)[: len(which)]
    for rows in (1, 5, 131, 2600):
        got = jg.greeks(fn, which, spot=spot[:rows], vol=vol[:rows])
        assert_allclose(list(got.values()), expected[:, :rows], rtol=1e-11, atol=1e-13)
    (kernel,) = kernels.values()
    assert kernel.lanes
    assert len(kernel._compiled) == (1 if fn in (complex_numbers, two_rows) else 2)


def test_shared_work_and_derivatives_by_a_whole_input(kernels):
    def heavy(*, strike, expiry, weights):
        decay = jnp.outer(NODES, np.linspace(0, 1, 100)) * expiry
        for _ in range(5):
            decay = jnp.cos(decay)
        return strike**2 * (weights @ decay.mean(axis=1))

    strike, decay = np.linspace(1, 2, 70), np.outer(NODES, np.linspace(0, 1, 100)) * 0.5
    for _ in range(5):
        decay = np.cos(decay)
    inputs = {"strike": strike, "expiry": 0.5, "weights": jg.whole(NODES)}
    slopes = np.outer(strike**2, decay.mean(axis=1))
    assert_allclose(jg.price(heavy, **inputs), slopes @ NODES)
    assert_allclose(jg.derivative(heavy, "weights", **inputs), slopes)
    assert [(made.shared, bool(made.lanes)) for made in kernels.values()] == [
        ({1}, True),
        (set(), True),
    ]


def test_a_chain_that_many_sums_read_is_compiled_once(kernels, x64):
    def fanning_out(*, spot):
        x = spot * NODES
        for _ in range(20):
            x = jnp.floor(x) + x * x / 9
        return sum(jnp.sum(x * (NODES + i)) ** 2 for i in range(10))

    jg.price(fanning_out, spot=1.0)
    (compiled,) = kernels.popitem()[1]._compiled.values()
    assert compiled.as_text().count(" floor(") == 20


def test_arithmetic_in_a_small_loop_keeps_the_order_that_avoids_overflow(kernels):
    def repeated(*, a, b):
        return lax.while_loop(lambda x: x >= a, lambda x: x * b * x * b * x * b * x * b * x / 2, a)

    assert_allclose(jg.price(repeated, a=1e200, b=1e-200), 5e199)
    assert kernels.popitem()[1].lanes


def test_an_xla_that_would_fold_a_reducer_is_given_none(kernels, monkeypatch):
    monkeypatch.setattr(xla, "KEEP_REDUCERS_ANYWHERE", xla.KEEP_REDUCER)
    monkeypatch.setattr(few_loops, "_options_hold", few_loops._options_hold.__wrapped__)
    assert_allclose(jg.price(lambda *, spot: jnp.sum(spot * NODES), spot=2), 2 * NODES.sum())
    assert not kernels.popitem()[1].lanes


def test_random_keys_and_effects_are_left_to_vmap(kernels):
    seen = []

    def drawing(*, spot):
        return spot * jax.random.uniform(jax.random.key(0), (3,), minval=1, maxval=1).sum()

    def telling(*, spot):
        jax.debug.callback(seen.append, spot)
        return jnp.sum(spot * np.ones(3))

    assert [jg.price(fn, spot=2) for fn in (drawing, telling)] == [6, 6]
    jax.effects_barrier()
    assert list(map(float, seen)) == [2]
    assert not any(made.lanes for made in kernels.values())

"""A verb gives what a direct call would give now, whatever the function reads."""

import dataclasses
import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL
from validation.oracles import closed_form


@dataclasses.dataclass(slots=True)
class Slotted:
    size: float


def in_pandas():
    frame = pd.DataFrame({"size": [2.0]})
    return lambda: frame["size"].iloc[0], lambda: frame.__setitem__("size", 3.0)


def in_polars():
    frame = pl.DataFrame({"size": [2.0]})
    return lambda: frame["size"][0], lambda: frame.__setitem__((0, "size"), 3.0)


def in_a_class():
    owner = type("Owner", (), {"size": 2.0})
    return lambda: owner.size, lambda: setattr(owner, "size", 3.0)


def in_slots():
    owner = Slotted(2.0)
    return lambda: owner.size, lambda: setattr(owner, "size", 3.0)


def in_a_module():
    owner = types.ModuleType("settings")
    owner.size = 2.0
    return lambda: owner.size, lambda: setattr(owner, "size", 3.0)


def in_a_long_list():
    sizes = [2.0] * 1000
    return lambda: sizes[700], lambda: sizes.__setitem__(700, 3.0)


def in_a_large_array():
    sizes = np.full(100_000, 2.0)
    return lambda: jnp.max(sizes), lambda: sizes.__setitem__(70_000, 3.0)


@pytest.mark.parametrize(
    "place",
    [in_pandas, in_polars, in_a_class, in_slots, in_a_module, in_a_long_list, in_a_large_array],
)
def test_a_change_anywhere_is_seen(place):
    size, change = place()

    def position(*, spot):
        return size() * spot

    assert jg.greeks(position, spot=10).delta == 2
    change()
    assert jg.greeks(position, spot=10).delta == 3


def test_a_change_in_an_argument_or_a_default_is_seen():
    class Rates:
        level = 0.1

        def __call__(self, time):
            return self.level * time

    def interest(*, expiry, curve, size=1.0):
        return size * curve(expiry)

    curve = Rates()
    part = functools.partial(interest, size=1.0)
    assert jg.price(part, expiry=2, curve=curve) == 0.2
    curve.level, part.keywords["size"] = 0.3, 10.0
    assert jg.price(part, expiry=2, curve=curve) == 6
    assert jg.derivative(part, ["size", "expiry"], expiry=2, curve=curve) == 0.3
    assert jg.derivative(part, "expiry", expiry=2, curve=curve) == 3


SIZE = 1.0


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: jg.european(lambda final: SIZE * final),
        lambda: jg.monte_carlo(lambda path: SIZE * path[-1], steps=1, paths=2**14),
    ],
    ids=["european", "monte_carlo"],
)
def test_a_payoff_that_reads_a_global(make, monkeypatch, compilations):
    market = {"spot": 100, "expiry": 1, "vol": 0.01, "rate": 0.05}
    priced = make()
    assert jg.price(priced, **market) == pytest.approx(100, rel=1e-6)
    assert jg.price(make(), **market) == pytest.approx(100, rel=1e-6)
    assert len(compilations) == 1
    monkeypatch.setitem(globals(), "SIZE", 3.0)
    assert jg.price(priced, **market) == pytest.approx(300, rel=1e-6)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_changed_custom_derivative_is_seen(mode):
    def with_slope(slope):
        same = (jax.custom_jvp if mode == "forward" else jax.custom_vjp)(lambda x: x)
        if mode == "forward":
            same.defjvps(lambda tangent, *_: slope * tangent)
        else:
            same.defvjp(lambda x: (x, None), lambda _, tangent: (slope * tangent,))
        return jg.derivative(lambda *, spot: same(spot), "spot", spot=1)

    assert [with_slope(2.0), with_slope(3.0)] == [2, 3]


def test_a_custom_derivative_that_closes_over_an_input():
    scale = [1.0]

    def payout(*, spot, size):
        scaled = jax.custom_jvp(lambda x: size * x)
        scaled.defjvps(lambda tangent, *_: scale[0] * size * tangent)
        return scaled(spot)

    assert_allclose(jg.greeks(payout, "delta", spot=2, size=[5, 6]).delta, [5, 6])
    scale[0] = 2.0
    assert_allclose(jg.greeks(payout, "delta", spot=2, size=[5, 6]).delta, [10, 12])


def test_a_cell_run_again_or_a_new_array_compiles_nothing(compilations):
    def cell(weights):
        def basket(*, spot):
            return jnp.sum(weights * spot**2) + jax.nn.softplus(spot)

        return jg.greeks(basket, "gamma", spot=100).gamma

    assert_allclose([cell(np.array([1.0, 2.0])), cell(np.array([4.0, 5.0]))], [6, 18])
    assert compilations == ["basket"]


def test_a_function_is_traced_once_a_call_and_a_jitted_one_once_for_all():
    traces = []

    def spread(*, strike, **rest):
        traces.append(strike)
        return jg.vanilla(strike=strike, **rest) - jg.vanilla(strike=strike + 10, **rest)

    near, far = (closed_form.vanilla(**CALL | {"strike": k})["delta"] for k in (95.0, 105.0))
    for fn, expected in ((spread, 3), (jax.jit(spread), 1)):
        traces.clear()
        for _ in range(3):
            assert jg.greeks(fn, "delta", **CALL | {"option": 1}).delta == pytest.approx(near - far)
        assert len(traces) == expected

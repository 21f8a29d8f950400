"""What the tables of rules make of a primitive, and what a method's mark tells the engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from scipy.stats import norm

import jaxgreeks as jg
from jaxgreeks.compiler.marks import accuracy, implicit
from jaxgreeks.compiler.marks.method import FORMULA, method_of
from jaxgreeks.methods.grid.solve import GRID
from jaxgreeks.methods.simulation.model import SIMULATION

STEP = Primitive("step_of_a_user")
STEP.def_abstract_eval(lambda x: x)
mlir.register_lowering(STEP, mlir.lower_fun(lambda x: (x > 0).astype(x.dtype), False))
ad.defjvp(STEP, lambda tangent, x: 0 * tangent)
batching.defvectorized(STEP)
MARKET = {"spot": 100.0, "vol": 0.2, "rate": 0.0}


def test_a_primitive_that_is_not_known_is_not_taken_to_be_smooth():
    digital = jg.monte_carlo(lambda path: STEP.bind(path[-1] - 100), paths=2**14)
    found = jg.greeks(digital, "delta", dates=[1.0], **MARKET)
    assert found.delta == pytest.approx(norm.pdf(0.1) / 20, abs=5 * found.stderr.delta)
    assert found.stderr.delta < 1e-3


def test_a_term_that_moves_an_unknown_primitive_is_refused():
    digital = jg.monte_carlo(lambda path, strike: STEP.bind(path[-1] - strike))
    with pytest.raises(jg.InputError, match="`step_of_a_user` cannot be smoothed"):
        jg.derivative(digital, "strike", strike=100, dates=[1.0], **MARKET)


def solved(spot):
    terms = {"option": "put", "strike": 100.0, "expiry": 1.0, "dates": np.array([0.5, 1.0])}
    return jg.american(**terms, **MARKET | {"spot": spot})


def simulated(spot):
    return jg.monte_carlo(jnp.mean, steps=2)(expiry=1.0, **MARKET | {"spot": spot})


def flagged(spot):
    return spot * accuracy.flag(accuracy.UNRESOLVED, spot < 0, spot)


@pytest.mark.parametrize(
    ("price", "method"),
    [
        (solved, GRID),
        (jax.grad(solved), GRID),
        (simulated, SIMULATION),
        (lambda spot: solved(spot) + simulated(spot), SIMULATION),
        (flagged, FORMULA),
    ],
)
def test_a_method_is_known_through_any_function_that_calls_it(price, method, x64):
    assert method_of(implicit.marks_in(jax.make_jaxpr(price)(100.0)).reachable) is method

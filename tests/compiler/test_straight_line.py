import operator

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxgreeks.compiler.cpu.straight_line import StraightLine

OPERATIONS = {
    "add": lambda xp, a, b: a + b,
    "subtract": lambda xp, a, b: a - b,
    "multiply": lambda xp, a, b: a * b,
    "negate": lambda xp, a, b: -a,
    "minus product": lambda xp, a, b: -a * b,
    "add negations": lambda xp, a, b: -a + -b,
    "choose": lambda xp, a, b: xp.where(a > 0.5, b, a),
}
CONSTANTS = [0.0, 1.0, -1.0]
earlier = st.integers(0, 20)


def run(steps, xp, x, y):
    values = [x, y, *map(xp.float64, CONSTANTS)]
    for name, i, j in steps:
        values.append(OPERATIONS[name](xp, values[i % len(values)], values[j % len(values)]))
    return values


@settings(deadline=None, derandomize=True, database=None, max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from(list(OPERATIONS)), earlier, earlier), max_size=12),
    st.tuples(*[st.sampled_from([0.0, 0.3, -2.0, 7.0, np.inf, np.nan])] * 2),
)
def test_simplifying_changes_no_value(steps, point):
    point = list(map(np.float64, point))
    with jax.enable_x64(True), np.errstate(all="ignore"):
        program = StraightLine(jax.make_jaxpr(lambda x, y: run(steps, jnp, x, y))(*point))
        found = program.emit(
            range(len(program.steps)), dict(zip(program.inputs, point, strict=True)), {}
        )
        assert_array_equal([found[n] for n in program.outputs], run(steps, np, *point))


def test_products_that_differ_in_order_or_sign_are_made_once():
    program = StraightLine(jax.make_jaxpr(lambda x, y: [x * y, -y * x, -x * -y + 0])(1.0, 2.0))
    steps = operator.itemgetter(*program.needed_for(program.outputs))(program.steps)
    assert [step.primitive.name for step in steps if step.primitive] == ["mul", "neg"]

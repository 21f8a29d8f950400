import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgreeks.compiler import ir
from jaxgreeks.compiler.marks import turns
from jaxgreeks.compiler.marks.implicit import Substitution

COUPONS = np.array([1.0, 2.0, 3.0, 4.0, np.nan], np.float32)


def annuity(growth, coupons, count):
    def step(total, coupon):
        return turns.first_turns(lambda x, _: x * growth, total, jnp.zeros(3), count // 2) + coupon

    return turns.first_turns(step, growth, coupons, count)


def in_mode(mode):
    traced = jax.make_jaxpr(annuity)(np.float32(1), COUPONS, np.int32(0))
    return lambda *given: Substitution({turns.MARK: mode} if mode else {}).run(traced, given)[0]


@pytest.mark.parametrize(
    ("mode", "by"), [(None, jax.jacrev), ("forward", jax.jacfwd), ("reverse", jax.jacrev)]
)
def test_only_the_first_turns_count(mode, by):
    # Four turns, each of which grows the total twice: g⁹ + g⁶ + 2g⁴ + 3g² + 4.
    given = np.float32(2), COUPONS, np.int32(4)
    assert in_mode(mode)(*given) == 512 + 64 + 32 + 12 + 4
    by_growth, by_coupon = by(in_mode(mode), (0, 1))(*given)
    assert by_growth == 9 * 256 + 6 * 32 + 8 * 8 + 6 * 2
    assert by_coupon.tolist() == [64, 16, 4, 1, 0]
    assert by(in_mode(mode))(*given[:2], np.int32(0)) == 1


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_verb_leaves_no_idle_turn(mode):
    traced = jax.make_jaxpr(in_mode(mode))(np.float32(2), COUPONS, np.int32(4))
    assert {"while", "scan", "cond"} & ir.primitives_in(traced) == {"while"}

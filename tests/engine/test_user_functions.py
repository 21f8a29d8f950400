import dataclasses
import functools
import math
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.arguments import Choice, Option, Positive, Rule
from tests.engine.functions import CALL, root_by_newton
from validation.oracles import closed_form


def test_a_while_loop():
    spot = np.array([0.3, 4.0, 900.0])
    got = jg.greeks(root_by_newton, spot=spot, vol=2)
    assert_allclose(got.delta, spot**-0.5)
    assert_allclose(got.speed, 0.75 * spot**-2.5)
    assert_allclose(got.zomma, -0.25 * spot**-1.5)


def test_a_function_of_our_products_with_text_passed_through():
    def spread(*, option, strike, width=10, **market):
        near = jg.vanilla(option=option, strike=strike, **market)
        return near - jg.price(jg.vanilla, option=option, strike=strike + width, **market)

    inputs = CALL | {"option": np.array(["call", "put", "call"])}
    near, far = closed_form.vanilla(**inputs), closed_form.vanilla(**inputs | {"strike": 105.0})
    got = jg.greeks(spread, **inputs)
    assert len(got) == 13
    for name in got:
        assert_allclose(got[name], near[name] - far[name], rtol=1e-10)


def test_text_booleans_and_counts_arrive_as_python_values():
    def f(*, spot, side, double, steps: int):
        total = sum(spot**n for n in range(steps))
        return (total if side == "long" else -total) * (2 if double else 1)

    got = jg.greeks(f, spot=2, side=[["long"], ["short"]], double=True, steps=[2, 3])
    assert_allclose(got.delta, [[2, 10], [-2, -10]])


def test_annotations_give_checks_and_codes():
    def f(
        *,
        option: "Option",
        leg: Annotated[Any, Choice({"near": 1, "far": 10})],
        spot: Positive,
        cap: Annotated[Positive, Rule("above spot", lambda spot, cap: cap > spot)] = 9.0,
    ):
        return option * leg * (cap - spot)

    assert_allclose(jg.price(f, option=["C", "P"], leg=["near", "F"], spot=2), [7, -70])
    with pytest.raises(jg.InputError, match=r"cap\[1\] is 9.0, but must be above spot"):
        jg.price(f, option="C", leg="near", spot=[2, 10])


def test_partials_jitted_functions_and_callable_objects():
    def coupons(*, spot, dates):
        return spot * jnp.sum(dates)

    @dataclasses.dataclass
    class Scaled:
        factor: float

        def __call__(self, *, spot):
            return self.factor * spot

    assert jg.greeks(functools.partial(coupons, dates=np.arange(4.0)), spot=2).delta == 6
    assert jg.greeks(jax.jit(lambda spot: spot**2), spot=3).delta == 6
    scaled = Scaled(2)
    assert jg.greeks(scaled, spot=1).delta == 2
    scaled.factor = 5
    assert jg.greeks(scaled, spot=1).delta == 5


@pytest.mark.parametrize(
    ("fn", "advice"),
    [
        (lambda *, spot: spot if spot > 1 else 0.0, "jnp.where"),
        (lambda *, spot: max(spot - 1, 0), "jnp.maximum"),
        (lambda *, spot: jnp.max(spot - 1, 0), "jnp.maximum"),
        (lambda *, spot: math.log(spot), "jnp.log"),
        (lambda *, spot: np.exp(spot), "jnp.exp"),
        (lambda *, spot: scipy.stats.norm.cdf(spot), "jax.scipy.stats.norm.cdf"),
        (lambda *, spot: sum(range(spot)), "`int`"),
        (lambda *, spot: jnp.ones(spot).sum(), "`int`"),
    ],
)
@pytest.mark.parametrize("verb", [jg.price, jg.greeks])
def test_what_jax_cannot_trace_gets_advice(verb, fn, advice):
    with pytest.raises(jg.InputError, match=r"test_user_functions\.py, line") as caught:
        verb(fn, spot=2)
    assert advice in str(caught.value)


@pytest.mark.parametrize("fn", [lambda *, spot: jnp.stack([spot, spot]), lambda *, spot: None])
def test_a_function_must_return_one_number(fn):
    with pytest.raises(jg.InputError, match="must return one real price"):
        jg.greeks(fn, spot=2)


def test_advice_points_at_the_payoff_and_not_at_its_wrapper():
    priced = jg.european(lambda final: max(final - 100, 0))
    with pytest.raises(jg.InputError, match=r"test_user_functions\.py, line"):
        jg.price(priced, spot=100, expiry=1, vol=0.2, rate=0)


def equals_text(*, option: Option, spot):
    return spot if option == "call" else -spot


def text_equals(*, option: Option, spot):
    return jnp.where("put" != option, spot, -spot)  # noqa: SIM300


def among_texts(*, option: Option, spot):
    return (lambda: spot if option in ("c", "call") else -spot)()


def matches_text(*, option: Option, spot):
    match option:
        case "call":
            return spot
        case _:
            return -spot


@pytest.mark.parametrize("fn", [equals_text, text_equals, among_texts, matches_text])
def test_a_choice_compared_with_text_is_refused(fn):
    with pytest.raises(jg.InputError, match=r"compares option with text.* 1 for 'call'"):
        jg.price(fn, option="call", spot=1)


def test_other_uses_of_text_beside_a_choice_are_allowed():
    def fn(*, option: Option, spot, side="long"):
        return option * spot if side == "long" else -option * spot

    def takes_either(*, option: Option, spot):
        return spot * ((1 if option == "call" else -1) if isinstance(option, str) else option)

    assert jg.price(fn, option="put", spot=2, side="short") == 2
    assert jg.price(takes_either, option="put", spot=2) == -2


@pytest.mark.parametrize(
    ("payoff", "advice"),
    [
        (lambda path, option: path[4], "past an array's end"),
        (lambda path, option: path[:, -1], "given one path"),
        (lambda path, option: option * path[-1], "`Option`"),
    ],
)
def test_slips_in_a_payoff_get_advice(payoff, advice):
    with pytest.raises(jg.InputError, match=advice):
        jg.price(jg.monte_carlo(payoff, steps=4), option="call", spot=1, expiry=1, vol=0.2, rate=0)
    assert not jax.config.jax_check_static_indices

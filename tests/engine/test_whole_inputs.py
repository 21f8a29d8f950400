import dataclasses
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.arguments import Positive, Real, Rule, Time, Whole, checked
from tests.engine.functions import CALL
from validation.oracles import closed_form

PAST = [95, 96, 100]
FLAT = {"spot": 100, "expiry": 1, "vol": 0.2, "rate": 0.05}


def plain(*, spot, past):
    return spot**2 * jnp.mean(past)


def annotated(*, spot, past: Whole):
    return plain(spot=spot, past=past)


def defaulted(*, spot, past=np.ones(2)):  # noqa: B008
    return plain(spot=spot, past=past)


@pytest.mark.parametrize(
    ("fn", "past"),
    [
        (plain, jg.whole(PAST)),
        (plain, jg.whole(pd.Series(PAST))),
        (annotated, PAST),
        (checked(annotated), tuple(PAST)),
        (defaulted, np.array(PAST)),
    ],
)
def test_every_verb_takes_a_whole_array(fn, past):
    spots = np.array([1.0, 2.0, 3.0])
    assert_allclose(jg.price(fn, spot=spots, past=past), 97 * spots**2)
    assert_allclose(jg.grid(fn, past=past, spot=spots).delta, 194 * spots)
    assert_allclose(
        jg.derivative(fn, "past", spot=spots, past=past), np.outer(spots**2, [1 / 3] * 3)
    )
    assert jg.check(fn, spot=2, past=past).ok


def test_a_derivative_by_an_array_default_is_by_each_number():
    def bond(*, rate, times=(1.0, 2.0, 3.0)):
        return jnp.sum(jnp.exp(-rate * jnp.asarray(times)))

    expected = -0.1 * np.exp(-0.1 * np.arange(1, 4))
    assert_allclose(jg.derivative(bond, "times", rate=0.1), expected)


def test_axes_follow_the_batch_in_the_order_named():
    def form(*, scale, a, b):
        return scale * jnp.sum(a**2) * jnp.sum(b**2)

    a, b = np.arange(1.0, 7).reshape(2, 3), np.array([2.0, 3.0, 4.0, 5.0])
    inputs = {"scale": [1, 10], "a": jg.whole(a), "b": jg.whole(b)}
    mixed = 4 * np.einsum("s,k,ij->skij", [1, 10], b, a)
    assert_allclose(jg.derivative(form, ["b", "a"], **inputs), mixed)
    assert_allclose(
        jg.derivative(form, ["a", "scale", "b"], **inputs)[1], mixed[0].transpose(1, 2, 0)
    )
    alone = jg.hessian(form, "a", **inputs)
    assert_allclose(alone[1], 20 * 54 * np.eye(6).reshape(2, 3, 2, 3))
    joint = jg.hessian(form, ["scale", "b"], **inputs)
    assert_allclose(joint[0], 182 * np.block([[0, b], [b[:, None], np.eye(4)]]))


class Layer(NamedTuple):
    weights: np.ndarray
    bias: np.ndarray


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Net:
    layers: list
    squash: object

    def __call__(self, x):
        for weights, bias in self.layers:
            x = self.squash(weights @ x + bias)
        return 0.3 + 0.1 * x[0]


def on_a_net(*, vol, spot, strike, **rest):
    smile = vol(jnp.stack([jnp.log(strike / spot), rest["expiry"]]))
    return jg.vanilla(vol=smile, spot=spot, strike=strike, **rest)


def test_a_neural_vol_has_a_derivative_by_every_weight(compilations):
    def draw(seed):
        rng = np.random.default_rng(seed)
        layers = [Layer(rng.normal(size=s), rng.normal(size=s[0])) for s in ((3, 2), (1, 3))]
        return Net(layers, jnp.tanh)

    def price(net, strike):
        x = np.array([np.log(strike / 100), CALL["expiry"]])
        vol = Net(net.layers, np.tanh)(x)
        return closed_form.vanilla(**CALL | {"vol": vol, "strike": strike})["price"]

    strikes = [90.0, 110.0]
    for net in (draw(0), draw(1)):
        found = jg.derivative(on_a_net, "vol", **CALL | {"vol": net, "strike": strikes})
        assert found.squash is None
        for own, slopes in zip(*(jax.tree.leaves(n.layers) for n in (net, found)), strict=True):
            for at in np.ndindex(own.shape):
                sides = []
                for step in (1e-6, -2e-6, 1e-6):
                    own[at] += step
                    sides.append(np.array([price(net, strike) for strike in strikes]))
                assert_allclose(slopes[:, *at], (sides[0] - sides[1]) / 2e-6, 1e-5, 1e-7)
    assert len(compilations) == 1
    with pytest.raises(jg.InputError, match=r"no one vega.*derivative\(wrt='vol'\)"):
        jg.greeks(on_a_net, "vega", **CALL | {"vol": net})


def test_a_dict_of_numbers_runs_in_one_loop_and_compiles_once(compilations):
    def fee(*, spot, terms):
        return spot * terms["share"] * (1 if terms["side"] == "long" else -1)

    spots = np.arange(1.0, 60_000)
    for share in (2, 0.5):
        assert_allclose(
            jg.price(fee, spot=spots, terms={"share": share, "side": "long"}), share * spots
        )
    assert len(compilations) == 1
    assert jg.diagnose(fee, spot=1, terms={"share": 2, "side": "long"})["one_loop"]
    assert not jg.diagnose(annotated, spot=1, past=PAST)["one_loop"]
    assert jg.price(fee, spot=1, terms={"share": 2, "side": "short"}) == -2


def test_under_tracing_and_with_bad_rows(x64):
    def delta(past):
        return jg.greeks(plain, spot=[1, 2], past=jg.whole(past)).delta.sum()

    assert_allclose(jax.jit(jax.grad(delta))(jnp.array([1.0, 2.0, 3.0])), [2, 2, 2])

    def slopes(spot):
        return jg.derivative(plain, "past", spot=spot, past=jg.whole([1, 2]), errors="nan")

    for run in (slopes, jax.jit(slopes)):
        assert_allclose(run(np.array([2, np.nan, 4])), [[2, 2], [np.nan] * 2, [8, 8]])


@pytest.mark.slow
def test_implied_vol_and_payoffs_take_whole_terms():
    def last_struck(*, strikes, **rest):
        return jg.vanilla(strike=strikes[-1], **rest)

    market = {k: v for k, v in CALL.items() if k not in ("strike", "vol")}
    quote = closed_form.vanilla(**CALL)["price"]
    found = jg.implied_vol(last_struck, price=quote, strikes=jg.whole([1, 95]), **market)
    assert found.vol == pytest.approx(0.3)

    strip = jg.european(lambda final, strikes: jnp.maximum(final - strikes, 0).sum())
    digitals = closed_form.cash_or_nothing(option="call", strike=np.array([90, 110]), **FLAT)
    slopes = jg.derivative(strip, "strikes", strikes=jg.whole([90, 110]), **FLAT)
    assert_allclose(slopes, -digitals["price"], rtol=1e-9)

    average = jg.monte_carlo(
        lambda path, past: jnp.concatenate([past, path]).mean(), steps=1, paths=2**12
    )
    expected = (291 * np.exp(-0.05) + 100) / 4
    assert jg.price(average, past=jg.whole(PAST), **FLAT) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(jg.InputError, match=r"past=jg\.whole"):
        jg.price(average, past=PAST, **FLAT)


@pytest.mark.parametrize(
    "fn",
    [
        plain,
        lambda spot, past: spot * past[-1],
        lambda spot, past: spot * len(past),
        lambda spot, past: jnp.sum(jnp.exp(-spot * past)),
        lambda spot, past: sum(spot * x for x in past),
        lambda spot, past: jnp.interp(spot, past, past),
    ],
)
@pytest.mark.parametrize("spot", [2.0, [1.0, 2.0, 3.0]])
def test_a_list_that_was_meant_whole_gets_a_message(fn, spot):
    with pytest.raises(
        jg.InputError, match=r" past, but .* write past=jg\.whole\(…\), or annotate"
    ):
        jg.greeks(fn, spot=spot, past=PAST)


def test_a_batch_is_not_taken_for_a_slip():
    def said(*, size: Real):
        return jnp.sum(size)

    assert_allclose(jg.price(said, size=[1, 2]), [1, 2])
    assert_allclose(jg.price(lambda size, fee: size + jnp.sum(fee), size=[1, 2], fee=1), [2, 3])
    with pytest.warns(jg.InputWarning, match=r"spot=jg\.whole"):
        assert_allclose(jg.price(lambda spot: jnp.mean(spot), spot=[1, 2]), [1, 2])


def test_whole_inputs_are_checked():
    rising = Rule("increasing", lambda levels: levels[1:] > levels[:-1])

    def ladder(*, levels: Annotated[Positive, Whole, rising]):
        return levels.sum()

    assert jg.price(ladder, levels=[1, 2]) == 3
    for levels, message in (
        ([1, -2], r"levels\[1\] is -2.0, but must be a finite number > 0"),
        ([2, 1], r"levels is \[2, 1\], but must be increasing"),
        ({"a": 1}, "levels is a dict, but must be"),
    ):
        with pytest.raises(jg.InputError, match=message):
            jg.price(ladder, levels=levels)
    with pytest.raises(jg.InputError, match=r"past\[1\] is nan"):
        jg.price(annotated, spot=1, past=[1, np.nan])


def test_time_passes_for_every_argument_annotated_time():
    def bond(*, rate, coupons: Annotated[Time, Whole], maturity: Time):
        return jnp.exp(-rate * coupons).sum() + 100 * jnp.exp(-rate * maturity)

    inputs = {"rate": 0.05, "coupons": [1, 2], "maturity": [2, 3]}
    got = jg.greeks(bond, **inputs)
    assert_allclose(got.theta, 0.05 * got.price)
    assert_allclose(jg.derivative(bond, "maturity", **inputs), -5 * np.exp([-0.1, -0.15]))
    assert jg.check(bond, **inputs).ok


@pytest.mark.parametrize("width", [2, 8])
def test_a_list_of_layers_is_told_to_be_whole(width):
    def through(*, net, spot):
        (weights, bias), _ = net
        return (spot * weights + bias).sum()

    layers = [(np.ones((2, width)), np.zeros(width)), (np.ones((width, 1)), np.zeros(1))]
    with pytest.raises(jg.InputError, match=r"net=jg\.whole"):
        jg.price(through, net=layers, spot=1)
    assert jg.price(through, net=jg.whole(layers), spot=1) == 2 * width


@pytest.mark.parametrize("model", [lambda strike, expiry: 0.2, {"weights": np.ones(3)}])
def test_a_model_given_as_the_vol_is_pointed_to_a_surface(model):
    with pytest.raises(jg.InputError, match="or a VolSurface"):
        jg.price(jg.vanilla, option="put", spot=1, strike=1, expiry=1, vol=model, rate=0)

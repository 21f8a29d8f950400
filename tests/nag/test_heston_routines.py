"""s30na, s30nb, s30nc and s30nd. The published figures are the Numerical Algorithms Group's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxgreeks import InputError, nag
from validation.oracles.heston import heston as filon
from validation.oracles.nag_examples import EXAMPLES


def call(routine, **changes):
    return getattr(nag, routine)(**EXAMPLES[routine]["inputs"] | changes)


@pytest.mark.parametrize("routine", ["s30na", "s30nb", "s30nc", "s30nd"])
def test_every_published_figure(routine):
    example = EXAMPLES[routine]
    assert getattr(nag, example["python_name"]) is getattr(nag, routine)
    result = getattr(nag, routine)(*example["inputs"].values())
    got = result._asdict() if isinstance(result, tuple) else {"p": result}
    assert list(got) == list(example["outputs"])
    for name, printed in example["outputs"].items():
        figures = np.array(printed, float)
        known = ~np.isnan(figures)
        assert got[name].shape == figures.shape
        assert got[name][known].round(example["decimals"]).tolist() == figures[known].tolist(), name


@pytest.mark.parametrize("grisk", [1, 0.6, 0])
def test_risk_aversion_changes_the_reversion_and_keeps_the_inflow(grisk):
    strike, expiry = np.array([80.0, 130.0]), np.array([0.1, 6.0])
    got = call("s30na", calput="p", x=strike, t=expiry, corr=-0.6, grisk=grisk, order="F")
    kappa = (1 - grisk) * -0.6 * 0.225 + np.sqrt(4 - grisk * (1 - grisk) * 0.225**2)
    model = {"mean_reversion": kappa, "long_run_vol": np.sqrt(0.02 / kappa), "correlation": -0.6}
    model |= {"vol_of_vol": 0.225, "vol": 0.1, "spot": 100.0, "rate": 0.05, "div_yield": 0.0}
    expected = filon(option="put", strike=strike.repeat(2), expiry=np.tile(expiry, 2), **model)
    np.testing.assert_allclose(got, expected["price"].reshape(2, 2), atol=1e-11)
    assert got.flags.f_contiguous


def by_ode(strike, periods, var0):
    """A call on a forward of 100, by an ODE solver and the midpoint rule."""
    u = np.arange(0.05, 150, 0.1)
    p, state = 0.5 + 1j * u, np.zeros(2 * len(u), complex)
    for length, alpha, lamda, corr, sigmat in reversed(periods):

        def rates(_, state, alpha=alpha, lamda=lamda, corr=corr, sigmat=sigmat):
            b = state[: len(u)]
            drift = (corr * alpha * sigmat * p - lamda) * b
            return np.append(sigmat**2 * p * (p - 1) / 2 + drift + (alpha * b) ** 2 / 2, lamda * b)

        state = solve_ivp(rates, (0, length), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    moments = np.exp(var0 * state[: len(u)] + state[len(u) :])
    terms = np.exp(1j * u * np.log(100 / strike)[:, None]) * moments / (u**2 + 0.25)
    return 100 - np.sqrt(100 * strike) / np.pi * 0.1 * terms.real.sum(axis=1)


@pytest.mark.slow
def test_term_structure_against_an_ode_solver():
    strike = np.array([60.0, 100.0, 150.0])
    periods = [(0.7, 2.0, 1.0, -0.8, 0.3), (1.3, 0.9, 3.0, 0.5, 0.45)]
    terms = dict(
        zip(["ts", "alpha", "lamda", "corr", "sigmat"], np.transpose(periods), strict=True)
    )
    expected = 0.9 * by_ode(strike, periods, 0.8)
    same = {"x": strike, "disc": 0.9, "t": 2.0, "var0": 0.8}
    # The last period is stretched or cut to end at the expiry, and later ones are never reached.
    for lengths in ([0.7, 1.3], [0.7, 0.1], [0.7, 9.0]):
        np.testing.assert_allclose(call("s30nc", **same | terms | {"ts": lengths}), expected, 1e-10)
    longer = {name: [*values, 0.5] for name, values in terms.items()}
    put = call("s30nc", calput="P", **same | longer)
    np.testing.assert_allclose(put, expected - 0.9 * (100 - strike), rtol=1e-10)


CONSTANT = [
    (1, {"calput": "X"}),
    (2, {"x": []}),
    (3, {"t": []}),
    (4, {"x": [0.0]}),
    (5, {"s": 0.0}),
    (6, {"t": [0.0]}),
    (7, {"sigmav": 0.0}),
    (8, {"kappa": 0.0}),
    (9, {"corr": 1.1}),
    (10, {"var0": -0.1}),
    (11, {"eta": 0.0}),
    (12, {"grisk": 1.1}),
    (12, {"grisk": 0.5, "kappa": 0.1}),
    (13, {"r": -0.01}),
    (14, {"q": -0.01}),
]
MORE = [(13, {"r": [np.nan] * 4}), (14, {"q": [0.0] * 3}), (14, {"q": [np.inf] * 4})]
TERM = [
    (1, {"calput": "X"}),
    (2, {"x": []}),
    (3, {"ts": []}),
    (4, {"x": [0.0]}),
    (5, {"fwd": 0.0}),
    (6, {"disc": 0.0}),
    (7, {"ts": [0.5, 0.0]}),
    (8, {"t": 0.0}),
    (9, {"alpha": [1.0, 0.0]}),
    (10, {"lamda": [1.0, 0.0]}),
    (11, {"corr": [0.0, -1.1]}),
    (11, {"corr": [0.0]}),
    (12, {"sigmat": [0.0, 0.1]}),
    (13, {"var0": -1.0}),
]


@pytest.mark.parametrize(
    ("routine", "errno", "changes"),
    [(routine, *case) for routine in ("s30na", "s30nb", "s30nd") for case in CONSTANT]
    + [("s30nd", *case) for case in MORE]
    + [("s30nc", *case) for case in TERM],
)
def test_error_numbers(routine, errno, changes):
    with pytest.raises(nag.NagValueError, match=next(iter(changes))) as raised:
        call(routine, **changes)
    assert raised.value.errno == errno


def test_an_unknown_order_is_refused():
    with pytest.raises(InputError, match="order is 'R'"):
        call("s30na", order="R")

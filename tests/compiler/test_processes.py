"""The cache as it is used: one folder, and process after process, each asking something else.

Every market here is flat in disguise, so that the closed form knows the answer.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.engine.functions import CALL
from validation.oracles import closed_form

MODULE = "tests.compiler.test_processes"
MARKETS = {
    "flat": {},
    "curve": {"rate": jg.Curve([0.5, 2], [CALL["rate"]] * 2)},
    "surface": {"vol": jg.VolSurface([0.5, 2], [[CALL["vol"]] * 3] * 2, strikes=[80, 100, 120])},
}


def calls(rows, market):
    inputs = CALL | {"strike": np.linspace(80, 120, rows)}
    return inputs | MARKETS[market], closed_form.vanilla(**inputs)


def greeks(rows, market, *names, product=jg.vanilla, tolerance=1e-8):
    inputs, expected = calls(rows, market)
    found = jg.greeks(product, names or None, **inputs)
    for name in names or expected:
        assert_allclose(found[name], expected[name], tolerance, 1e-10, err_msg=name)


def buckets(rows, market):
    inputs, expected = calls(rows, market)
    found = jg.sensitivities(jg.vanilla, **inputs)
    for name, greek in {"spot": "delta", "vol": "vega", "rate": "rho"}.items():
        assert_allclose(np.sum(found[name]), expected[greek].sum(), err_msg=name)


def vols(rows):
    inputs, expected = calls(rows, "flat")
    vol = inputs.pop("vol")
    assert_allclose(jg.implied_vol(jg.vanilla, price=expected["price"], **inputs).vol, vol)


def traced(market):
    inputs, expected = calls(3, market)
    with jax.enable_x64(True):
        gamma = jax.jit(lambda s: jg.greeks(jg.vanilla, "gamma", **inputs | {"spot": s}).gamma)
        assert_allclose(gamma(CALL["spot"]), expected["gamma"])


def payoff(rows, maker, *names):
    def call(final, strike, option):
        return jnp.maximum(jnp.sum(final) - strike, 0)

    options = {"steps": 1, "paths": 2**14} if maker is jg.monte_carlo else {}
    greeks(rows, "flat", *names, product=maker(call, **options), tolerance=5e-3)


def basket(then_times):
    weights = np.array([1.0, 2.0, 3.0])
    priced = jax.jit(lambda *, spot, vol: jnp.sum(weights * spot**2) * vol)
    assert jg.price(priced, spot=10, vol=1) == 600
    weights *= then_times
    assert jg.greeks(priced, "delta", spot=10, vol=1).delta == 120


def in_processes(folder, *scripts):
    root = Path(__file__).parents[2]
    environment = os.environ | {"JAXGREEKS_CACHE_DIR": str(folder)}
    for script in scripts:
        command = [sys.executable, "-W", "error", "-c", f"from {MODULE} import *; {script}"]
        done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), script
    assert any(folder.glob("*/*"))


def test_a_second_process_asks_for_more(tmp_path):
    in_processes(
        tmp_path,
        "greeks(10, 'surface', 'price'); basket(then_times=10)",
        "greeks(20_000, 'surface', 'price'); basket(then_times=1)",
    )


# Each process starts with a kernel whose plan is on disk, at a size that is not.
SEQUENCES = {
    "one loop": [
        "greeks(1, 'flat'); vols(1)",
        "greeks(60_000, 'flat'); vols(5000)",
        "vols(60_000); greeks(3000, 'flat'); greeks(3000, 'flat', 'vega', 'delta')",
        "traced('flat'); greeks(1, 'flat', 'delta', 'vega'); greeks(60_000, 'flat')",
    ],
    "tables": [
        "greeks(20_000, 'curve', 'theta', 'rho'); buckets(2, 'surface')",
        "buckets(5000, 'surface'); greeks(1, 'surface', 'theta', 'gamma')",
        "greeks(1, 'curve', 'theta', 'rho'); buckets(2, 'curve')",
        "traced('surface'); greeks(20_000, 'surface', 'theta', 'gamma'); buckets(2, 'surface')",
    ],
    "payoffs": [
        "payoff(1, jg.european, 'delta'); payoff(1, jg.monte_carlo, 'price')",
        "payoff(300, jg.european, 'delta'); payoff(3, jg.monte_carlo, 'price', 'delta')",
        "payoff(3, jg.monte_carlo, 'price'); payoff(1, jg.european, 'delta')",
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEQUENCES)
def test_a_sequence_of_processes(name, tmp_path):
    in_processes(tmp_path, *SEQUENCES[name])


@pytest.mark.slow
def test_any_entry_may_be_missing(tmp_path):
    script = "greeks(10, 'surface', 'price'); buckets(2, 'curve')"
    in_processes(tmp_path, script)
    for entry in sorted(tmp_path.glob("*/*")):
        entry.unlink()
        in_processes(tmp_path, script)

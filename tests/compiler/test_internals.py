import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxgreeks as jg
from jaxgreeks.compiler import internals, ir, xla
from jaxgreeks.compiler.cpu import few_loops, one_loop, tuning
from tests.engine.functions import CALL


def test_one_module_alone_leans_on_what_jax_does_not_promise():
    unpromised = r"jax\.(extend|_src|core|experimental|custom_derivatives)|xla_\w+"
    sources = Path(jg.__file__).parent.rglob("*.py")
    leaning = [path for path in sources if re.search(unpromised, path.read_text("utf-8"))]
    assert {path.relative_to(Path(jg.__file__).parent).parts[0] for path in leaning} == {"compiler"}


def test_importing_needs_none_of_it():
    script = """
import sys, jax
for name in ("extend", "extend.core", "experimental.serialize_executable", "custom_derivatives"):
    sys.modules[f"jax.{name}"] = None
del jax.core
import jaxgreeks
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def in_shard_map(fn):
    rows = jax.sharding.PartitionSpec("rows")
    mesh = jax.make_mesh((1,), ("rows",), (jax.sharding.AxisType.Auto,))
    return jax.shard_map(fn, mesh=mesh, in_specs=rows, out_specs=rows)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacrev, in_shard_map])
def test_a_probe_may_first_run_inside_any_trace(transform):
    probes = [
        internals.probe(p.__wrapped__) for p in (one_loop.is_faithful, few_loops._options_hold)
    ]
    answers = []
    transform(lambda x: answers.extend(probe() for probe in probes) or x)(np.ones(1))
    assert answers == [True, True]


def test_a_jax_that_loses_a_jitted_functions_name_is_refused(monkeypatch):
    monkeypatch.setattr(ir, "jitted_name", lambda equation: None)
    inputs = CALL | {"rate": jg.Curve([0.5, 2], [0.01, 0.05])}
    with pytest.raises(RuntimeError, match="does not record a jitted function's name"):
        jg.greeks(jg.vanilla, "theta", **inputs)


def test_an_option_that_xla_lacks_is_tried_once_and_costs_no_other(monkeypatch):
    tried, compile_ = [], jax.stages.Lowered.compile

    def recorded(lowered, options=None):
        tried.append(options)
        return compile_(lowered, options)

    lacking = {"xla_cpu_never_asked_for_before": True}
    monkeypatch.setattr(jax.stages.Lowered, "compile", recorded)
    monkeypatch.setattr(xla, "_QUICK_TO_COMPILE", lacking)
    doubled = xla.jit_to_compile_quickly(lambda x: 2 * x)
    assert [doubled(1.0), doubled(2.0)] == [2, 4]
    tuning.compile_tuned(jax.jit(abs).lower(1.0), 1, {}, xla.ONE_THREAD | lacking)
    assert [options for options in tried if lacking.keys() <= options.keys()] == [lacking]
    assert tried[-1] == xla.ONE_THREAD | xla.WIDE_VECTORS


def test_windows_is_given_time_zones():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert "tzdata; sys_platform == 'win32'" in project["project"]["dependencies"]


def test_the_loaded_code_is_known_alike_in_every_process():
    script = "from jaxgreeks.compiler.caching import loaded_code; print(loaded_code.digest())"
    command, seeds = [sys.executable, "-c", script], ({"PYTHONHASHSEED": n} for n in "123")
    assert len({subprocess.check_output(command, env=os.environ | seed) for seed in seeds}) == 1

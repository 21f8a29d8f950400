"""Kernels kept on disk. A new process is what a cache is for, so some of these start one."""

import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from jaxgreeks import progress
from jaxgreeks.compiler.caching import cache
from jaxgreeks.engine import kernel
from jaxgreeks.numerics import normal
from tests.engine.functions import CALL
from validation.oracles import closed_form


@pytest.fixture
def folder(compilations, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def afresh(fn, **inputs):
    kernel.kernel_for.cache_clear()
    return jg.price(fn, **inputs)


def test_a_damaged_or_unusable_cache_does_no_harm(folder, compilations, monkeypatch):
    def cube(*, spot):
        return spot**3

    assert afresh(cube, spot=2) == afresh(cube, spot=2) == 8
    assert len(compilations) == 1
    for path in folder.glob("*/*"):
        path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert afresh(cube, spot=2) == afresh(cube, spot=2) == 8
    assert len(compilations) == 2
    for place in (str(path / "no folder"), ""):
        monkeypatch.setenv("JAXGREEKS_CACHE_DIR", place)
        assert afresh(cube, spot=2) == 8
    assert len(compilations) == 4
    assert jg.diagnose(cube, spot=2)["cache"] is None


def test_the_cache_keeps_to_its_size(folder, monkeypatch):
    afresh(lambda spot: spot**5, spot=1)
    size = sum(path.stat().st_size for path in folder.glob("*/*"))
    monkeypatch.setattr(cache, "MOST_BYTES", int(1.5 * size))
    afresh(lambda spot: spot**6, spot=1)
    assert 0 < sum(path.stat().st_size for path in folder.glob("*/*")) <= 1.5 * size


def test_a_kernel_is_known_by_the_code_in_memory(folder, compilations, monkeypatch):
    afresh(jg.vanilla, **CALL)
    monkeypatch.setattr(normal, "_NUMERATOR", (*normal._NUMERATOR[:-1], 1.6))
    afresh(jg.vanilla, **CALL)
    assert len(compilations) == 2
    kernel.kernel_for.cache_clear()


def test_a_callback_is_not_kept_and_not_compiled_twice(folder, compilations):
    def outside(*, spot):
        return jax.pure_callback(lambda x: np.sqrt(x), spot, spot, vmap_method="sequential")

    assert jg.price(outside, spot=4) == jg.price(outside, spot=4) == 2
    assert len(compilations) == 1
    assert afresh(outside, spot=9) == 3
    assert len(compilations) == 2


SCRIPT = f"""
import jax, jax.numpy as jnp, jaxgreeks as jg
from jaxgreeks.engine.kernel import Kernel
before, compiled = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
ours = jg.price(jg.vanilla, **{CALL})
solved = jg.price(lambda spot: jnp.linalg.solve(jnp.eye(2) * spot, jnp.ones(2)).sum(), spot=4)
assert all(jax.config.values[name] == value for name, value in before.items())
print(ours, solved, sum("backend_compile" in event for event in compiled))
"""


@pytest.mark.slow
def test_a_new_process_compiles_nothing_unless_the_code_differs(folder, tmp_path):
    def run(package):
        environment = os.environ | {"PYTHONPATH": str(package)}
        options = {"env": environment, "cwd": tmp_path, "check": True, "capture_output": True}
        done = subprocess.run([sys.executable, "-c", SCRIPT], **options)
        assert not done.stderr
        return tuple(map(float, done.stdout.split()))

    source, expected = Path(jg.__file__).parent, closed_form.vanilla(**CALL)["price"]
    assert run(source.parent)[:2] == pytest.approx((expected, 0.5))
    assert run(source.parent) == pytest.approx((expected, 0.5, 0))

    edited = shutil.copytree(source, tmp_path / "edited" / "jaxgreeks")
    formula = edited / "products" / "vanilla.py"
    formula.write_text(
        formula.read_text("utf-8").replace("return black_", "return 2 * black_"), "utf-8"
    )
    archive = shutil.make_archive(tmp_path / "zipped", "zip", edited.parent)
    assert run(archive)[0] == pytest.approx(2 * expected)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_told_of_a_long_compilation(is_terminal, compilations, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    def slow_to_compile(*, spot):
        return jnp.sin(spot) + is_terminal

    lower = kernel.Kernel._lower
    monkeypatch.setattr(kernel.Kernel, "_lower", lambda *a: time.sleep(0.2) or lower(*a))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream := Stream())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    jg.price(slow_to_compile, spot=0)
    assert ("compiling slow_to_compile" in stream.getvalue()) == is_terminal

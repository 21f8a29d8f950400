"""The verbs under whatever JAX, the process and its container have been set to."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks import threads
from tests.engine.functions import CALL
from validation.oracles import closed_form


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    [
        jax.disable_jit,
        lambda: jax.numpy_dtype_promotion("strict"),
        lambda: jax.numpy_rank_promotion("raise"),
    ],
    ids=["no jit", "strict types", "strict ranks"],
)
def test_strict_settings(setting, kernels, x64):
    def delta(spot):
        return jg.greeks(jg.vanilla, "delta", **CALL | {"spot": spot}).delta

    def bare(spot):
        return jg.vanilla(**CALL | {"spot": spot})

    spots = np.linspace(80, 120, 60_000)
    expected = closed_form.vanilla(**CALL | {"spot": spots})["delta"]
    with setting():
        assert_allclose(delta(spots), expected)
        assert_allclose(jax.jit(delta)(spots[:2]), expected[:2])
        assert_allclose(jax.grad(bare)(80.0), expected[0])


@pytest.mark.slow
def test_a_large_batch_in_a_thread_that_outlives_the_main_one():
    script = """
import threading, numpy as np, jaxgreeks as jg
def late():
    threading.main_thread().join()
    print(jg.price(lambda spot: 2 * spot, spot=np.ones(300_000)).sum())
threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("600000.0\n", "")


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_containers_quota_is_read(groups, files, expected, tmp_path):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads._quota(tmp_path) == expected


def test_the_thread_count_follows_the_quota_unless_it_is_set(monkeypatch):
    monkeypatch.delenv("JAXGREEKS_THREADS", raising=False)
    monkeypatch.setattr(threads, "_quota", lambda: 0.5)
    assert threads.cores() == 1
    monkeypatch.setenv("JAXGREEKS_THREADS", "5")
    assert jg.diagnose(lambda spot: spot, spot=1)["threads"] == 5
    monkeypatch.setenv("JAXGREEKS_THREADS", "0")
    with pytest.raises(jg.InputError, match="JAXGREEKS_THREADS is '0'"):
        threads.cores()

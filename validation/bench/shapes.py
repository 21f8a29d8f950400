"""Our own costs at other shapes: a grid, one contract, ten million, and the first call."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import jaxgreeks as jg
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.engine.evaluate import trace_groups
from jaxgreeks.engine.inputs import read_inputs
from jaxgreeks.engine.kernel import kernel_for
from jaxgreeks.verbs.calls import greek_outputs
from validation.bench import contracts, plain_jax
from validation.bench.timing import Figure, agree, race


def grid() -> Iterator[Figure]:
    axes = contracts.as_grid(contracts.vanillas(1), 1000)
    outer = np.broadcast_arrays(*(axes | {"strike": axes["strike"][:, None]}).values())
    rows = {name: values.flatten() for name, values in zip(axes, outer, strict=True)}
    runners = {
        "grid": partial(jg.grid, jg.vanilla, **axes),
        "rows": partial(jg.greeks, jg.vanilla, **rows),
    }
    agree("the same as rows", runners["grid"]().vanna.ravel(), runners["rows"]().vanna)
    t = race(runners)
    yield Figure("A 1,000 × 1,000 vanilla grid", "the same as rows", t["grid"], t["rows"], 1)


def one_contract() -> Iterator[Figure]:
    numbers = {name: float(values[0]) for name, values in contracts.vanillas(1).items()}
    call, repeats = numbers | {"option": "call" if numbers["option"] > 0 else "put"}, 2000
    outputs = tuple(greek_outputs(jg.vanilla, call, None, "raw").values())
    with jax.enable_x64(True):
        inputs = read_inputs(schema_of(jg.vanilla), numbers, (), keep_jax=False)
        (group,) = trace_groups(jg.vanilla, inputs, outputs)
        kernel = kernel_for(group.program, jax.devices()[0], frozenset())
        bare = kernel.compiled(kernel.sizes[0])
    block = np.repeat(np.c_[list(numbers.values())], kernel.sizes[0], axis=1)

    def call_bare() -> list[np.ndarray]:
        with jax.enable_x64(True):
            return [np.asarray(bare(block))[:, 0] for _ in range(repeats)]

    runners = {"ours": lambda: [jg.greeks(jg.vanilla, **call) for _ in range(repeats)]}
    agree("the bare kernel", list(runners["ours"]()[0].values()), call_bare()[0])
    t = race(runners | {"bare": call_bare})
    ours, peer = t["ours"] / repeats, t["bare"] / repeats
    yield Figure("One vanilla, warm", "its bare compiled kernel", ours, peer, 1 / 5)


def _in_a_fresh_process(task: str) -> float:
    command = [sys.executable, "-m", __name__, task]
    environment = os.environ | {"JAXGREEKS_CACHE_DIR": ""}
    return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)


def first_call() -> Iterator[Figure]:
    ours, plain = _in_a_fresh_process("first"), _in_a_fresh_process("first-plain")
    yield Figure("First call, 1,000 barriers", "plain JAX", ours, plain, 3)


def ten_million() -> Iterator[Figure]:
    x = contracts.vanillas(10_000_000)
    small = contracts.first(x, 1_000_000)
    sizes = {"large": x, "small": small}
    t = race({name: partial(jg.greeks, jg.vanilla, **y) for name, y in sizes.items()}, rounds=5)
    yield Figure("10M vanillas", "ten times 1M", t["large"], 10 * t["small"], 10 / 11)
    used = _in_a_fresh_process("memory")
    yield Figure("10M vanillas, working memory", "the limit", used, 300, 1, "MB")


def megabytes(field: str) -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024 / 1e6


def _working_memory() -> float:
    """Peak resident megabytes beyond the inputs and the outputs, compilation included."""
    x = contracts.vanillas(10_000_000)
    before = megabytes("VmRSS")
    result = jg.greeks(jg.vanilla, **x)
    return megabytes("VmHWM") - before - sum(values.nbytes for values in result.values()) / 1e6


def _first_call(plain: bool) -> float:
    x = contracts.barriers(1000)
    start = time.perf_counter()
    plain_jax.all_greeks(plain_jax.barrier)(x) if plain else jg.greeks(jg.barrier, **x)
    return time.perf_counter() - start


if __name__ == "__main__":
    jax.devices()
    print(_working_memory() if sys.argv[1] == "memory" else _first_call("plain" in sys.argv[1]))

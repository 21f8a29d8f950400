"""How a call would be run."""

from typing import Any

from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.compiler.caching.cache import cache_folder
from jaxgreeks.engine import host
from jaxgreeks.engine.evaluate import trace_groups
from jaxgreeks.engine.inputs import read_inputs
from jaxgreeks.engine.settings import default_device, usual_rules
from jaxgreeks.threads import cores
from jaxgreeks.verbs.calls import Which, greek_outputs


def diagnose(fn: PriceFunction, /, which: Which = None, **inputs: Any) -> dict[str, Any]:
    """How `greeks` would run this call on NumPy inputs. It compiles no kernel.

    `one_loop` says whether every output comes from one vectorised loop, the quickest way, which
    serves plain arithmetic on a CPU. `device`, `threads` and `cache` are where the work is done,
    by how many threads at most, and the folder that keeps its kernels, if one does.

    >>> import jaxgreeks as jg
    >>> call = dict(option="call", spot=55, strike=58, expiry=0.7, vol=0.3, rate=0.1)
    >>> jg.diagnose(jg.vanilla, **call)["one_loop"]
    True
    """
    outputs, device = greek_outputs(fn, inputs, which, "raw").values(), default_device()
    wrt = {name for output in outputs for name in output.partial}
    with usual_rules():
        read = read_inputs(schema_of(fn), inputs, wrt, keep_jax=False)
        batch = host.Columns(list(read.numbers.values()), read.shape, ())
        programs = [group.program for group in trace_groups(fn, read, outputs)]
        kernels = [host.choose_kernel(program, device, batch)[0] for program in programs]
    on_cpu = device.platform == "cpu"
    is_kept = on_cpu and all(program.key.is_lasting for program in programs)
    return {
        "one_loop": all(kernel.is_one_loop for kernel in kernels),
        "device": device,
        "threads": cores() if on_cpu else 1,
        "cache": cache_folder() if is_kept else None,
    }

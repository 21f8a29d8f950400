"""Run a contract over JAX arrays: where they live, or inside a caller's transformation."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxgreeks.engine.kernel import block_rows
from jaxgreeks.engine.program import DerivativeProgram, map_contracts


def _same_rank(columns: Sequence[Any], rank: int, dtype: Any) -> list[Array]:
    arrays = [jnp.asarray(column, dtype) for column in columns]
    return [jnp.expand_dims(array, range(rank - array.ndim)) for array in arrays]


def as_traced(program: DerivativeProgram, arrays: Sequence[Any]) -> list[Array]:
    pairs = zip(arrays, program.arrays, strict=True)
    return [x if x.dtype == form.dtype else jnp.asarray(x, form.dtype) for x, form in pairs]


def _following(lead: NamedSharding, ndim: int, column: Array) -> NamedSharding:
    """How a column is to be sharded beside an input that has this sharding and rank."""
    spec = (None,) * (column.ndim - ndim) + tuple(lead.spec)
    parts = (part if n > 1 else None for part, n in zip(spec, column.shape, strict=False))
    return NamedSharding(lead.mesh, PartitionSpec(*parts))


def run_traced(
    program: DerivativeProgram, columns: Sequence[Any], rank: int, arrays: Sequence[Any]
) -> list[Array]:
    """Plain `vmap`, for the caller's own `jit`, `grad` or `vmap` to transform."""
    columns = _same_rank(columns, rank, program.price.call.dtype)
    kernel, arrays = _traced_kernel(program), as_traced(program, arrays)
    shardings = [jax.typeof(column).sharding for column in columns]
    if (lead := next((sharding for sharding in shardings if any(sharding.spec)), None)) is None:
        return kernel(arrays, *columns)
    # Where sharding is part of a type, `vmap` needs every column to have the same.
    shardings = [_following(lead, rank, column) for column in columns]
    columns = jax.sharding.reshard(columns, shardings)
    return _on_each_device(kernel, lead, shardings)(arrays, *columns)


def _on_each_device(
    local: Callable[..., Any], result: NamedSharding, columns: Sequence[NamedSharding]
) -> Callable[..., list[Array]]:
    given = (PartitionSpec(), *(sharding.spec for sharding in columns))
    return jax.shard_map(
        local, mesh=result.mesh, in_specs=given, out_specs=result.spec, check_vma=False
    )


@functools.lru_cache(maxsize=256)
def _traced_kernel(program: DerivativeProgram) -> Callable[..., list[Array]]:
    return jax.jit(
        lambda arrays, *columns: map_contracts(functools.partial(program, arrays), columns)
    )


def in_blocks(
    program: DerivativeProgram, platform: str, arrays: Any, *columns: Array
) -> list[Array]:
    """One device's share of the work, a block of rows at a time so that memory stays bounded."""
    shape = jnp.broadcast_shapes(*(column.shape for column in columns))
    each = functools.partial(jax.jit(functools.partial(program, is_final=True)), arrays)
    rows, size = math.prod(shape), block_rows(program, platform)
    if rows <= size:
        return map_contracts(each, columns)
    flat = [c.reshape(()) if c.size == 1 else jnp.broadcast_to(c, shape).ravel() for c in columns]

    def fill(index: Array, results: list[Array]) -> list[Array]:
        # A slice is clamped to fit, so the last block overlaps the one before it.
        start = index * size
        block = [lax.dynamic_slice(c, [start], [size]) if c.ndim else c[None] for c in flat]
        pairs = zip(results, map_contracts(each, block), strict=True)
        return [lax.dynamic_update_slice_in_dim(old, new, start, 0) for old, new in pairs]

    empty = [jnp.zeros((rows, *own), columns[0].dtype) for own in program.shapes]
    results = lax.fori_loop(0, -(-rows // size), fill, empty)
    return [result.reshape(*shape, *result.shape[1:]) for result in results]


@functools.lru_cache(maxsize=256)
def _device_kernel(
    program: DerivativeProgram, platform: str, skeleton: tuple[NamedSharding, ...] | None
) -> Callable[..., list[Array]]:
    local = functools.partial(in_blocks, program, platform)
    return jax.jit(local if skeleton is None else _on_each_device(local, skeleton[0], skeleton[1:]))


def run_on_devices(
    program: DerivativeProgram, columns: Sequence[Any], rank: int, arrays: Sequence[Any]
) -> list[Array]:
    """Results live where the most widely spread column does, and are sharded as it is."""
    on_device = [x for x in columns if isinstance(x, Array)]
    is_led_by_column = bool(on_device)
    on_device = on_device or [x for x in arrays if isinstance(x, Array)]
    lead = max(on_device, key=lambda x: (not x.is_fully_replicated, len(x.devices()), x.size))
    platform = next(iter(lead.devices())).platform
    columns, arrays = _same_rank(columns, rank, jnp.float64), as_traced(program, arrays)
    if not isinstance(lead.sharding, NamedSharding):
        return _device_kernel(program, platform, None)(arrays, *columns)
    everywhere = NamedSharding(lead.sharding.mesh, PartitionSpec())
    sharding, ndim = (lead.sharding, lead.ndim) if is_led_by_column else (everywhere, rank)
    result = PartitionSpec(*(None,) * (rank - ndim), *sharding.spec)
    shardings = [_following(sharding, ndim, column) for column in columns]
    kernel = _device_kernel(program, platform, (NamedSharding(sharding.mesh, result), *shardings))
    return kernel(jax.device_put(arrays, everywhere), *jax.device_put(columns, shardings))

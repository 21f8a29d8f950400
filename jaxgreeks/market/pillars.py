"""What every market object has: dates that are checked, and that come nearer as time passes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.schema import as_array
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.compiler.marks.implicit import dated, fixed
from jaxgreeks.errors import InputError
from jaxgreeks.numerics.elementary import reciprocal

# Up to this many, comparing with every pillar is quicker than a search.
_FEW = 64
_MOST_PRINTED = 24


def read_numbers(owner: str, name: str, value: Any) -> Any:
    """A read-only float64 copy, with NaN for None. What is traced stays as it is."""
    if any(map(is_tracer, jax.tree.leaves(value))):
        return jnp.asarray(value, jnp.result_type(float, *jax.tree.leaves(value)))
    given = as_array(f"{owner}: {name}", np.asarray(value) if isinstance(value, Array) else value)
    numbers = np.array(Domain().encode(given))
    if given.dtype.kind not in "fiu":
        for at in map(tuple, np.argwhere(np.isnan(numbers))):
            if (item := given[at]) is not None and not isinstance(item, float | np.floating):
                rule = "must be a number"
                if isinstance(item, list | tuple | np.ndarray):
                    rule = "its rows must be of one length: fill with NaN"
                raise InputError(f"{owner}: {name}{_index(at)} is {item!r}, but {rule}")
    numbers.flags.writeable = False
    return numbers


def _index(at: tuple[Any, ...]) -> str:
    return f"[{', '.join(map(str, at))}]" if at else ""


def require(
    owner: str,
    name: str,
    values: Any,
    test: Callable[[Any], Any],
    rule: str,
    where: Mapping[str, Any] | None = None,
) -> None:
    """Refuse the first of `values` that fails, naming its place by the arrays in `where`."""
    if is_tracer(values) or (holds := test(values)).all():
        return
    at = np.unravel_index(holds.argmin(), holds.shape)
    known = {n: x for n, x in (where or {}).items() if not is_tracer(x)}
    place = " and ".join(f"{n} {np.broadcast_to(x, holds.shape)[at]:g}" for n, x in known.items())
    rule = rule.format(value=values[at], decimal=values[at] / 100)
    raise InputError(
        f"{owner}: {name}{_index(at)}{place and f', at {place},'} is {values[at]:g}, {rule}"
    )


IN_PERCENT = "which looks like percent: write {decimal:g} for {value:g}%"


def require_increasing(owner: str, name: str, values: Any) -> None:
    """Along the last axis, passing over any NaN."""

    def before(x: Any) -> Any:
        highest = np.fmax.accumulate(x, axis=-1)
        return np.concatenate([np.full_like(x[..., :1], np.nan), highest[..., :-1]], axis=-1)

    require(owner, name, values, lambda x: x != before(x), "a duplicate of the one before")
    require(owner, name, values, lambda x: ~(x < before(x)), "but they must be increasing")


def read_times(owner: str, name: str, value: Any, most: int, domain: Domain) -> Any:
    times = read_numbers(owner, name, value)
    times = times.reshape(1) if times.ndim == 0 else times
    if times.ndim != 1:
        raise InputError(f"{owner}: {name} has shape {times.shape}, but must be a list")
    if len(times) > most:
        raise InputError(f"{owner} has {len(times):,} {name}; the limit is {most:,}")
    require(owner, name, times, domain.holds, f"but must be years from now, {domain.requirement}")
    require_increasing(owner, name, times)
    return fixed(times)


def read_quotes(owner: str, name: str, value: Any, times: Any) -> Any:
    """One for each time, or one for all."""
    quotes = read_numbers(owner, name, value)
    if quotes.ndim == 0:
        return (jnp if is_tracer(quotes) else np).broadcast_to(quotes, times.shape)
    if quotes.shape != times.shape:
        raise InputError(
            f"{owner}: {name} has shape {quotes.shape}, but there are {len(times)} times"
        )
    return quotes


def nan_unless_increasing(times: Array) -> Array:
    """Zero, or NaN for times that were traced when they should have been refused."""
    if times.ndim != 1:
        raise InputError("a market object with a batch axis must be read inside jax.vmap")
    return jnp.where(jnp.any(times[1:] <= times[:-1]), jnp.nan, 0).astype(times.dtype)


def count_below(knots: Array, x: Array) -> Array:
    """How many of the increasing `knots`, along their last axis, are under `x`."""
    knots, x = lax.stop_gradient((knots, x))
    if knots.ndim == 1 and len(knots) > _FEW:
        return jnp.searchsorted(knots, x, method="scan_unrolled").astype(np.int32)
    return jnp.sum(knots < x[..., None], axis=-1, dtype=np.int32)


def take(table: Array, index: Array) -> Array:
    """`table[index]`, for an index that is known to be in it."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Bracket(NamedTuple):
    """The pillars on each side of a time. Past the last, they are the last two.

    If quote × time is linear between them, the quote at that time is `later`'s plus `weight` of
    the difference to `earlier`'s. Before the first pillar to come, the weight is zero.
    """

    earlier: list[Array]
    later: list[Array]
    times: tuple[Array, Array]
    position: Array  # of the later
    weight: Array

    @classmethod
    def around(cls, times: Array, columns: list[Array], t: Array) -> "Bracket":
        """`times` may end in infinities, which pad it to a common length."""
        all_but_last = jnp.where(times[1:] < jnp.inf, times[:-1], jnp.inf)
        index = count_below(dated(all_but_last), t)
        unpadded = jnp.where(times == jnp.inf, jnp.nan, times)
        columns = [times + nan_unless_increasing(unpadded), *columns]
        before = [jnp.concatenate([x[:1], x[:-1]]) for x in columns]
        found = [take(column, index) for column in before + columns]
        (start, *earlier), (end, *later) = found[: len(columns)], found[len(columns) :]
        start, end = dated(start), dated(end)
        has_both = (index > 0) & (start > 0)
        span = jnp.where(has_both, (end - start) * t, 1)
        weight = jnp.where(has_both, start * (end - t), 0 * end) * reciprocal(span)
        start, end = (jnp.where(time < 0, 0, time) for time in (start, end))
        return cls(earlier, later, (start, end), index, weight)


def as_table(title: str, head: list[str], rows: list[list[Any]]) -> str:
    """An object as it is printed, with the middle left out of a long one."""

    def short(items: list[Any], gap: Any) -> list[Any]:
        half = _MOST_PRINTED // 2
        return items if len(items) <= _MOST_PRINTED else [*items[:half], gap, *items[-half:]]

    def text(cell: Any) -> str:
        return cell if isinstance(cell, str) else f"{cell:.6g}" if cell == cell else "-"

    lines = [short([*map(text, row)], "…") for row in [head, *short(rows, ["…"] * len(head))]]
    widths = [max(map(len, column)) + 2 for column in zip(*lines, strict=True)]
    return "\n".join([title, *("".join(map(str.rjust, line, widths)) for line in lines)])


def is_printable(*arrays: Any, ndim: int = 1) -> bool:
    """Whether the leaves are plain numbers, which under a transformation they are not."""
    return all(hasattr(x, "dtype") and not is_tracer(x) for x in arrays) and arrays[-1].ndim == ndim

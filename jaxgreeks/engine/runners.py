"""The ways to run a call: on NumPy arrays, on JAX arrays, or summed over its contracts."""

import abc
import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.schema import broadcast_shape
from jaxgreeks.compiler import internals, loops
from jaxgreeks.engine import devices, host, totals
from jaxgreeks.engine.inputs import Inputs
from jaxgreeks.engine.program import DerivativeProgram
from jaxgreeks.engine.settings import default_device


class Group(NamedTuple):
    """The rows that have the same settings, or all of them if `rows` is None."""

    program: DerivativeProgram
    arrays: list[Any]
    rows: Any

    def shared(self, replicate: Any) -> list[Any]:
        return [*self.arrays, replicate] if self.program.price.method.is_sampled else self.arrays


def first_of(rows: Any) -> str:
    first = [int(i) for i in np.unravel_index(rows.argmax(), rows.shape)]
    return f" in {rows.sum()} of {rows.size} rows, first at {first}" if first else ""


def _chosen(columns: list[Any], rows: Any) -> list[Any]:
    return [c if c.size == 1 else np.broadcast_to(c, rows.shape)[rows] for c in columns]


class Runner(abc.ABC):
    """Called with a replicate's number if the price is sampled, it gives each output's values."""

    def __init__(self, inputs: Inputs, groups: list[Group], errors: str) -> None:
        self.inputs, self.groups, self.errors = inputs, groups, errors
        self.columns, self.shape = list(inputs.numbers.values()), inputs.shape
        self.shapes, self.is_finite = groups[0].program.shapes, True

    @abc.abstractmethod
    def __call__(self, replicate: Any = None) -> list[Any]: ...

    @functools.cached_property
    def bad(self) -> Any:
        """A mask of the rows that are left NaN, or None."""
        return self.inputs.bad_rows(self.errors)

    def _by_output(self, values: Any) -> list[Any]:
        """From all their numbers along a first axis."""
        if not any(self.shapes):
            return list(values)
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        parts = (values[end - math.prod(s) : end] for end, s in zip(ends, self.shapes, strict=True))
        pairs = zip(parts, self.shapes, strict=True)
        return [x.transpose(*range(1, x.ndim), 0) if shape else x[0] for x, shape in pairs]

    def not_finite(self, labels: list[str], values: list[Any]) -> str | None:
        """In words: which outputs are NaN or infinite on good inputs, and where."""
        axes = (tuple(range(len(self.shape), np.ndim(value))) for value in values)
        pairs = zip(values, axes, strict=True)
        broken = ~np.array([np.isfinite(np.asarray(value)).all(own) for value, own in pairs])
        if self.bad is not None:
            broken &= ~np.asarray(self.bad)
        names = ", ".join(label for label, b in zip(labels, broken, strict=True) if b.any())
        return f"for {names}{first_of(broken.any(axis=0))}" if names else None


class OnHost(Runner):
    """Over NumPy arrays, by kernels for blocks of rows."""

    def _values(self, replicate: Any) -> tuple[Any, bool]:
        device, shape = default_device(), self.shape
        if len(self.groups) == 1:
            program = self.groups[0].program
            given = host.Columns(self.columns, shape, self.groups[0].shared(replicate))
            if host.checks_as_it_runs(program, device, given):
                values, is_sound = host.run(program, device, given)
                if not is_sound and self.bad is not None:
                    np.copyto(values, np.nan, where=self.bad)
                return values, is_sound
            if self.bad is None:
                return host.run(program, device, given)
        results, is_finite = np.full((self.groups[0].program.width, math.prod(shape)), np.nan), True
        # Bad rows are not run here: a user's loop might not end on them.
        good = True if self.bad is None else ~self.bad
        for group in self.groups:
            rows = np.broadcast_to(good if group.rows is None else good & group.rows, shape)
            chosen = _chosen(self.columns, rows)
            given = host.Columns(chosen, (int(rows.sum()),), group.shared(replicate))
            results[:, rows.ravel()], all_finite = host.run(group.program, device, given)
            is_finite &= all_finite
        return results.reshape(len(results), *shape), is_finite

    def __call__(self, replicate: Any = None) -> list[Any]:
        values, is_finite = self._values(replicate)
        self.is_finite &= is_finite
        return self._by_output(values)


class InJax(Runner):
    """Over JAX arrays, where they live or inside the caller's transformation."""

    def __init__(self, inputs: Inputs, groups: list[Group], errors: str) -> None:
        super().__init__(inputs, groups, errors)
        self.bad = inputs.bad_rows(errors)  # here, and not inside a loop over replicates
        self.run = devices.run_traced if internals.is_tracing() else devices.run_on_devices

    def __call__(self, replicate: Any = None) -> list[Any]:
        columns, shape = self.columns, self.shape
        results: list[Any] = []

        def over(mask: Any, own: tuple[int, ...]) -> Any:
            return mask[..., None] if own else mask

        for group in self.groups:
            values = self.run(group.program, columns, len(shape), group.shared(replicate))
            if group.rows is not None:
                each = zip(self.shapes, values, results or values, strict=True)
                values = [jnp.where(over(group.rows, own), new, old) for own, new, old in each]
            results = values
        for i, own in enumerate(self.shapes):
            if self.bad is not None:
                results[i] *= jnp.where(over(self.bad, own), jnp.nan, 1)
            if results[i].shape != shape + own:
                results[i] = jnp.broadcast_to(results[i], shape + own)
        if not internals.is_tracing():
            self.is_finite &= all(jnp.isfinite(result).all() for result in results)
        moving = columns, [group.arrays for group in self.groups]
        return [loops.guarded(result, moving) for result in results]


class Summed(Runner):
    """The sum of `weights` times the price, and its gradient, by one reverse pass."""

    def __init__(self, inputs: Inputs, groups: list[Group], errors: str, weights: Any) -> None:
        super().__init__(inputs, groups, errors)
        self.shape = broadcast_shape(inputs.numbers | inputs.settings | {"quantity": weights})
        self.weights = weights if self.bad is None else weights * jnp.where(self.bad, jnp.nan, 1)
        self.is_traced, self.device = internals.is_tracing(), default_device()

    def _on_host(self, group: Group, arrays: list[Any]) -> Any:
        weights, columns, shape = self.weights, self.columns, self.shape
        if group.rows is not None:
            rows = np.broadcast_to(group.rows, shape)
            (weights, *columns), shape = _chosen([weights, *columns], rows), (int(rows.sum()),)
        given = host.Columns(columns, shape, arrays)
        return totals.run_total(group.program, self.device, given, weights)

    def _traced(self, group: Group, arrays: list[Any]) -> Any:
        dtype = group.program.price.call.dtype

        def flat(values: Any) -> Any:
            return jnp.broadcast_to(jnp.asarray(values, dtype), self.shape).ravel()

        columns = [
            flat(c) if c.size != 1 else jnp.asarray(c, dtype).reshape(()) for c in self.columns
        ]
        weights = flat(self.weights if group.rows is None else self.weights * group.rows)
        arrays = devices.as_traced(group.program, arrays)
        found = totals.total_gradient(group.program, arrays, weights, columns)
        return loops.guarded(found, (arrays, columns))

    def __call__(self, replicate: Any = None) -> list[Any]:
        run = self._traced if self.is_traced else self._on_host
        parts = (run(group, group.shared(replicate)) for group in self.groups)
        found = functools.reduce(functools.partial(totals.added, self.groups[0].program), parts)
        self.is_finite &= self.is_traced or bool(np.isfinite(found).all())
        return self._by_output(found)

    def not_finite(self, labels: list[str], values: list[Any]) -> str:
        return "in the sensitivities; greeks names the rows"

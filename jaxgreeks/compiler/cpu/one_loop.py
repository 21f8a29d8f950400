"""All the outputs of a contract that is plain arithmetic, in one vectorised loop on the CPU.

Left alone, XLA gives each output its own loop, repeats the shared work in each, and stores every
quotient and exponential in memory. A reduction's reducer, though, is emitted as it stands inside
one loop. So the contract is written as the reducer of a reduction over an axis of length one,
which applies it once to each row.

Do no arithmetic outside the reducer. XLA rates this reduction as free, and runs what is free on the
calling thread; handing each block to another thread instead costs a quarter of the speed.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import internals, xla
from jaxgreeks.compiler.cpu.straight_line import NotStraightError, Step, StraightLine
from jaxgreeks.numerics.elementary import polynomial

# XLA stops inlining at 4,000 operations of its own, and the loop is then many times slower.
MOST_STEPS = 3400
_EXPANDS_TO = {"erf": 200, "erfc": 150, "erf_inv": 200, "polynomial": 40}


def length(step: Step) -> int:
    """Roughly how many operations XLA makes of a step."""
    return _EXPANDS_TO.get(step.name, 1)


def each_element(
    body: Callable[..., Sequence[Any]], dtypes: Sequence[Any], arrays: Sequence[Array]
) -> Sequence[Array]:
    """`body`'s results, which have `dtypes`, for each element of `arrays`, which have one shape."""
    # A reduction has one operand for each result, and of its type, so both sides are padded.
    # The results keep their order: reversed, a barrier's loop takes eight times as long.
    operands, free, places = list(arrays), list(range(len(arrays))), []
    for dtype in dtypes:
        place = next((i for i in free if arrays[i].dtype == dtype), len(operands))
        places.append(place)
        if place in free:
            free.remove(place)
        else:
            operands.append(lax.full(arrays[0].shape, 0, dtype))

    def reducer(initial: Sequence[Array], element: Sequence[Array]) -> tuple[Array, ...]:
        results = dict(zip(places, body(*element[: len(arrays)]), strict=True))
        return tuple(jnp.asarray(results.get(i, spare)) for i, spare in enumerate(initial))

    zeros = tuple(np.zeros((), operand.dtype) for operand in operands)
    stacked = tuple(lax.expand_dims(operand, [0]) for operand in operands)
    # The barrier uses every result: StableHLO takes exponential time to prune an unused one.
    results = lax.optimization_barrier(lax.reduce(stacked, zeros, reducer, (0,)))
    return [results[place] for place in places]


@internals.probe
def is_faithful() -> bool:
    """XLA does not promise the order of a reduction, so see that this version does as we need.

    Nor may it reorder the reducer's arithmetic, as its older emitter does: a·b·a would overflow.
    """
    a, b = columns = np.arange(1.0, 17).reshape(2, -1) * [[2.0**600], [2.0**-600]]
    probe = jax.jit(lambda x: each_element(lambda a, b: (a * b * a, a - b), [x.dtype] * 2, list(x)))
    try:
        compiled = probe.lower(columns).compile(xla.KEEP_REDUCER)
        return np.array_equal(compiled(columns), [a * b * a, a - b])
    except jax.errors.JaxRuntimeError:
        return False


def _erf(x: Array) -> Array:
    series = [(-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in reversed(range(13))]
    near_zero = 2 / math.sqrt(math.pi) * x * polynomial(series, x * x)
    return jnp.where(jnp.abs(x) < 0.5, near_zero, jnp.sign(x) * (1 - lax.erfc(jnp.abs(x))))


# With XLA's own `erf`, a formula in `ndtr` takes four times as long on JAX 0.10.
# Its `rsqrt` has a vector form only with AVX-512: elsewhere it would leave the whole loop scalar.
SWAPS = {"erf": _erf, "rsqrt": lambda x, **_: 1 / lax.sqrt(x)}


class OneLoop:
    """A traced contract whose last output says whether its inputs are valid."""

    def __init__(self, program: StraightLine) -> None:
        if not (program.inputs and program.is_scalar_arithmetic() and is_faithful()):
            raise NotStraightError
        self.program = program
        *self._outputs, self._valid = self.program.outputs
        fits = self._length(self._outputs) <= MOST_STEPS
        self._groups = [self._outputs] if fits else self._share_out()

    def _length(self, outputs: Iterable[int]) -> int:
        steps = (self.program.steps[n] for n in self.program.needed_for([*outputs, self._valid]))
        return sum(map(length, steps))

    def _share_out(self) -> list[list[int]]:
        """The outputs, in groups that each fit one loop."""
        groups: list[list[int]] = []
        for output in sorted(set(self._outputs), key=lambda n: (-self._length([n]), n)):
            for group in groups:
                if self._length([*group, output]) <= MOST_STEPS:
                    group.append(output)
                    break
            else:
                if self._length([output]) > MOST_STEPS:
                    raise NotStraightError
                groups.append([output])
        return groups

    def _row(self, group: Sequence[int], *row: Array) -> list[Array]:
        steps = self.program.needed_for([*group, self._valid])
        found = self.program.emit(steps, dict(zip(self.program.inputs, row, strict=True)), SWAPS)
        values, valid = [found[n] for n in group], found[self._valid]
        # A table should show 0.0, not −0.0.
        shown = [jnp.where(value == 0, 0, value) for value in values]
        return [*shown, valid & jnp.isfinite(sum(values))]

    def __call__(self, columns: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """The outputs, and for each loop the rows sure to have valid inputs and finite outputs."""
        found: dict[int, Array] = {}
        verdicts = []
        for group in self._groups:
            dtypes = [columns[0].dtype] * len(group) + [np.dtype(bool)]
            *values, sound = each_element(functools.partial(self._row, group), dtypes, columns)
            found.update(zip(group, values, strict=True))
            verdicts.append(sound)
        return [found[n] for n in self._outputs], verdicts

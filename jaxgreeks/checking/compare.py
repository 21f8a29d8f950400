"""`check`: bump each argument, and compare each Greek with differences of the one below it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.arguments.quoted import Shifted, is_movable
from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.arguments.whole import unwrapped
from jaxgreeks.checking.differences import Floats, Line, judge
from jaxgreeks.checking.report import CheckReport, Finding, describe
from jaxgreeks.compiler.internals import is_tracing
from jaxgreeks.engine.differentiate import Partial
from jaxgreeks.engine.evaluate import evaluate, trace_groups
from jaxgreeks.engine.inputs import TIME, read_inputs
from jaxgreeks.engine.program import Output
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.errors import AccuracyWarning, InputError, collecting
from jaxgreeks.verbs.calls import Which, given_values, greek_outputs

_STEPS = 22
# Smaller steps would drown in a simulation's noise, and each costs a simulation.
_STEPS_IF_SAMPLED = 5


def _split(partial: Partial) -> tuple[Partial, str]:
    """The derivative below `partial`, and the argument that leads from it: vanna is delta's."""
    *rest, last = sorted(partial, key=lambda name: (name not in UNDERLYING_PRICES, name != "vol"))
    return tuple(sorted(rest)), last


def _natural_move(name: str, numbers: Mapping[str, Floats]) -> Floats:
    """A change in one argument over which a price changes appreciably."""
    expiry = np.abs(numbers.get("expiry", 0.0))
    if name == TIME:
        return np.where(expiry > 0, expiry, 0.04)
    width = np.minimum(np.abs(numbers.get("vol", 0.0)) * np.sqrt(expiry), 1)
    width = np.where(width > 1e-8, width, 0.04)
    if name in ("rate", "div_yield"):
        return width / np.maximum(expiry, width)
    size = np.abs(numbers[name])
    return np.where(size > 0, size if name in ("vol", "expiry") else size * width, 0.04)


@dataclasses.dataclass(frozen=True)
class _Bumps:
    """One contract's derivatives at its own inputs (entry 0) and at each bump of them."""

    values: Mapping[Partial, Floats]
    noise: Mapping[Partial, Floats]
    offsets: Mapping[str, Floats]
    entries: Mapping[str, Any]
    moves: Mapping[str, float]
    names: Mapping[Partial, str]

    def size(self, partial: Partial) -> float:
        prices = np.abs(self.values[()])
        return prices[np.isfinite(prices)].max() / math.prod(self.moves[name] for name in partial)

    def finding(self, partial: Partial, sign: float = 1.0) -> Finding:
        slope = float(self.values[partial][0])

        def found(
            status: str, value: float = np.nan, error: float = np.nan, **facts: Any
        ) -> Finding:
            words = describe(status, autodiff=sign * slope, **facts)
            return Finding(status, sign * slope + 0.0, sign * value + 0.0, error, words)

        if not np.isfinite(self.values[()][0]):
            return found("no price")
        if not partial:
            return Finding("agrees", slope, np.nan, np.nan, "finite")
        parent, argument = _split(partial)
        facts = {"parent": self.names[parent], "argument": "time" if argument == TIME else argument}
        if not self.finding(parent).ok:
            return found("inherited" if np.isfinite(slope) else "not finite", **facts)  # type: ignore[arg-type]
        at, below = self.entries[argument], self.values[parent]
        size = self.size(parent) + abs(below[0])
        line = Line(below[0], self.offsets[argument], below[at], self.noise[parent][at], size)
        known = slope if np.isfinite(slope) else 0.0
        in_spot = tuple(sorted((*parent, "spot")))
        has_sibling = set(parent) <= {"spot"} and argument != "spot" and in_spot in self.values
        is_stepped = has_sibling and self.finding(in_spot).status == "staircase"
        verdict, value, error, sides = judge(
            known, self.noise[partial][0], line, self.size(partial), is_stepped=is_stepped
        )
        if not np.isfinite(slope):
            return found("not finite", value, error)
        if verdict in ("kink", "unconfirmed"):
            value = np.nan
        return found(verdict, value, error, below=sign * sides[0], above=sign * sides[1], **facts)


def _bump_each_contract(
    fn: PriceFunction, given: Mapping[str, Any], names: Mapping[Partial, str]
) -> dict[tuple[int, ...], _Bumps]:
    """The bumps of each contract, from one call of the engine."""
    arguments = sorted({name for partial in names for name in partial})
    given = {**given, TIME: 0.0} if TIME in arguments else given
    objects = {
        n: unwrapped(x)
        for n, x in given_values(fn, given).items()
        if n in arguments and is_movable(x)
    }
    given = {**given, **{name: Shifted(x, 0.0) for name, x in objects.items()}}
    with usual_rules():
        inputs = read_inputs(schema_of(fn), given, arguments, keep_jax=False)
        inputs.bad_rows("raise")
        is_sampled = any(
            group.program.price.method.is_sampled for group in trace_groups(fn, inputs, ())
        )
    shape = inputs.shape
    if not math.prod(shape):
        raise InputError("the inputs are empty, so there is nothing to check")
    steps = _STEPS_IF_SAMPLED if is_sampled else _STEPS
    ladder = np.outer([-1, 1], 0.5 ** np.arange(2, steps + 2)).reshape(2, steps, *[1] * len(shape))
    typical = inputs.numbers | {name: np.nanmin(x.quotes) for name, x in objects.items()}
    bumped, offsets, entries, moves = dict(given), {}, {}, {}
    for i, name in enumerate(arguments):
        centre = np.broadcast_to(inputs.numbers[name], shape)
        moves[name] = np.broadcast_to(_natural_move(name, typical), shape)
        entries[name] = 1 + 2 * steps * i + np.arange(2 * steps).reshape(2, steps)
        bumped[name] = np.repeat(centre[None], 1 + 2 * steps * len(arguments), axis=0)
        bumped[name][entries[name]] += ladder * moves[name]
        if name == TIME:  # there is no price after the expiry
            bumped[name][bumped[name] + inputs.numbers.get("expiry", np.inf) < 0] = np.nan
        offsets[name] = bumped[name][entries[name]] - centre
    bumped |= {name: Shifted(x, bumped[name]) for name, x in objects.items()}
    with collecting(AccuracyWarning), as_written():
        outputs = {name: Output(partial) for partial, name in names.items()}
        values, noise = evaluate(fn, bumped, outputs, "nan")
    tables = [
        np.reshape(x, (len(names), -1, *shape)) for x in (values, noise or np.zeros_like(values))
    ]
    return {
        row: _Bumps(
            dict(zip(names, tables[0][..., *row], strict=True)),
            dict(zip(names, tables[1][..., *row], strict=True)),
            {name: offset[..., *row] for name, offset in offsets.items()},
            entries,
            {name: float(move[row]) for name, move in moves.items()},
            names,
        )
        for row in np.ndindex(shape)
    }


def check(fn: PriceFunction, /, which: Which = None, **inputs: Any) -> CheckReport:
    """Whether `fn`'s Greeks can be trusted at these inputs, by finite differences.

    Each Greek, or each in `which`, is compared to 1 part in 10,000 with differences of the one
    below it, over steps from a quarter of a standard deviation down; a Monte Carlo Greek is
    compared within its standard errors. The report's `ok` is the verdict, and printing it says what
    went wrong and where to look. For arrays it shows each Greek at the first contract that fails.

    >>> import jax.numpy as jnp
    >>> import jaxgreeks as jg
    >>> def annuity(*, expiry, rate):
    ...     safe = jnp.where(rate == 0, 1.0, rate)
    ...     return jnp.where(rate == 0, expiry, -jnp.expm1(-safe * expiry) / safe)
    >>> jg.check(annuity, expiry=2, rate=0.05).ok
    True
    >>> rho = jg.check(annuity, expiry=2, rate=0)["rho"]
    >>> print(f"{rho.autodiff:.3f} {rho.difference:.3f} {rho.message}")
    0.000 -2.000 wrong: autodiff does not follow how price moves with rate
    """
    if is_tracing():
        raise InputError(
            "check reads the numbers that it compares, so call it outside jit and grad"
        )
    if schema_of(fn).has_assets:
        raise InputError(
            "check moves one spot and one vol: pass it a function of one asset's, which calls "
            f"{schema_of(fn).name} with the other assets' held"
        )
    outputs = {"price": Output(())} | greek_outputs(fn, inputs, which, "raw")
    standard = greek_outputs(fn, inputs, None, "raw")
    labels = {output.partial: name for name, output in (standard | outputs).items()}
    names: dict[Partial, str] = {}
    for partial, _ in outputs.values():
        while partial not in names:
            names[partial] = labels.get(partial, f"the derivative by {', '.join(partial)}")
            partial = _split(partial)[0] if partial else ()
    bumps, findings = _bump_each_contract(fn, inputs, names), {}
    with np.errstate(all="ignore"):
        for name, output in outputs.items():
            each = {row: own.finding(*output) for row, own in bumps.items()}
            failed = [row for row, finding in each.items() if not finding.ok]
            finding = each[(failed or list(each))[0]]
            if failed and len(each) > 1:
                where = f" (at {list(failed[0])}; {len(failed)} of {len(each)} contracts fail)"
                finding = dataclasses.replace(finding, message=finding.message + where)
            findings[name] = finding
    return CheckReport(schema_of(fn).name, findings)

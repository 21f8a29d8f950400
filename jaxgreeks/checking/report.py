"""What `check` returns, and the words for each thing that it can find."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from jaxgreeks.verbs.definitions import ALIASES

# For each status: what was seen, and what to do about it.
_WORDS = {
    "agrees": ("agrees", ""),
    "no price": (
        "the price is not finite",
        "The price itself is NaN or infinite here, so there is nothing to differentiate.",
    ),
    "not finite": (
        "autodiff gives {autodiff}",
        "The price is finite but its derivative is not. The usual cause is the unused branch of a "
        "jnp.where, which is still differentiated: make its input safe too, as in "
        "jnp.where(ok, f(jnp.where(ok, x, 1.0)), other). The other is a sqrt, log or division at "
        "zero.",
    ),
    "differs": (
        "wrong: autodiff does not follow how {parent} moves with {argument}",
        "Autodiff sees only the branch taken at these inputs. Look for a special case that returns "
        "a constant or a limit (give it a series in the argument instead), a clipped or rounded "
        "input, a stop_gradient, or a custom derivative rule.",
    ),
    "staircase": (
        "wrong: {parent} moves with {argument} in small steps, which autodiff cannot see",
        "That is the mark of a simulation, tree or grid over a payoff with a jump or a kink: "
        "autodiff takes each path's own slope, which is zero across a jump. Give the payoff to "
        "jaxgreeks.monte_carlo or jaxgreeks.european, which differentiate the density instead, or "
        "for a tree or grid with early exercise, to jaxgreeks.early_exercise.",
    ),
    "kink": (
        "undefined: it is {below:.6g} just below this {argument} and {above:.6g} just above",
        "These inputs sit on a kink, such as a strike at expiry or a barrier, where autodiff gives "
        "one side or a blend. Check again a little to each side.",
    ),
    "unconfirmed": (
        "unconfirmed: differences of {parent} in {argument} do not settle",
        "The function jumps at these inputs, or is too noisy around them to difference. Check "
        "again nearby, and tighten any solver's tolerance.",
    ),
    "inherited": ("not to be trusted: it is a derivative of {parent}", ""),
}


def describe(status: str, **facts: object) -> str:
    return _WORDS[status][0].format(**facts)


@dataclass(frozen=True)
class Finding:
    """One Greek. `difference` is its finite-difference value, good to about `uncertainty`."""

    status: str
    autodiff: float
    difference: float
    uncertainty: float
    message: str

    @property
    def ok(self) -> bool:
        return self.status == "agrees"


class CheckReport(Mapping[str, Finding]):
    """A `Finding` for each Greek. It is true, as is `ok`, when every one can be trusted."""

    def __init__(self, function: str, findings: Mapping[str, Finding]) -> None:
        self._function, self._findings = function, dict(findings)

    def __getitem__(self, name: str) -> Finding:
        return self._findings[ALIASES.get(name, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.values())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        failed = [name for name, finding in self.items() if not finding.ok]
        verdict = f"do not trust {', '.join(failed)}" if failed else "every Greek agrees"
        lines = [f"{self._function}: {verdict}", f"  {'':10} {'autodiff':>12} {'differences':>12}"]
        for name, finding in self.items():
            is_known = finding.difference == finding.difference
            difference = f"{finding.difference:.6g}" if is_known else "-"
            lines.append(
                f"  {name:10} {finding.autodiff:12.6g} {difference:>12}  {finding.message}"
            )
        for status, (_, advice) in _WORDS.items():
            names = [name for name in failed if self[name].status == status]
            if names and advice:
                lines += ["", textwrap.fill(f"{', '.join(names)}: {advice}", 100)]
        return "\n".join(lines)

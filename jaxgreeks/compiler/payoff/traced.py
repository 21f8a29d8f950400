"""A payoff as the methods see it: traced, with all that it reads laid out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from jax import Array

from jaxgreeks.compiler import extremes, ir

# What a traced payoff reads besides the underlying: the arrays it closes over, then its terms.
Values = Sequence[Array]


@dataclass(frozen=True)
class TracedPayoff:
    """A traced payoff, known by `key`. `labels` names each of its values for a message."""

    name: str
    jaxpr: ir.Jaxpr = field(compare=False)
    labels: tuple[str, ...]
    key: object

    def __call__(self, underlying: Array, values: Values) -> Array:
        return extremes.run(self.jaxpr, [*values, underlying])[0]

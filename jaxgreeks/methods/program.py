"""A payoff as the methods see it: traced, with all that it reads laid out."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
from jax import Array
from jax.extend import core

# What a traced payoff reads besides the underlying: the arrays it closes over, then its terms.
Values = Sequence[Array]


@dataclass(frozen=True, eq=False)
class Program:
    """A traced payoff. `labels` names each of its values for a message."""

    name: str
    jaxpr: core.Jaxpr
    labels: tuple[str, ...]

    def __call__(self, underlying: Array, values: Values) -> Array:
        closed = len(self.jaxpr.constvars)
        return jax.core.eval_jaxpr(self.jaxpr, values[:closed], *values[closed:], underlying)[0]

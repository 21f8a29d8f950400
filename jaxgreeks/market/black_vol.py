"""What a kind of vol surface must give. The products, the methods and local vol ask no more."""

import abc
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.quoted import MarketObject


class BlackVol(MarketObject, serves=("vol",)):
    """Its first array is `expiries`. For theta, it reads them through `implicit.dated`."""

    expiries: Any

    @abc.abstractmethod
    def _variance(
        self, log_moneyness: Array, t: Array, log_forward: Callable[[Array], Array]
    ) -> Array:
        """Black's squared vol at ln(K/F) and `t`. `log_forward` gives ln F at any time."""

    @property
    def _has_smile(self) -> bool:
        return True

    @property
    def _is_by_strike(self) -> bool:
        """Whether the vol at a strike stays as it is when the spot moves."""
        return False

    def _tabulated(self, dtype: Any) -> Self:
        """With what `_variance` makes from the quotes alone made now, for use in this trace."""
        return self

    def _held(self) -> Self:
        """With no derivatives, and any tables kept."""
        return self._replace(
            **lax.stop_gradient({n: x for n, x in vars(self).items() if n not in self._settings})
        )

    def _knots(self, log_forwards: Any) -> Any:
        """ln(K/F) at each expiry's quotes, about which arbitrage is looked for most closely."""
        return np.zeros((len(log_forwards), 1))

    def _typical_vol(self, t: Array, log_forward: Callable[[Array], Array]) -> Array:
        return jnp.sqrt(self._variance(jnp.zeros_like(t), t, log_forward))

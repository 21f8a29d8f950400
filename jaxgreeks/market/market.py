"""`Market`: one way to read numbers, curves, surfaces and dividends."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.compiler import internals, precision, shards
from jaxgreeks.errors import InputError
from jaxgreeks.market import arbitrage
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.underlying import Underlying, checked

_DOMAINS = {"t": Domain(at_least=0), "strike": Domain(above=0), "level": Domain(above=0)}


@shards.per_device
@functools.partial(jax.jit, static_argnums=0)
def _compiled(reader: Callable[..., Array], market: Underlying, *given: Any) -> Array:
    dtype = jnp.result_type(float, *given, *jax.tree.leaves(market))
    market = jax.tree.map(lambda x: jnp.asarray(x, dtype), market)
    arrays = jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in given))
    return reader(market, *arrays) + jnp.zeros_like(arrays[0])


@jax.tree_util.register_pytree_with_keys_class
@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """An underlying's market, for a price function of your own. Times are in years from now.

    `vol` is a number or a `VolSurface`, `rate` and `div_yield` are numbers or `Curve`s, and
    `dividends` are `Dividends` or None.

    >>> import jaxgreeks as jg
    >>> m = jg.Market(spot=100, vol=0.2, rate=jg.Curve([1, 2], [0.01, 0.04]))
    >>> print(f"{m.discount(1.5):.6f} {m.forward(2):.4f}")
    0.955997 108.3287
    """

    spot: Any
    vol: Any
    rate: Any
    div_yield: Any = 0
    dividends: Dividends | None = None

    def __post_init__(self) -> None:
        vars(self).update(vars(Underlying.of(**vars(self))))

    def tree_flatten_with_keys(self) -> tuple[list[Any], None]:
        return [(jax.tree_util.GetAttrKey(name), x) for name, x in vars(self).items()], None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Market":
        made = object.__new__(cls)
        vars(made).update(vars(Underlying(*children)))
        return made

    def __repr__(self) -> str:
        texts = (f"{name}: {value}".replace("\n", "\n  ") for name, value in vars(self).items())
        return "\n  ".join(["Market", *texts])

    def discount(self, t: Any) -> Any:
        """Today's value of 1 at the time `t`."""
        return self._read(Underlying.discount, t=t)

    def forward(self, t: Any) -> Any:
        """The forward price for the time `t`, net of the dividends up to it, and at least zero."""
        return self._read(Underlying.forward, t=t)

    def implied_vol(self, strike: Any, t: Any) -> Any:
        """Black's vol for a `strike` and the expiry `t`."""
        if Underlying(**vars(self)).spot_drops:
            raise InputError("with model='spot' the vol is the spot's own, and not Black's")
        return self._read(Underlying.implied_vol, strike=strike, t=t)

    def local_vol(self, level: Any, t: Any) -> Any:
        """Dupire's (1994) vol with the underlying at `level` at the time `t`.

        It is NaN where the surface has an arbitrage, which `arbitrage` names.
        """
        return self._read(Underlying.local_vol, level=level, t=t)

    def _read(self, reader: Callable[..., Array], **given: Any) -> Any:
        """From any numbers. Outside JAX it gives NumPy's float64, as the verbs do."""
        values = [checked(name, value, _DOMAINS[name]) for name, value in given.items()]
        precision.keep_conversions_apart()
        if internals.is_tracing() or jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            return _compiled(reader, Underlying(**vars(self)), *values)
        with jax.enable_x64(True):
            return np.asarray(_compiled(reader, Underlying(**vars(self)), *values))[()]

    def arbitrage(self) -> list[arbitrage.Arbitrage]:
        """The places where the surface has a calendar or a butterfly arbitrage; empty if none.

        Each has a `kind`, an `expiry`, the `earlier` expiry of a calendar, and the `strikes` from
        and to which it holds. Expiries are compared at equal forward moneyness. The search covers
        the quotes, and the wings to four standard deviations.
        """
        return arbitrage.search(Underlying(**vars(self)))

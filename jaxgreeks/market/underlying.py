"""One underlying's market, as the products and the methods read it. `Market` is its public face."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.schema import OBJECT_FOR, Violation, as_array
from jaxgreeks.compiler.marks.implicit import dated
from jaxgreeks.errors import InputError
from jaxgreeks.market import pillars
from jaxgreeks.market.black_vol import BlackVol
from jaxgreeks.market.curve import Curve, zero_rate
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.dupire import Dupire
from jaxgreeks.numerics.elementary import inverse_sqrt, log_ratio

_TAKES: dict[str, tuple[Domain, type | tuple[()]]] = {
    "spot": (Domain(), ()),
    "vol": (Domain(at_least=0), BlackVol),
    "rate": (Domain(), Curve),
    "div_yield": (Domain(), Curve),
}


class Flat(NamedTuple):
    """The numbers that give one European contract the price that it has on a whole market."""

    spot: Array
    vol: Array
    rate: Array
    div_yield: Array


def _beside_an_axis(rate: Any) -> Any:
    """A rate that may differ by contract, ready to be read at a further axis of times."""
    if not isinstance(rate, Curve):
        return jnp.expand_dims(rate, -1)
    return rate if rate._shift is None else rate._replace(_shift=jnp.expand_dims(rate._shift, -1))


def checked(name: str, value: Any, domain: Domain) -> Any:
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    numbers = domain.encode(as_array(name, value))
    if not np.all(holds := domain.holds(numbers)):
        raise Violation(name, domain.requirement, ~holds).error(value)
    return numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Underlying:
    """Its methods take JAX arrays of one type, and check nothing."""

    spot: Any
    vol: Any
    rate: Any
    div_yield: Any = 0.0
    dividends: Dividends | None = None

    @classmethod
    def of(
        cls, spot: Any, vol: Any, rate: Any, div_yield: Any = 0, dividends: Any = None
    ) -> "Underlying":
        """From a caller's inputs, which are checked."""
        parts = {"spot": spot, "vol": vol, "rate": rate, "div_yield": div_yield}
        for name, (domain, kind) in _TAKES.items():
            if not isinstance(value := parts[name], MarketObject):
                parts[name] = checked(name, value, domain)
            elif not isinstance(value, kind):
                other = f" or a {OBJECT_FOR[name]}" if kind else ""
                raise InputError(f"{name} is a {type(value).__name__}, but must be a number{other}")
        if not isinstance(dividends, Dividends | None):
            raise InputError(
                "dividends must be jaxgreeks.Dividends(times, amounts); a yield is div_yield"
            )
        if (made := cls(**parts, dividends=dividends)).spot_drops and made.has_surface:
            raise InputError(
                "dividends with model='spot' cannot stand beside a VolSurface, whose quotes are "
                "Black vols on the forward: use model='escrowed' or 'proportional'"
            )
        return made

    @property
    def spot_drops(self) -> bool:
        """Whether the dividends are in the model that only a solver can price."""
        return self.dividends is not None and self.dividends.model == "spot"

    @property
    def is_escrowed(self) -> bool:
        """Whether the dividends to come are a riskless part of the spot."""
        return self.dividends is not None and self.dividends.model == "escrowed"

    @property
    def is_proportional(self) -> bool:
        """Whether S(t) = F(t)·X(t) for a martingale X: an ex-date scales S as it does F."""
        return self.dividends is not None and self.dividends.model == "proportional"

    @property
    def has_surface(self) -> bool:
        return isinstance(self.vol, BlackVol)

    @property
    def has_smile(self) -> bool:
        return self.has_surface and self.vol._has_smile

    @property
    def is_sticky_strike(self) -> bool:
        return self.has_surface and self.vol._is_by_strike

    @property
    def is_numbers(self) -> bool:
        return not any(isinstance(value, MarketObject) for value in vars(self).values())

    def tabulated(self, dtype: Any) -> "Underlying":
        """The same, for a loop that reads its surface many times."""
        return replace(self, vol=self.vol._tabulated(dtype)) if self.has_smile else self

    def held(self) -> "Underlying":
        """With no derivative by any input. Time still passes for it."""
        still = lax.stop_gradient(self)
        return replace(still, vol=self.vol._held()) if self.has_smile else still

    def carry(self, t: Array) -> Array:
        """∫(r − q) up to `t`."""
        return (zero_rate(self.rate, t) - zero_rate(self.div_yield, t)) * t

    def payments(self, like: Array) -> tuple[Array, Array]:
        """The times and amounts of the dividends to come. The rest are nothing, at time zero."""
        assert self.dividends is not None
        times = jnp.asarray(self.dividends.times, like.dtype)
        is_real = times < jnp.inf  # and not padding
        unpadded = jnp.where(is_real, times, jnp.nan)
        amounts = self.dividends.amounts + pillars.nan_unless_increasing(unpadded)
        times = dated(jnp.where(is_real, times, 0))
        is_due = is_real & (times > 0)
        return jnp.where(is_due, times, 0), (amounts * is_due).astype(like.dtype)

    def escrow(self, t: Array) -> Array:
        """What the dividends up to `t` take out of today's spot."""
        times, amounts = self.payments(t)
        rate, div_yield = map(_beside_an_axis, (self.rate, self.div_yield))
        present = amounts * jnp.exp((zero_rate(div_yield, times) - zero_rate(rate, times)) * times)
        return jnp.sum(jnp.where(times <= t[..., None], present, 0), axis=-1)

    def net_spot(self, t: Array) -> Array:
        return self.spot if self.dividends is None else self.spot - self.escrow(t)

    def log_forward(self, t: Array) -> Array:
        net = self.net_spot(t)
        return log_ratio(net, jnp.ones_like(net)) + self.carry(t)

    def variance(self, log_moneyness: Array, t: Array) -> Array:
        """The squared implied vol at ln(K/F)."""
        if not self.has_surface:
            return self.vol**2 + jnp.zeros_like(log_moneyness)
        return self.vol._variance(log_moneyness, t, self.log_forward)

    def implied_vol(self, strike: Array, t: Array) -> Array:
        if not self.has_surface:
            return self.vol
        if not self.has_smile:
            variance = self.variance(jnp.zeros_like(t), t)
        elif self.dividends is None and self.is_sticky_strike:
            # The spot cancels, and leaving it out spares every derivative by it.
            log_strike = log_ratio(strike, jnp.ones_like(strike))
            variance = self.vol._variance(log_strike - self.carry(t), t, self.carry)
        else:
            variance = self.variance(log_ratio(strike, self.net_spot(t)) - self.carry(t), t)
        return variance * inverse_sqrt(variance)

    def typical_vol(self, t: Array) -> Array:
        """Of a smile."""
        return self.vol._typical_vol(t, self.log_forward)

    def local_vol(self, level: Array, t: Array) -> Array:
        if not self.has_surface:
            return self.vol
        found = Dupire.of(self.variance, jnp.log(level) - self.log_forward(t), t)
        return jnp.sqrt(jnp.where(found.density > 0, found.growth / found.density, jnp.nan))

    def discount(self, t: Array) -> Array:
        return jnp.exp(-zero_rate(self.rate, t) * t)

    def forward(self, t: Array) -> Array:
        net = self.spot if self.dividends is None else jnp.maximum(self.net_spot(t), 0)
        return net * jnp.exp(self.carry(t))

    def flat(self, strike: Array, expiry: Array) -> Flat:
        rates = (zero_rate(x, expiry) for x in (self.rate, self.div_yield))
        return Flat(self.net_spot(expiry), self.implied_vol(strike, expiry), *rates)


def each_contract(price: Callable[..., Array], markets: Any, *numbers: Array) -> Array:
    """`price(markets, *numbers)` over the markets' numbers and these. Objects are shared."""
    leaves, form = jax.tree.flatten(markets, is_leaf=lambda x: isinstance(x, MarketObject))

    def one(*row: Array) -> Array:
        own = iter(row[len(numbers) :])
        parts = [x if isinstance(x, MarketObject) else next(own) for x in leaves]
        return price(jax.tree.unflatten(form, parts), *row[: len(numbers)])

    own = (jnp.asarray(x, numbers[0].dtype) for x in leaves if not isinstance(x, MarketObject))
    return jnp.vectorize(one)(*numbers, *own)

"""`Market`: one way to read numbers, curves, surfaces and dividends."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import Quoted
from jaxgreeks.arguments.schema import Violation, as_array
from jaxgreeks.compiler import internals, precision, shards
from jaxgreeks.compiler.marks.implicit import dated
from jaxgreeks.errors import InputError
from jaxgreeks.market import arbitrage, pillars
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.numerics.elementary import inverse_sqrt, log_ratio

_TAKES: dict[str, tuple[Domain, type | tuple[()]]] = {
    "spot": (Domain(), ()),
    "vol": (Domain(at_least=0), VolSurface),
    "rate": (Domain(), Curve),
    "div_yield": (Domain(), Curve),
}


class Flat(NamedTuple):
    """The numbers that give one European contract the price that it has on a whole market."""

    spot: Array
    vol: Array
    rate: Array
    div_yield: Array


def zero_rate(rate: Any, t: Array) -> Array:
    """To the time `t`, from a number or a `Curve`."""
    return rate._zero_rate(t) if isinstance(rate, Curve) else rate


def _beside_an_axis(rate: Any) -> Any:
    """A rate that may differ by contract, ready to be read at a further axis of times."""
    if not isinstance(rate, Curve):
        return jnp.expand_dims(rate, -1)
    return rate if rate._shift is None else rate._replace(_shift=jnp.expand_dims(rate._shift, -1))


def _reader(**domains: Domain) -> Callable[[Callable[..., Array]], Any]:
    """Make a method take any numbers. Outside JAX it gives NumPy's float64, as the verbs do."""

    def decorate(method: Callable[..., Array]) -> Any:
        @shards.per_device
        @jax.jit
        def compiled(market: "Market", *given: Any) -> Array:
            dtype = jnp.result_type(float, *given, *jax.tree.leaves(market))
            market = jax.tree.map(lambda x: jnp.asarray(x, dtype), market)
            return method(market, *jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in given)))

        @functools.wraps(method)
        def read(self: "Market", *args: Any, **named: Any) -> Any:
            given = dict(zip(domains, args, strict=False)) | named
            if given.keys() != domains.keys() or len(args) + len(named) != len(domains):
                raise TypeError(f"{method.__name__} takes {' and '.join(domains)}")
            values = [_checked(name, given[name], domain) for name, domain in domains.items()]
            precision.keep_conversions_apart()
            if internals.is_tracing() or jax.config.jax_enable_x64:  # type: ignore[attr-defined]
                return compiled(self, *values)
            with jax.enable_x64(True):
                return np.asarray(compiled(self, *values))[()]

        return read

    return decorate


def _checked(name: str, value: Any, domain: Domain) -> Any:
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    numbers = domain.encode(as_array(name, value))
    if not np.all(holds := domain.holds(numbers)):
        raise Violation(name, domain.requirement, ~holds).error(value)
    return numbers


_TIME, _LEVEL = Domain(at_least=0), Domain(above=0)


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
        for name, (domain, kind) in _TAKES.items():
            if isinstance(value := getattr(self, name), Quoted) and not isinstance(value, kind):
                other = f" or a {kind.__name__}" if kind else ""
                raise InputError(f"{name} is a {type(value).__name__}, but must be a number{other}")
            if not isinstance(value, Quoted):
                object.__setattr__(self, name, _checked(name, value, domain))
        if not isinstance(self.dividends, Dividends | None):
            raise InputError(
                "dividends must be jaxgreeks.Dividends(times, amounts); a yield is div_yield"
            )
        if self._drops and isinstance(self.vol, VolSurface):
            raise InputError(
                "dividends with model='spot' cannot stand beside a VolSurface, whose quotes are "
                "Black vols on the forward: use model='escrowed' or 'proportional'"
            )

    def tree_flatten_with_keys(self) -> tuple[list[Any], None]:
        return [
            (jax.tree_util.GetAttrKey(f.name), getattr(self, f.name)) for f in fields(self)
        ], None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Market":
        made = object.__new__(cls)
        vars(made).update(zip((f.name for f in fields(cls)), children, strict=True))
        return made

    def __repr__(self) -> str:
        texts = (f"{name}: {value}".replace("\n", "\n  ") for name, value in vars(self).items())
        return "\n  ".join(["Market", *texts])

    @classmethod
    def _unchecked(cls, *parts: Any) -> "Market":
        return cls.tree_unflatten(None, parts)

    @property
    def _drops(self) -> bool:
        """Whether the dividends are in the model that only a solver can price."""
        return self.dividends is not None and self.dividends.model == "spot"

    @property
    def _is_escrowed(self) -> bool:
        """Whether the dividends to come are a riskless part of the spot."""
        return self.dividends is not None and self.dividends.model == "escrowed"

    @property
    def _is_proportional(self) -> bool:
        """Whether S(t) = F(t)·X(t) for a martingale X: an ex-date scales S as it does F."""
        return self.dividends is not None and self.dividends.model == "proportional"

    @property
    def _has_smile(self) -> bool:
        return isinstance(self.vol, VolSurface) and self.vol._axis is not None

    @property
    def _is_numbers(self) -> bool:
        return not any(isinstance(value, Quoted) for value in vars(self).values())

    def _carry(self, t: Array) -> Array:
        """∫(r − q) up to `t`."""
        return (zero_rate(self.rate, t) - zero_rate(self.div_yield, t)) * t

    def _payments(self, like: Array) -> tuple[Array, Array]:
        """The times and amounts of the dividends to come. The rest are nothing, at time zero."""
        assert self.dividends is not None
        times = jnp.asarray(self.dividends.times, like.dtype)
        is_real = times < jnp.inf  # and not padding
        amounts = self.dividends.amounts + pillars.nan_unless_increasing(
            jnp.where(is_real, times, jnp.nan)
        )
        times = dated(jnp.where(is_real, times, 0))
        is_due = is_real & (times > 0)
        return jnp.where(is_due, times, 0), (amounts * is_due).astype(like.dtype)

    def _escrow(self, t: Array) -> Array:
        """What the dividends up to `t` take out of today's spot."""
        times, amounts = self._payments(t)
        rate, div_yield = map(_beside_an_axis, (self.rate, self.div_yield))
        present = amounts * jnp.exp((zero_rate(div_yield, times) - zero_rate(rate, times)) * times)
        return jnp.sum(jnp.where(times <= t[..., None], present, 0), axis=-1)

    def _net_spot(self, t: Array) -> Array:
        return self.spot if self.dividends is None else self.spot - self._escrow(t)

    def _log_forward(self, t: Array) -> Array:
        net = self._net_spot(t)
        return log_ratio(net, jnp.ones_like(net)) + self._carry(t)

    def _variance(self, log_moneyness: Array, t: Array) -> Array:
        """The squared implied vol at ln(K/F)."""
        if not isinstance(self.vol, VolSurface):
            return self.vol**2 + jnp.zeros_like(log_moneyness)
        return self.vol._variance(log_moneyness, t, self._log_forward)

    def _vol(self, strike: Array, t: Array) -> Array:
        if not isinstance(self.vol, VolSurface):
            return self.vol
        if not self._has_smile:
            variance = self._variance(jnp.zeros_like(t), t)
        elif self.dividends is None and self.vol.strikes is not None:
            # The spot cancels, and leaving it out spares every derivative by it.
            log_strike = log_ratio(strike, jnp.ones_like(strike))
            variance = self.vol._variance(log_strike - self._carry(t), t, self._carry)
        else:
            variance = self._variance(log_ratio(strike, self._net_spot(t)) - self._carry(t), t)
        return variance * inverse_sqrt(variance)

    def _dupire(self, log_moneyness: Array, t: Array) -> arbitrage.Dupire:
        return arbitrage.dupire(self._variance, log_moneyness, t)

    def _flat(self, strike: Array, expiry: Array) -> Flat:
        rates = (zero_rate(x, expiry) for x in (self.rate, self.div_yield))
        return Flat(self._net_spot(expiry), self._vol(strike, expiry), *rates)

    @_reader(t=_TIME)
    def discount(self, t: Array) -> Array:
        """Today's value of 1 at the time `t`."""
        return jnp.exp(-zero_rate(self.rate, t) * t)

    @_reader(t=_TIME)
    def forward(self, t: Array) -> Array:
        """The forward price for the time `t`, net of the dividends up to it, and at least zero."""
        net = self.spot if self.dividends is None else jnp.maximum(self._net_spot(t), 0)
        return net * jnp.exp(self._carry(t))

    @_reader(strike=_LEVEL, t=_TIME)
    def implied_vol(self, strike: Array, t: Array) -> Array:
        """Black's vol for a `strike` and the expiry `t`."""
        if self._drops:
            raise InputError("with model='spot' the vol is the spot's own, and not Black's")
        return self._vol(strike, t) + jnp.zeros_like(t)

    @_reader(level=_LEVEL, t=_TIME)
    def local_vol(self, level: Array, t: Array) -> Array:
        """Dupire's (1994) vol with the underlying at `level` at the time `t`.

        It is NaN where the surface has an arbitrage, which `arbitrage` names.
        """
        if not isinstance(self.vol, VolSurface):
            return self.vol + jnp.zeros_like(t)
        found = self._dupire(jnp.log(level) - self._log_forward(t), t)
        return jnp.sqrt(jnp.where(found.density > 0, found.growth / found.density, jnp.nan))

    def arbitrage(self) -> list[arbitrage.Arbitrage]:
        """The places where the surface has a calendar or a butterfly arbitrage; empty if none.

        Each has a `kind`, an `expiry`, the `earlier` expiry of a calendar, and the `strikes` from
        and to which it holds. Expiries are compared at equal forward moneyness. The search covers
        the quotes, and the wings to four standard deviations.
        """
        return arbitrage.search(self)


def each_contract(price: Callable[..., Array], markets: Any, *numbers: Array) -> Array:
    """`price(markets, *numbers)` over the markets' numbers and these. Objects are shared."""
    leaves, form = jax.tree.flatten(markets, is_leaf=lambda x: isinstance(x, Quoted))

    def one(*row: Array) -> Array:
        own = iter(row[len(numbers) :])
        parts = [x if isinstance(x, Quoted) else next(own) for x in leaves]
        return price(jax.tree.unflatten(form, parts), *row[: len(numbers)])

    return jnp.vectorize(one)(*numbers, *(x for x in leaves if not isinstance(x, Quoted)))

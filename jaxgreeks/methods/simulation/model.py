"""From each asset's market to the law of its path, and so to a payoff's present value."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import xla
from jaxgreeks.compiler.marks import accuracy, implicit
from jaxgreeks.compiler.marks.method import Method, declare
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.errors import InputError
from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.simulation import later_dividends
from jaxgreeks.methods.simulation.correlation import Mixing
from jaxgreeks.methods.simulation.draws import Draws
from jaxgreeks.methods.simulation.estimate import Law, Parameters, Sampling, Simulation, expected
from jaxgreeks.methods.simulation.local_vol import EXTRA_STEPS, LocalVol, sub_steps
from jaxgreeks.methods.simulation.lognormal import Lognormal
from jaxgreeks.methods.simulation.slopes import shielded, unknown_slope

# Its mark is left by asking which replicate is wanted. Each pass draws every path again.
SIMULATION = declare(
    Method(
        implicit.REPLICATE,
        "one pass",
        runs_alone=True,
        is_sampled=True,
        compiler_options=xla.STEPS_IN_TURN,
    )
)
# An ex-date this near a date, in years, is on it.
_SAME_MOMENT = 1e-12


def _needs_sub_steps(markets: Sequence[Underlying]) -> bool:
    """Vols that vary within a step change how the assets' steps are correlated, too."""
    has_surface = any(market.has_surface for market in markets)
    return has_surface and (len(markets) > 1 or markets[0].has_smile)


def count_steps(markets: Sequence[Underlying], dates: int) -> int:
    drops = sum(len(m.dividends.times) for m in markets if m.dividends and m.spot_drops)
    if drops and _needs_sub_steps(markets):
        raise InputError(
            "dividends with model='spot' cannot stand beside another asset's VolSurface: use "
            "model='escrowed' or 'proportional'"
        )
    return dates + (EXTRA_STEPS if _needs_sub_steps(markets) else drops)


def _root(x: Array) -> Array:
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def _lognormal(
    markets: Sequence[Underlying], start: Array, times: Array, mixing: Mixing
) -> tuple[Lognormal, Array]:
    """Also a factor that flags a term structure whose total variance falls."""
    flag, stdevs = jnp.ones((), times.dtype), []
    for market in markets:
        if market.has_surface:
            growth = jnp.diff(market.variance(jnp.zeros_like(times), times) * times, prepend=0)
            when = times[jnp.argmin(growth)]
            flag = accuracy.flag(
                accuracy.NEGATIVE_VARIANCE, growth.min() < -1e-12, when, market.spot
            )
            stdevs.append(_root(growth))
        else:
            stdevs.append(market.vol * _root(jnp.diff(times, prepend=0)))
    stdev, carry = jnp.stack(stdevs, 1), jnp.stack([m.carry(times) for m in markets], 1)
    return Lognormal.of(start + carry, stdev, mixing), flag


class _Cash(NamedTuple):
    """How an asset's price on the dates follows from its simulated part."""

    # The escrow on each date.
    held: Array | None = None
    # The steps that end on the dates and on the ex-dates, and what has gone ex by each date.
    dates: Array | None = None
    ex_dates: Array | None = None
    due: Array | None = None

    def prices(self, levels: Array) -> Array:
        prices = levels if self.dates is None else levels[self.dates]
        if self.due is not None:
            prices *= jnp.maximum(1 - (self.due / levels[self.ex_dates]).sum(axis=1), 0)
        return prices if self.held is None else prices + self.held


def _prices(cash: list[_Cash], levels: Array) -> Array:
    """From (time, asset) to (date, asset)."""
    return jnp.stack([each.prices(levels[:, i]) for i, each in enumerate(cash)], 1)


def _with_dividends(
    markets: Sequence[Underlying], dates: Array
) -> tuple[Array, Array, list[_Cash]]:
    """The times to simulate to, what is lognormal of each spot, and the way back to its prices."""
    times, starts, cash = [dates], [], []
    for market in markets:
        starts.append(market.spot if market.spot_drops else market.net_spot(dates[-1]))
        cash.append(_Cash())
        if market.spot_drops:
            ex_dates, amounts = market.payments(dates)
            # One that does not count is moved to the last date, where it makes a step of no length.
            on = jnp.searchsorted(dates, ex_dates - _SAME_MOMENT, method="compare_all")
            on = jnp.where(ex_dates > 0, on, len(dates))
            date = dates.at[on].get(mode="clip")
            first = sum(map(len, times))
            times.append(
                jnp.where((ex_dates > 0) & (ex_dates < date - _SAME_MOMENT), ex_dates, date)
            )
            due = amounts * (on <= jnp.arange(len(dates))[:, None])
            cash[-1] = cash[-1]._replace(ex_dates=first + jnp.arange(len(on)), due=due)
        elif market.is_escrowed:
            escrow = market.escrow(dates)
            cash[-1] = cash[-1]._replace(held=(escrow[-1] - escrow) * jnp.exp(market.carry(dates)))
    if len(times) == 1:
        return dates, jnp.stack(starts), cash
    order = jnp.argsort(lax.stop_gradient(jnp.concatenate(times)))
    step = jnp.argsort(order)
    cash = [
        c._replace(dates=step[: len(dates)], ex_dates=None if c.due is None else step[c.ex_dates])
        for c in cash
    ]
    return jnp.concatenate(times)[order], jnp.stack(starts), cash


def _log_starts(markets: Sequence[Underlying], spots: Array, scales: Array, times: Array) -> Array:
    """What grows to each simulated forward, as (time, asset).

    Proportional dividends step the forward down. They belong to the law and not to the payoff, so
    that its density serves the Greeks by them and by the spot.
    """
    each = [
        market.net_spot(times) if market.is_proportional else jnp.broadcast_to(spot, times.shape)
        for market, spot in zip(markets, spots, strict=True)
    ]
    return jnp.log(jnp.stack(each, 1) / scales)


def _on_certain_path(
    simulation: Simulation, parameters: Parameters, sampling: Sampling, is_certain: Array
) -> Array:
    parts = parameters.values, parameters.law.log_forwards[..., None], parameters.discounts
    values, logs, discounts = shielded(parts, is_certain)
    return discounts @ simulation.payoff(values, sampling).exact(jnp.exp(logs))[:, 0]


class _Trial(NamedTuple):
    """A contract as `later_dividends` tries it: on prices, and not on the simulated levels."""

    values: Values
    law: Law
    scales: Array
    cash: list[_Cash]
    discounts: Array

    def prices(self, shocks: Array) -> Array:
        levels = self.law.levels(shocks) * self.scales[:, None]
        return jax.vmap(functools.partial(_prices, self.cash), -1, -1)(levels)

    def flows(self, program: TracedPayoff, prices: Array) -> Array:
        paths = prices.reshape(*program.underlying_shape, -1)
        return self.discounts[:, None] * jax.vmap(program, (-1, None), -1)(paths, self.values)


@functools.partial(jax.jit, static_argnums=(0, 1))
def present_value(
    program: TracedPayoff,
    draws: Draws,
    markets: Sequence[Underlying],
    correlation: Array,
    dates: Array,
    values: Values,
    keys: Array,
    replicate: Array,
) -> Array:
    """Of one contract, by one `replicate`. One amount is paid on the last of the `dates`."""
    unknown = unknown_slope(dates[-1], dates[-1] <= 0)
    dates = jnp.where(dates > 0, dates, 0)  # a fixing today stays today's as time passes
    times, spots, cash = _with_dividends(markets, dates)
    scales = lax.stop_gradient(jnp.where(spots > 0, spots, jnp.nan))
    steps = sub_steps(dates)[0] if _needs_sub_steps(markets) else times
    start = _log_starts(markets, spots, scales, steps)
    mixing, is_singular = Mixing.of(correlation)
    # Rounding hides a variance under this, and with it the change in the density.
    least = jnp.finfo(dates.dtype).eps
    vols = [market.vol for market in markets if not market.has_surface]
    shortest = (
        jnp.diff(dates, prepend=0).min() * jnp.stack([jnp.ones_like(dates[0]), *vols]).min() ** 2
    )
    has_density = ~is_singular & (shortest > least)
    law, flag = (
        LocalVol.of(markets, start, dates, mixing)
        if _needs_sub_steps(markets)
        else _lognormal(markets, start, times, mixing)
    )
    if isinstance(law, Lognormal):  # a term structure may give a step no variance
        has_density &= (
            (law.stdev.min(axis=1) ** 2 > least) | (jnp.diff(times, prepend=0) == 0)
        ).all()
    paid_on = dates[-program.cash_flows :]
    discounts = jnp.exp(-zero_rate(markets[0].rate, paid_on) * paid_on)
    if any(market.is_escrowed for market in markets):
        trial = lax.stop_gradient(_Trial(values, law, scales, cash, discounts))
        flows = functools.partial(trial.flows, program)
        flag *= later_dividends.flag(markets, dates, draws, replicate, trial.prices, flows)
    values = list(values)
    if jax.tree.leaves(cash):  # to a payoff of the simulated levels, the dividends are terms
        levels = jax.ShapeDtypeStruct((len(times), len(markets)), dates.dtype)
        program = program.after(_prices, "what the dividends are worth", cash, levels)
        values += jax.tree.leaves(cash)
    parameters = Parameters(values, law, discounts)
    simulation, sampling = (
        Simulation(program, draws),
        Sampling(keys, replicate, has_density, scales),
    )
    is_certain = law.width == 0
    sampled = expected(simulation, parameters, sampling)
    price = jnp.where(
        is_certain, _on_certain_path(simulation, parameters, sampling, is_certain), sampled
    )

    # A certain path says nothing of how the price starts to change once there is some variance.
    unknown += sum(unknown_slope(vol, (vol == 0) & (dates[-1] > 0)) for vol in vols)
    unknown += unknown_slope(correlation.sum(), is_singular)
    is_blurred = ~is_certain & (law.width**2 < least)
    unknown += unknown_slope(start.sum() + law.log_forwards.sum() + sum(vols), is_blurred)
    return (price + unknown) * flag

"""Find the vol of a price that rises with vol, in about three prices.

A price is read as a *level*: the vol at which a simpler model gives it. The level is nearly the vol
itself, so the quote's level is the first guess, the second takes the slope to be one, and the rest
are by inverse interpolation. An estimate is taken, unpriced, once one of a lower order agrees with
it. A bracket is kept, and is split whenever interpolation fails or is slow.

There is one loop with one price in it, as each copy of a solver takes seconds to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.implied.status import Code, unless

_MOST_PRICES = 100
_ROUNDINGS = 8
# An estimate is within this share of a vol that was priced, and so had no accuracy flag.
_LAST_STEP = 2e-4
# A slope is trusted if its two vols are within the first share, and the last was within the second.
_NEARBY, _SAME_SLOPE = 0.1, 0.25
# With nothing known above, the vols tried are at least the first, and grow by the second.
_USUAL_VOL, _GROWTH = 0.25, 4.0
# As a share of a vol: how far off a flat price is looked for, and how well NaN's edge is found.
_BESIDE, _EDGE = 1e-3, 1e-2
# NaN is not followed to vols closer together than this.
_SLIGHT_VOL = 1e-4
# How far a flat price may stray, over the least vega that counts.
_WOBBLE = 0.03
# A step in the price of this share of the quote is no rounding.
_JUMP = 4e-4


class Guide(NamedTuple):
    """What is known of a price before any is worked out."""

    # Of a price. It is NaN where the simpler model has no vol.
    level: Callable[[Array], Array]
    # A quote no higher than this may be where the price is flat.
    floor: Array
    # The size of the terms that a price is the difference of, which sets its rounding.
    size: Array
    # The error allowed, as a share of the vol.
    tolerance: float
    # Vega times the vol, as a share of `size`, that a flat price's own error may show.
    noise: float = 0.0


class _End(NamedTuple):
    """Of the bracket. `miss` is the price less the quote, and NaN until there is one."""

    vol: Array
    miss: Array

    @property
    def is_known(self) -> Array:
        return ~jnp.isnan(self.miss)

    def moved(self, condition: Array, vol: Array, miss: Array) -> "_End":
        return _End(jnp.where(condition, vol, self.vol), jnp.where(condition, miss, self.miss))


class _Known(NamedTuple):
    """All that the prices so far have shown. What is not yet known is NaN."""

    below: _End
    above: _End
    # The ends of a run of vols in the bracket whose prices are NaN.
    hole: tuple[Array, Array]
    # The latest three vols, newest first, and their levels less the quote's.
    vols: tuple[Array, ...]
    gaps: tuple[Array, ...]
    # A vol whose price is the quote.
    hit: Array


def _learn(known: _Known, vol: Array, miss: Array, gap: Array, rounding: Array) -> _Known:
    below = known.below.moved(miss < -rounding, vol, miss)
    above = known.above.moved(miss > rounding, vol, miss)
    unpriced = jnp.where(jnp.isnan(miss), vol, jnp.nan)
    # The way up is by long strides, so what they passed is looked at on the way back down.
    first = jnp.where(unpriced > known.hole[1], vol, jnp.fmin(known.hole[0], unpriced))
    last = jnp.fmax(known.hole[1], unpriced)
    is_inside = (first >= below.vol) & (last <= above.vol)
    hole = jnp.where(is_inside, first, jnp.nan), jnp.where(is_inside, last, jnp.nan)

    def pushed(new: Array, old: tuple[Array, ...]) -> tuple[Array, ...]:
        # The price is flat at no vol, which says nothing of its slope at the quote.
        is_of_use = jnp.isfinite(gap) & (vol > 0)
        return tuple(jnp.where(is_of_use, *pair) for pair in zip((new, *old), old, strict=False))

    hit = jnp.where(jnp.abs(miss) <= rounding, vol, known.hit)
    return _Known(below, above, hole, pushed(vol, known.vols), pushed(gap, known.gaps), hit)


def _interpolate(known: _Known, guess: Array) -> tuple[Array, Array]:
    """Where the gap is zero, and a bound on the error of that, which may be infinite."""
    (a, b, c), (at_a, at_b, at_c) = known.vols, known.gaps
    newer, older = (a - b) / (at_a - at_b), (b - c) / (at_b - at_c)
    # With no guess the gaps are in money, and no slope can be assumed.
    assumed, secant = jnp.where(jnp.isnan(guess), jnp.nan, a - at_a), a - at_a * newer
    bend = at_a * at_b * (newer - older) / (at_a - at_c)
    is_first, is_second = jnp.isnan(b), jnp.isnan(c)
    # A correction that is large beside the step comes of a point too far away.
    quadratic = secant + jnp.where(jnp.abs(bend) < 0.5 * jnp.abs(secant - a), bend, 0)
    estimate = jnp.where(is_first, assumed, jnp.where(is_second, secant, quadratic))
    error = jnp.where(is_first, assumed - a, jnp.where(is_second, secant - assumed, bend))
    # A price that is flat just short of the quote has a small gap, and a slope from elsewhere
    # would make a small step of it.
    is_straight = jnp.abs(newer / jnp.where(is_second, 1, older) - 1) < _SAME_SLOPE
    is_local = jnp.where(is_first, a == guess, is_straight & (jnp.abs(b - a) < _NEARBY * a))
    return jnp.where(jnp.isnan(a), guess, estimate), jnp.where(is_local, jnp.abs(error), jnp.inf)


def _middle(low: Array, high: Array) -> Array:
    """At least half of `high`, so as not to step over all the vols that can be priced."""
    return jnp.sqrt(jnp.maximum(low, high / 4) * high)


def _upwards(start: Array, end: _End) -> Array:
    grown = jnp.minimum(jnp.maximum(_GROWTH * start, _USUAL_VOL), end.vol)
    return jnp.where(end.is_known, _middle(start, end.vol), grown)


def _around_the_hole(known: _Known) -> Array:
    """A vol between the NaNs and an end of the bracket, or NaN if none is left to try."""
    below, above, (first, last) = known.below, known.above, known.hole
    under = first - below.vol > _EDGE * first + _SLIGHT_VOL
    over = above.vol - last > jnp.where(above.is_known, _EDGE * last + _SLIGHT_VOL, 0)
    lowest = jnp.where(~below.is_known & (first > below.vol), below.vol, jnp.nan)
    downwards = jnp.where(under, _middle(below.vol, first), lowest)
    return jnp.where(over, _upwards(last, above), downwards)


def _next_vol(known: _Known, estimate: Array, longest_step: Array) -> Array:
    below, above = known.below, known.above
    upwards = _upwards(below.vol, above)
    split = jnp.where(above.is_known & ~below.is_known, below.vol, upwards)
    most = jnp.where(above.is_known | ~below.is_known, above.vol, upwards)
    is_slow = jnp.abs(estimate - known.vols[0]) > longest_step
    is_good = (estimate > below.vol) & (estimate < most) & ~is_slow
    usual = jnp.where(is_good, estimate, split)
    return jnp.where(jnp.isnan(known.hole[0]), usual, _around_the_hole(known))


def _beside_the_hit(known: _Known) -> Array:
    """A vol at which to see whether the price is flat, or NaN if it is known not to be."""
    below, above, hit = known.below, known.above, known.hit
    lower = jnp.maximum(hit * (1 - _BESIDE), below.vol)
    higher = jnp.minimum(hit * (1 + _BESIDE), above.vol)
    is_open_below = (lower < hit) & ~(below.is_known & (lower == below.vol))
    is_open_above = (higher > hit) & ~(above.is_known & (higher == above.vol))
    vol = jnp.where(is_open_below, lower, jnp.where(is_open_above, higher, jnp.nan))
    # It is flat only at its least or its greatest.
    return jnp.where(below.is_known & above.is_known, jnp.nan, vol)


def _when_exhausted(known: _Known, jump: Array) -> Array:
    """The outcome once no vol is left to try."""
    below, above = known.below, known.above
    return unless(
        jnp.where(-below.miss < above.miss, below.vol, above.vol),
        (above.is_known & ~below.is_known, Code.BELOW_LOWER_BOUND),
        (below.is_known & ~above.is_known, Code.ABOVE_UPPER_BOUND),
        (~(above.miss - below.miss <= jump) | ~jnp.isnan(known.hole[0]), Code.NO_SOLUTION),
    )


class _State(NamedTuple):
    tried: Array
    vol: Array
    # The lengths of the last step and of the one before it.
    steps: tuple[Array, Array]
    last: _End
    known: _Known
    # NaN until it is settled.
    outcome: Array


def rising(
    price: Callable[[Array], Array], quote: Array, low: Array, high: Array, guide: Guide
) -> Array:
    """The outcome for one quote, among the vols from `low` to `high`."""
    nan, inf = jnp.full_like(quote, jnp.nan), jnp.full_like(quote, jnp.inf)
    eps = _ROUNDINGS * float(jnp.finfo(quote.dtype).eps)
    tolerance, rounding = max(guide.tolerance, eps), eps * jnp.maximum(jnp.abs(quote), guide.size)
    guess = guide.level(quote)
    # For a quote with no level, the price itself is interpolated.
    has_level = ~jnp.isnan(guess)
    least_vega = guide.noise * guide.size
    # A level that noise could move says nothing of whether the price is flat.
    is_telling = (
        guide.level(quote - _BESIDE * least_vega) > (1 - _BESIDE) * guess if guide.noise else True
    )

    def step(state: _State) -> _State:
        vol, earlier_hit = state.vol, state.known.hit
        value = price(vol)
        miss = jnp.where(jnp.isfinite(value), value - quote, nan)
        gap = jnp.where(has_level, guide.level(value) - guess, miss)
        known = _learn(state.known, vol, miss, gap, rounding)
        below, above = known.below, known.above
        has_hit, had_hit = ~jnp.isnan(known.hit), ~jnp.isnan(earlier_hit)

        estimate, error = _interpolate(known, guess)
        is_near = (error <= tolerance * vol) & (jnp.abs(estimate - vol) <= _LAST_STEP * vol)
        is_inside = (estimate >= below.vol) & (estimate <= above.vol) & (vol == known.vols[0])
        # Where the simpler model is exact, it vouches that the price is not flat.
        may_be_flat = has_hit & ((state.tried > 0) | (vol != guess))
        is_found = is_near & is_inside & ~may_be_flat & (is_telling | (state.tried > 0))

        following = _next_vol(known, estimate, state.steps[1] / 2)
        is_shut = above.vol - below.vol <= tolerance * above.vol
        is_shut &= (below.is_known & above.is_known) | (above.vol == below.vol)
        following = jnp.where(has_hit, _beside_the_hit(known), jnp.where(is_shut, nan, following))
        left = _when_exhausted(known, _JUMP * jnp.abs(quote) + 4 * rounding)
        is_on_the_floor = (above.vol == 0) & (above.miss < _WOBBLE * least_vega)
        left = unless(left, (is_on_the_floor, Code.NO_INFORMATION))
        outcome = jnp.where(jnp.isnan(following), jnp.where(has_hit, known.hit, left), nan)
        stays = had_hit & (jnp.sign(vol - earlier_hit) * miss <= rounding)
        outcome = jnp.where(is_found, estimate, outcome)
        vega = jnp.abs((miss - state.last.miss) / (vol - state.last.vol))
        outcome = unless(
            outcome,
            ((outcome > 0) & (vega * outcome < least_vega), Code.NO_INFORMATION),
            (stays | (known.hit == 0), Code.NO_INFORMATION),
            (had_hit & jnp.isnan(miss), Code.NO_SOLUTION),
        )
        steps = jnp.abs(following - vol), state.steps[0]
        return _State(state.tried + 1, following, steps, _End(vol, miss), known, outcome)

    def unsettled(state: _State) -> Array:
        return jnp.isnan(state.outcome) & (state.tried < _MOST_PRICES)

    first = jnp.clip(jnp.where(has_level, guess, _USUAL_VOL), low, high)
    # Steps down to a flat price would seem to converge, so there the lowest price is looked at.
    first = jnp.where(quote <= guide.floor + rounding, low, first)
    nothing = _Known(_End(low, nan), _End(high, nan), (nan, nan), (nan,) * 3, (nan,) * 3, nan)
    refused = unless(nan, (~jnp.isfinite(quote), Code.INVALID_INPUT))
    start = _State(jnp.zeros((), jnp.int32), first, (inf, inf), _End(nan, nan), nothing, refused)
    outcome = lax.while_loop(unsettled, step, start).outcome
    return unless(outcome, (jnp.isnan(outcome), Code.NO_SOLUTION))

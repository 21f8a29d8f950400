"""Judge one autodiff slope against finite differences over a ladder of halving steps.

Central differences D(h) are improved by Richardson's extrapolation, to [4·D(h) − D(2h)] / 3.

No single step will do. A tiny one falls between the steps of a simulation's staircase, or inside
a special case, and confirms a wrong slope; a large one straddles a barrier and denies a right one.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Verdict = Literal["agrees", "differs", "staircase", "kink", "unconfirmed"]

# A slope agrees if it is within this share of itself, or this much smaller share of its scale.
_TOLERANCE, _SCALE_TOLERANCE = 1e-4, 1e-7
# How many times its own uncertainty a difference must be off before it counts.
_MARGIN = 5
_ROUNDING = 1e-15


class Line(NamedTuple):
    """A quantity along one argument. Arrays are (side, step): down then up, largest step first."""

    centre: float
    offsets: Floats
    values: Floats
    noise: Floats  # the standard error of each value, if it is sampled
    size: float  # of the quantity, for its rounding


class Judgement(NamedTuple):
    verdict: Verdict
    estimate: float
    uncertainty: float
    sides: tuple[float, float] = (np.nan, np.nan)


def _truncation_error(estimates: Floats) -> Floats:
    """How far each estimate is from those at the neighbouring steps."""
    gaps = np.abs(np.diff(estimates))
    return np.maximum(np.concatenate([gaps[:1], gaps]), np.concatenate([gaps, gaps[-1:]]))


def _best(errors: Floats) -> int:
    return int(np.argmin(np.where(np.isnan(errors), np.inf, errors)))


def _jumps(slope: float, one_sided: Floats, floor: Floats) -> NDArray[np.bool_]:
    """The steps at which a jump spoils the differences on this side for the last time."""
    miss = np.abs(one_sided - slope)
    is_large = miss > 0.01 * (abs(slope) + np.abs(one_sided)) + _MARGIN * floor
    vanishes = np.maximum(miss[1:-1], miss[2:]) < 0.01 * miss[:-2]
    return is_large[:-2] & vanishes


def judge(
    slope: float, slope_noise: float, line: Line, scale: float, *, is_stepped: bool
) -> Judgement:
    """`scale` is the slope's natural size. `is_stepped`: a staircase showed in another argument."""
    chords = (line.values - line.centre) / line.offsets
    noise = (
        np.fmax(*((line.noise + _ROUNDING * line.size) / np.abs(line.offsets)))[1:] + slope_noise
    )
    # Richardson's extrapolation removes the leading error from each.
    sides = 2 * chords[:, 1:] - chords[:, :-1]
    central = (4 * chords[:, 1:] - chords[:, :-1]).mean(axis=0) / 3
    gap = np.abs(sides[1] - sides[0])
    estimates, errors, settled = central, _truncation_error(central) + gap + noise, 0.2
    if np.isnan(errors).all():  # on the edge of the domain
        estimates = np.where(np.isnan(sides[1]), sides[0], sides[1])
        errors, settled = _truncation_error(estimates) + noise, 0.01

    tolerance = _TOLERANCE * abs(slope) + _SCALE_TOLERANCE * scale
    is_off = np.abs(estimates - slope) > _MARGIN * errors + tolerance
    denies = is_off & (errors < settled * np.abs(estimates))
    denies[:-1] &= denies[1:]
    denies[-1] = False
    jumps = np.array([_jumps(slope, side, noise + tolerance) for side in sides])
    # One jump may be a barrier. Close by on both sides, they are a staircase.
    if jumps[:, 2:].any(axis=1).all() or (is_stepped and jumps.any()):
        return Judgement(
            "staircase", float(chords[:, 0].mean()), float(_truncation_error(central)[0])
        )
    if denies.any():
        k = _best(np.where(denies, errors, np.inf))
        return Judgement("differs", float(estimates[k]), float(errors[k]))

    k = _best(errors)
    found = float(estimates[k]), float(errors[k])
    sampling = _MARGIN * noise[k] if line.noise.any() else 0
    if errors[k] <= 10 * tolerance + 10 * _TOLERANCE * abs(estimates[k]) + 4 * sampling:
        return Judgement("differs" if is_off[k] else "agrees", *found)
    side_errors = _truncation_error(sides[0]) + _truncation_error(sides[1]) + noise
    k = _best(side_errors)
    if gap[k] > _MARGIN * side_errors[k]:
        return Judgement("kink", *found, (float(sides[0, k]), float(sides[1, k])))
    return Judgement("unconfirmed", *found)

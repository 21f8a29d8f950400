"""All the smiles at once: near the quotes, smooth, and clear of arbitrage.

This is robust least squares by Gauss-Newton: a Cauchy loss on the misses, Tikhonov regularisation
for smoothness, and a quadratic penalty on calendar and butterfly arbitrage.
"""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from jaxgreeks.chain import terms
from jaxgreeks.chain.descent import Local, minimum
from jaxgreeks.chain.quotes import Floats, Quotes
from jaxgreeks.chain.smile import Smile
from jaxgreeks.market.surface import LARGEST_VOL

# The forward variance and the density are kept above this share of a flat smile's.
_MARGIN = 0.03
# They are tried at points this far apart in asinh(deviations), out to this many deviations.
_SPACING, _REACH = 0.08, 30.0
# The last check has this many times the points.
_FINER = 5
# A miss of more half spreads than this counts for less and less.
_TOLERATED = 3.0
_INSIDE, _STEEPER = 0.6, 9.0
# What costs as much as a miss of one half spread: a smile's bend, and a difference in slope from
# the last expiry's, both in typical vols and deviations; and a forward's move from parity's.
_BEND, _TURN, _SHIFT = 0.4, 0.1, 0.005
# And the slope of a low wing that ends far down. Left rising, it gives a crash to nothing a chance
# that no quote asks for.
_TAIL = 3.0
_LEAST_VOL = 0.2  # of the typical


def _bounds(smile: Smile) -> Floats:
    """The least and the greatest of each of a smile's unknowns, in two rows."""
    vol = [_LEAST_VOL, 0.9 * LARGEST_VOL / smile.typical_vol]
    return np.transpose([*[vol] * len(smile.vols), [-9, 9]])


class Problem:
    """The unknowns are each smile's vols over its typical vol, and then its forward's shift in
    deviations. `scale` is the size of a usual miss, in half spreads."""

    def __init__(self, smiles: list[Smile], quotes: Quotes, centres: Floats | None) -> None:
        self._smiles, self._holds_forwards = smiles, centres is None
        self._starts = np.cumsum([0, *(len(smile.vols) + 1 for smile in smiles)])
        self.start = np.hstack([[*smile.vols / smile.typical_vol, 0] for smile in smiles])
        self._misses = self._miss_terms(quotes)
        self._slacks = self._all_slacks = self._slack_terms(
            _SPACING / (_FINER if centres is None else 1)
        )
        self._prior, self._centre = self._prior_terms(centres)
        self._bounds = np.hstack([_bounds(smile) for smile in smiles])

    def _spread_out(self, *blocks: tuple[int, Floats]) -> Any:
        """Rows over all the unknowns, from blocks (…, unknown) that each start at one smile's."""
        parts = []
        for i, block in blocks:
            rows = sparse.csr_array(block.reshape(-1, block.shape[-1]))
            content = rows.data, rows.indices + self._starts[i], rows.indptr
            parts.append(sparse.csr_array(content, shape=(rows.shape[0], self._starts[-1])))
        return sparse.vstack(parts, format="csr")

    def _miss_terms(self, quotes: Quotes) -> terms.Residuals:
        blocks, fixed = [], []
        for i, (smile, own) in enumerate(zip(self._smiles, quotes.by_expiry(), strict=True)):
            k, size = np.log(own.strike / smile.forward), smile.forward * smile.discount
            block = np.zeros((len(k), 3, len(smile.vols) + 1))
            block[:, :2, :-1] = smile.basis(k)[:, :2] * smile.typical_vol
            block[:, 2, -1] = 0 if self._holds_forwards else smile.deviation
            blocks.append((i, block))
            fixed.append(np.c_[k, own.years, own.sign, own.mid / size, own.half_spread / size])
        return terms.Residuals(terms.miss, self._spread_out(*blocks), np.vstack(fixed))

    def _slack_terms(self, spacing: float) -> terms.Residuals:
        blocks, fixed = [], []
        for i, later in enumerate(self._smiles):
            earlier = self._smiles[max(i - 1, 0)]
            knots = np.union1d(earlier.knots, later.knots)
            unit = min(earlier.deviation, later.deviation)
            reach = np.arcsinh(max(_REACH * later.deviation, np.abs(knots).max()) / unit)
            k = np.r_[knots, unit * np.sinh(np.arange(-reach, reach + spacing, spacing))]
            offset = self._starts[i] - self._starts[max(i - 1, 0)]
            block = np.zeros((len(k), 8, offset + len(later.vols)))
            block[:, :4, : len(earlier.vols)] = earlier.basis(k) * earlier.typical_vol
            block[:, 4:, offset:] = later.basis(k) * later.typical_vol
            blocks.append((max(i - 1, 0), block))
            fixed.append(np.c_[k, np.tile([earlier.years * (i > 0), later.years], (len(k), 1))])
        return terms.Residuals(terms.slack, self._spread_out(*blocks), np.vstack(fixed))

    def _prior_terms(self, centres: Floats | None) -> tuple[Floats, Floats]:
        """What decides where the quotes do not: a quadratic form, and the unknowns at its least."""
        blocks, centre = [], np.zeros(len(self.start))
        places, step = np.linspace(-4, 4, 81, retstep=True)
        z, stretch = np.sinh(places), np.cosh(places)[:, None]
        slopes = []
        for i, smile in enumerate(self._smiles):
            basis = smile.basis(z * smile.deviation)
            slopes.append(basis[:, 2] * smile.deviation * step**0.5 / _TURN)
            blocks.append((i, basis[:, 3] * smile.deviation**2 * stretch * step**0.5 / _BEND))
            lowest = smile.knots[:1]
            blocks.append((i, smile.basis(lowest)[:, 2] * smile.deviation * lowest**2 / _TAIL))
            shift = np.zeros((1, len(smile.vols) + 1))
            shift[0, -1] = smile.typical_vol / _SHIFT
            blocks.append((i, shift))
            if centres is not None:
                away = np.log(centres[i] / smile.forward)
                centre[self._starts[i + 1] - 1] = away / smile.deviation
        for i, (earlier, later) in enumerate(itertools.pairwise(slopes)):
            blocks.append((i, np.c_[earlier, np.zeros(len(z)), -later]))
        rows = self._spread_out(*blocks)
        return (rows.T @ rows).tocsr(), centre

    def misses(self, unknowns: Floats) -> Floats:
        return self._misses.at(unknowns)[0][:, 0]

    def is_clear(self, unknowns: Floats) -> bool:
        """Of arbitrage. From now on, most of the points that have ample slack are passed over."""
        slacks = self._all_slacks.at(unknowns)[0].min(axis=1)
        is_kept = (slacks < 3 * _MARGIN) | (np.arange(len(slacks)) % _FINER == 0)
        self._slacks = self._all_slacks.only(is_kept)
        return bool(slacks.min() > _MARGIN / 3)

    def _cost(self, unknowns: Floats, scale: float, penalty: float) -> Local:
        beyond = unknowns - np.clip(unknowns, *self._bounds)
        pull = self._prior @ (unknowns - self._centre)
        misses, miss_slopes = self._misses.at(unknowns)
        slacks, slack_slopes = self._slacks.at(unknowns)
        misses, violations = misses / scale, np.minimum(slacks - _MARGIN, 0)
        outside = misses - np.clip(misses, -_INSIDE, _INSIDE)
        excess = (misses**2 + _STEEPER * outside**2) / _TOLERATED**2
        cost = pull @ (unknowns - self._centre) + _TOLERATED**2 * np.log1p(excess).sum()
        cost += penalty**2 * (np.sum(violations**2) + np.sum(beyond**2))
        weights = 1 / (scale * (1 + excess))
        gradient = (
            pull
            + self._misses.gradient(miss_slopes, weights * (misses + _STEEPER * outside))
            + penalty**2 * (beyond + self._slacks.gradient(slack_slopes, violations))
        )

        def hessian() -> Any:
            steepness = weights / scale * (1 + _STEEPER * (outside != 0))
            walls = self._slacks.hessian(slack_slopes, (violations < 0).astype(float))
            walls += sparse.diags_array(1.0 * (beyond != 0))
            return self._prior + self._misses.hessian(miss_slopes, steepness) + penalty**2 * walls

        return Local(cost / 2 if np.isfinite(cost) else np.inf, gradient, hessian)

    def solve(self, unknowns: Floats, scale: float, penalty: float) -> Floats:
        """An arbitrage costs the square of its size times `penalty`."""
        return minimum(lambda x: self._cost(x, scale, penalty), unknowns)

    def smiles(self, unknowns: Floats) -> list[Smile]:
        return [
            smile._replace(
                vols=np.clip(own[:-1] * smile.typical_vol, 1e-4, LARGEST_VOL),
                forward=smile.forward * np.exp(own[-1] * smile.deviation),
            )
            for smile, own in zip(self._smiles, np.split(unknowns, self._starts[1:-1]), strict=True)
        ]

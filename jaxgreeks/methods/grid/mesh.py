"""The levels at which a claim is valued: a coarse mesh and a fine one, end to end in one array.

The nodes are held still under differentiation, but for those that a barrier carries with it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxgreeks.numerics.elementary import log_ratio
from jaxgreeks.numerics.tridiagonal import SEGMENTS

_PIECES = 96


class Concentration(NamedTuple):
    """Where nodes gather, in logs. Each adds weight / √(width² + distance²) to their density."""

    centres: Array
    widths: Array
    weights: Array


def spread(low: Array, high: Array, concentration: Concentration, cells: int) -> Array:
    """From 0 to 1, where `cells` + 1 nodes lie between `low` and `high`. They move smoothly."""
    centres, widths, weights = concentration
    total = jnp.sum(
        weights * (jnp.arcsinh((high - centres) / widths) - jnp.arcsinh((low - centres) / widths))
    )

    def gap(x: Array) -> Array:
        return total / _PIECES / jnp.sum(weights * lax.rsqrt(widths**2 + (x - centres) ** 2))

    def step(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        first = gap(x)
        second = gap(x + first / 2)
        return x + (first + 4 * second + gap(x - first + 2 * second)) / 6, (x, first)

    # Cubics between a few nodes give the rest, as each step must wait for the one before.
    _, (knots, slopes) = lax.scan(step, low, length=_PIECES + 1)
    places = np.linspace(0, _PIECES, cells + 1)
    piece = np.minimum(places.astype(int), _PIECES - 1)
    u, rise = (places - piece).astype(low.dtype), jnp.diff(knots)[piece]
    bulge = (1 - u) * (slopes[piece] - rise) - u * (slopes[piece + 1] - rise)
    return (knots[piece] + u * rise + u * (1 - u) * bulge - low) / (knots[-1] - low)


def derivative(order: int, x: Array, y: Array) -> Array:
    """By divided differences, along the last axis."""
    for n in range(1, order + 1):
        y = n * jnp.diff(y) / (x[n:] - x[:-n])
    return y


def extrapolated(pair: Array) -> Array:
    """Richardson's limit of the coarse mesh's values and the fine one's, along the first axis."""
    return pair[1] + (pair[1] - pair[0]) / 3


def cells_near(count: float) -> int:
    """A coarse mesh's cells, such that its nodes are a third of the runs that all are folded in."""
    runs = SEGMENTS // 3
    return runs * round(count / runs) - 1


class Mesh(NamedTuple):
    """`cells` is the coarse mesh's. The fine one, which follows it, halves each."""

    levels: Array
    cells: int
    # Each node's cell, in logs.
    gaps: Array

    @classmethod
    def between(cls, low: Array, high: Array, shares: Array) -> "Mesh":
        shares, width = jnp.concatenate([shares[::2], shares]), log_ratio(high, low)
        cells = (len(shares) - 2) // 3
        gaps: Any = [jnp.gradient(part) for part in jnp.split(shares, [cells + 1])]
        levels = low * jnp.exp(width * shares)
        return cls(levels, cells, lax.stop_gradient(width) * jnp.concatenate(gaps))

    @property
    def is_fine(self) -> NDArray[np.bool_]:
        return np.arange(len(self.levels)) > self.cells

    @property
    def is_lowest(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.levels)), [0, self.cells + 1])

    @property
    def is_highest(self) -> NDArray[np.bool_]:
        return np.roll(self.is_lowest, -1)

    @property
    def fine(self) -> Array:
        return self.levels[self.cells + 1 :]

    def at_coarse(self, values: Array) -> Array:
        """From a value for each node, each mesh's at the levels that they share."""
        return jnp.stack([values[: self.cells + 1], values[self.cells + 1 :: 2]])

    def gammas_apart(self, values: Array, level: Array, least: Array) -> Array:
        """How far the meshes differ in gamma around `level`, over its size there plus `least`."""
        values, levels, level = lax.stop_gradient((values, self.fine[::2], level))
        at = self._stencil(level[None], np.array([False]), 10)[:, 0]
        coarse, fine = derivative(2, levels[at], self.at_coarse(values)[:, at])
        return jnp.abs(fine - coarse).max() / (jnp.abs(fine).max() + least)

    def on_nodes(self, pair: Array) -> Array:
        """From a value for each mesh, one for each folded node."""
        runs = jnp.where(np.arange(SEGMENTS) < SEGMENTS // 3, pair[0], pair[1])
        return jnp.broadcast_to(runs, (len(self.levels) // SEGMENTS + 1, SEGMENTS))

    def differences(self) -> Array:
        """The weights on the node below and the node above, of S·∂ and of ½S²·∂².

        They are exact for a parabola in the level, so a forward has no error. At an end of the mesh
        a claim is straight.
        """
        low, high, levels = self.is_lowest, self.is_highest, self.levels
        down = jnp.where(low, 1, 1 - jnp.roll(levels, 1) / levels)
        up = jnp.where(high, 1, jnp.roll(levels, -1) / levels - 1)
        below, above = (jnp.where(low | high, 0, 1 / (gap * (down + up))) for gap in (down, up))
        return jnp.array([[-up * below - high / down, below], [down * above + low / up, above]])

    def _stencil(self, level: Array, is_fine: NDArray[np.bool_], points: int) -> Array:
        """The positions of the nodes around each level, along a new first axis."""
        fine, level = lax.stop_gradient((self.fine, level))
        cell = jnp.sum(fine.reshape(-1, *[1] * level.ndim) < level, axis=0, dtype=np.int32) - 1
        cell, cells = jnp.where(is_fine, cell, cell // 2), self.cells * (1 + is_fine)
        first = jnp.clip(cell + 1 - points // 2, 0, cells + 1 - points) + is_fine * (self.cells + 1)
        return (first + np.arange(points).reshape(-1, *[1] * first.ndim)).astype(np.int32)

    def weights_at(self, targets: Array) -> tuple[Array, Array]:
        """For a level for each node, on its own mesh: four positions and their cubic weights.

        Below the mesh a claim is taken to be linear in the level.
        """
        at = self._stencil(targets, self.is_fine, 4)
        nodes = self.levels[at]
        share = (targets - nodes[0]) / (nodes[1] - nodes[0])
        weights, lines = [], (1 - share, share, 0 * share, 0 * share)
        for i, straight in enumerate(lines):
            others = [(targets - nodes[j]) / (nodes[i] - nodes[j]) for j in range(4) if j != i]
            weights.append(jnp.where(share < 0, straight, others[0] * others[1] * others[2]))
        return jnp.moveaxis(at, 0, -2), jnp.stack(weights, axis=-2)

    def read(self, values: Array, level: Array) -> Array:
        """Each mesh's value at `level`, by a quintic, so that three derivatives cost no solve."""
        at = self._stencil(jnp.stack([level, level]), np.array([False, True]), 6)
        nodes, table, firsts = self.levels[at], values[at], []
        for order in range(1, len(at)):
            firsts.append(table[0])
            table = (table[1:] - table[:-1]) / (nodes[order:] - nodes[:-order])
        total = table[0]
        for i in reversed(range(len(firsts))):
            total = firsts[i] + (level - nodes[i]) * total
        return total

"""Normal draws from Sobol points with Owen's nested scrambling, made a block at a time."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

Bits = NDArray[np.uint32]


def _reversed_bits(x: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)


def directions(dimensions: int, points: int) -> Bits:
    """Enough generators for `points` points, a row each, with the leading digit in the last bit.

    Point i is the exclusive or of the rows named by the bits of i.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False, bits=32)
    rows = []
    for power in range(max(1, (points - 1).bit_length())):
        if power:
            sequence.fast_forward(2**power - sequence.num_generated)
        else:
            sequence.random(1)
        rows.append(sequence.random(1)[0])
    return _reversed_bits((np.array(rows) * 2.0**32).astype(np.uint32))


def points(generators: Bits, indices: Array) -> Array:
    """The points at `indices`, along the last axis."""
    total = jnp.zeros((generators.shape[1], *indices.shape), np.uint32)
    for power, row in enumerate(generators):
        total ^= ((indices >> power) & 1).astype(np.uint32) * row.reshape(-1, *[1] * indices.ndim)
    return total


def normals(points: Array, keys: Array, dtype: Any) -> Array:
    """Standard normals from (dimension, point) bits, scrambled by two random words a dimension.

    Each step changes a digit according to the digits before it alone, which keeps the points a
    net (Laine and Karras 2011; the multipliers are Vegdahl's). Adding a random word makes every
    point uniform.
    """
    x = points ^ (points * np.uint32(0x3D20ADEA))
    x = (x + keys[0][:, None]) * (keys[1][:, None] | 1)
    x ^= x * np.uint32(0x05526C56)
    x ^= x * np.uint32(0x53A22864)
    signed = lax.bitcast_convert_type(_reversed_bits(x) ^ np.uint32(1 << 31), np.int32)
    inside = 1 - float(jnp.finfo(dtype).epsneg)
    centred = jnp.clip((signed.astype(dtype) + 0.5) * 2.0**-31, -inside, inside)
    return math.sqrt(2) * lax.erf_inv(centred)

"""What the fit measures at each point, and its Jacobian by autodiff.

A spline is linear in the vols at its knots. So each measure is a short formula of a few numbers,
which a sparse matrix makes from the unknowns, and one kernel serves every chain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxgreeks.chain.quotes import Floats
from jaxgreeks.compiler import xla
from jaxgreeks.compiler.padding import in_blocks
from jaxgreeks.market.arbitrage import SHARES_OF_A_GAP
from jaxgreeks.market.dupire import density_ratio
from jaxgreeks.market.wings import with_wing
from jaxgreeks.methods.lognormal import black

_BLOCK = 1024


def _with_slopes(formula: Callable[..., Array]) -> Callable[..., Any]:
    def both(moving: Array, fixed: Array) -> tuple[Array, Array]:
        return jax.jacfwd(lambda x: (formula(*x, *fixed),) * 2, has_aux=True)(moving)

    return xla.jit_to_compile_quickly(jax.vmap(both))


@_with_slopes
def miss(
    level: Array,
    rise: Array,
    shift: Array,
    k: Array,
    t: Array,
    sign: Array,
    mid: Array,
    unit: Array,
) -> Array:
    """Black's price less the mid, in half spreads. Prices are shares of the discounted forward,
    whose log has moved by `shift`."""
    stdev = jnp.sqrt(with_wing(level, rise) * t)
    price = black(sign, jnp.exp(shift), jnp.exp(k), (shift - k) / stdev - stdev / 2, stdev)
    return ((price - mid) / unit)[None]


def _variance(level: Array, rise: Array, slope: Array, bend: Array) -> Array:
    """The squared vol and its two derivatives in k, from the parts of `Smile.basis`."""

    def near(h: Array) -> Array:
        inside = (level + h * (slope + h * bend / 2)) ** 2
        return jnp.where(rise == 0, inside, with_wing(level, rise + h * slope))

    zero = jnp.zeros_like(level)
    return jnp.stack([near(zero), jax.jacfwd(near)(zero), jax.jacfwd(jax.jacfwd(near))(zero)])


@_with_slopes
def slack(*numbers: Array) -> Array:
    """How far a point between two expiries is from an arbitrage: the forward variance over the
    variance, and then the density over a lognormal one at some times."""
    earlier, later = _variance(*numbers[:4]), _variance(*numbers[4:8])
    k, start, end = numbers[8:]
    shares = jnp.array(SHARES_OF_A_GAP)
    t = start + (end - start) * shares
    v, slope, bend = (jnp.outer(earlier * start, 1 - shares) + jnp.outer(later * end, shares)) / t
    growth = (end - start * earlier[0] / later[0]) / (end - start)
    return jnp.append(growth, density_ratio(k, t, v, slope, bend))


class Residuals(NamedTuple):
    """A formula at many points. `design` × unknowns is its first arguments, point by point."""

    formula: Callable[..., Any]
    design: Any
    fixed: Floats  # its other arguments, a row a point

    def at(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The values, as (point, output), and their slopes, as (point, output, argument)."""
        moving = (self.design @ unknowns).reshape(len(self.fixed), -1)
        slopes, values = in_blocks(self.formula, _BLOCK, moving, self.fixed)
        return values, slopes

    def only(self, chosen: Any) -> "Residuals":
        rows = np.repeat(chosen, self.design.shape[0] // len(chosen))
        return Residuals(self.formula, self.design[rows], self.fixed[chosen])

    def gradient(self, slopes: Floats, weights: Floats) -> Floats:
        """Of the values' sum with these `weights`, by the unknowns."""
        return np.einsum("poa,po->pa", slopes, weights).ravel() @ self.design

    def hessian(self, slopes: Floats, weights: Floats) -> Any:
        """Gauss and Newton's stand-in for that of half the values' weighted squares."""
        chosen, width = weights > 0, slopes.shape[-1]
        columns = np.nonzero(chosen)[0][:, None] * width + np.arange(width)
        entries = slopes[chosen] * np.sqrt(weights[chosen, None])
        content = entries.ravel(), columns.ravel(), np.arange(len(columns) + 1) * width
        jacobian = sparse.csr_array(content, (len(columns), self.design.shape[0])) @ self.design
        return jacobian.T @ jacobian

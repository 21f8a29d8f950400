"""Fourier pricing: E[max(±(A·exp(X) − C), 0)] from the moments E[exp(pX)], where E[exp(X)] = 1.

With x = ln(A/C), the expectation is the integral of C·exp(px)·E[exp(pX)] / 2πi·p(p − 1) up the
complex plane, plus the residues at whichever of p = 0 and p = 1 the contour has crossed (Lewis
2001). The contour is a hyperbola, leaning to the side where exp(px) damps the oscillation, and on
it the trapezoid rule converges geometrically (Boyarchenko and Levendorskii's sinh-acceleration,
2019).

There are just two contours, one for each side, and neither depends on x. So under `vmap` over x the
moments are computed once.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.numerics import complex_plane as cp
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.partials import By, Parameters, from_partials, slope
from jaxgreeks.numerics.scale import Scale

# (parameters, p) -> ln E[exp(pX)]
Exponent = Callable[[Parameters, Array], Array]


class Outline(NamedTuple):
    """The rough shape of a law, which is all that placing the contours needs."""

    variance: Array
    # The moments from 1 − reach to reach are finite, with room to spare.
    reach: Array
    # Far up the plane the moments turn as exp(−p·phase).
    phase: Array
    # The angle at which the contours may lean: under π/8 for a normal law, and π/4 at the most.
    angle: Array


class _Contours(NamedTuple):
    """Nodes on the left contour and on the right, and all else that does not depend on x."""

    p: Array
    # p − 1 on the left and p on the right: the powers of exp(x) that stay bounded.
    power: Array
    weight: Array
    pivot: Array


class _Sum(NamedTuple):
    """What the sums for one x have in common."""

    contours: _Contours
    moments: Array
    leftwards: Array
    kernel: Array
    collapsed: Array
    # Whether the sum can be trusted for derivatives up to the first, the second and the third.
    converged: tuple[Array, ...] = ()


_LEFT_AND_RIGHT = np.array([[1], [-1]])
_RUNGS = 1.4 * (1.22 ** np.arange(16) - 1)
_EVEN_STEP = 0.16
_ROUGHEST = 0.01


def _digits(like: Array) -> float:
    return -math.log(jnp.finfo(like.dtype).eps)


def _sinh_contours(
    exponent: Exponent, parameters: Parameters, law: Outline, stdev: Array, nodes: int
) -> tuple[_Contours, Array]:
    """The contours, and whether they pass outside both poles rather than between them."""
    side, digits = jnp.asarray(_LEFT_AND_RIGHT, stdev.dtype), _digits(stdev)
    # A phase many deviations out is only reached once the moments have died, and leaning against
    # a normal law that far would make the terms grow first.
    furthest = jnp.minimum(3.1 * stdev, digits)
    pivot = jnp.clip(law.phase, -furthest, furthest)
    # The rule's error depends on a band about the contour, which must cross the real axis between
    # `near` and `far` from ½, clear of the poles and of the moments' explosion.
    reach = jnp.minimum(law.reach, 1.5 / stdev)
    outside = reach > 1.5
    near, far = jnp.where(outside, 0.4 + 0.1 * reach, 0), jnp.where(outside, reach - 0.5, 0.5)
    sine, cosine = side * jnp.sin(law.angle), jnp.cos(law.angle)
    size = (far - near) / jnp.sin(2 * law.angle)

    def hyperbola(y: Array) -> tuple[Array, Array, Array]:
        growing, decaying = 0.5 * size * jnp.exp(y), 0.5 * size * jnp.exp(-y)
        cosh, sinh = growing + decaying, growing - decaying
        p = lax.complex(0.5 - side * near - sine * cosh, cosine * sinh)
        p = cp.stored(p)
        return p, p - 0.5 * (1 + side), lax.complex(-sine * sinh, cosine * cosh)

    # A contour ends at the first of a ladder of probes where nothing is left, or where least is.
    rungs = jnp.arcsinh(6 / (stdev * size)) + jnp.asarray(_RUNGS, stdev.dtype)
    rungs = jnp.broadcast_to(jnp.minimum(rungs, 0.67 * digits), (2, len(_RUNGS)))
    p, *_ = hyperbola(rungs)
    sizes = exponent(parameters, p).real + (p.real - 0.5) * pivot
    rank = jnp.where(sizes < -0.9 * digits, rungs - 10 * digits, sizes - rungs)
    end = jnp.take_along_axis(rungs, jnp.argmin(rank, axis=1, keepdims=True), axis=1)

    # Where even steps would not get there, they lengthen towards the end, where terms are small.
    t = (jnp.arange(nodes, dtype=stdev.dtype) + 0.5) / nodes
    even = jnp.minimum(end, _EVEN_STEP * nodes)
    p, power, direction = hyperbola(even * t + (end - even) * t**5)
    step = (even + 5 * (end - even) * t**4) / (math.pi * nodes)
    return _Contours(
        p, power, cp.stored(cp.scale(step, direction * cp.reciprocal(p * (p - 1)))), pivot
    ), outside


@partial(jax.jit, static_argnums=(0, 1))
def _moments(exponent: Exponent, by: By, parameters: Parameters, contours: _Contours) -> Array:
    """The weighted moments on both contours, differentiated `by` these parameters."""
    if not by:
        return cp.stored(
            contours.weight
            * cp.exp(exponent(parameters, contours.p) + cp.scale(contours.pivot, contours.power))
        )
    return slope(lambda moved: _moments(exponent, by[1:], moved, contours), by[0], parameters)


def _on_contour(at: _Sum, both: Array) -> Array:
    return jnp.where(at.leftwards, both[0], both[1])


def _terms(moments: Array, order: int, at: _Sum) -> Array:
    """The integral's derivative of this order in x is the sum of their imaginary parts."""
    kernel = at.kernel * _on_contour(at, at.contours.power) ** order if order else at.kernel
    return _on_contour(at, moments) * kernel


def _converged(at: _Sum, stdev: Array) -> tuple[Array, ...]:
    """The real parts, summed with alternating signs, give the error of a rule with half the nodes.

    That is about the square root of this rule's own error. The last term shows what was cut off.
    """
    eps = float(jnp.finfo(stdev.dtype).eps)
    signs = jnp.asarray(np.resize([1, -1], len(at.kernel)), stdev.dtype)
    terms = _terms(at.moments, 0, at)
    flags = [(jnp.abs(jnp.sum(signs * terms.real)) < eps**0.3) & (cp.norm(terms[-1]) < eps**1.25)]
    for order in (2, 3):
        terms = _terms(at.moments, order, at)
        size = jnp.abs(jnp.sum(terms.imag)) + jnp.minimum(stdev, 1) ** -order
        smooth = jnp.abs(jnp.sum(signs * terms.real)) < _ROUGHEST * size
        flags.append(flags[-1] & smooth & (jnp.abs(terms[-1]) < eps**0.4 * size))
    return tuple(flags)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _total(exponent: Exponent, order: int, by: By, parameters: Parameters, at: _Sum) -> Array:
    moments = _moments(exponent, by, parameters, at.contours) if by else at.moments
    total = jnp.sum(_terms(moments, order, at).imag)
    trusted = at.converged[min(max(order + len(by) - 1, 0), 2)]
    return jnp.where(at.collapsed, 0, jnp.where(trusted, total, jnp.nan))


def _integral(exponent: Exponent, by: By, variables: Parameters, at: _Sum) -> Array:
    """The integral's derivative `by` these `variables`, which are x and then the parameters.

    Differentiating under the integral sign, always forwards, keeps the derivatives of the moments
    independent of x too. A reverse pass through them would be made again for every x.
    """
    return _total(exponent, by.count(0), tuple(i - 1 for i in by if i), variables[1:], at)


def expected_excess(
    sign: Array,
    asset: Array,
    cash: Array,
    x: Array,
    exponent: Exponent,
    parameters: Parameters,
    law: Outline,
    nodes: int,
) -> Array:
    """E[max(sign·(asset·exp(X) − cash), 0)] for scalars, with x = ln(asset/cash).

    A value or a derivative whose sum has not converged is NaN.
    """
    held_x, held, law = lax.stop_gradient((x, parameters, law))
    scale = Scale.of(law.variance)
    stdev = jnp.sqrt(scale.variance)
    contours, outside = _sinh_contours(exponent, held, law, stdev, nodes)
    leftwards = held_x > contours.pivot
    distance = jnp.clip(held_x - contours.pivot, -1e9, 1e9)
    power = jnp.where(leftwards, contours.power[0], contours.power[1])
    kernel = cp.stored(cp.exp(cp.scale(distance, power)))
    at = _Sum(contours, _moments(exponent, (), held, contours), leftwards, kernel, scale.collapsed)
    at = at._replace(converged=_converged(at, stdev))
    integral = from_partials(partial(_integral, exponent), (), None, (x, *parameters), at)

    certain = normal.step(scale.standardise(held_x))
    past_one = jnp.where(scale.collapsed, certain, leftwards | ~outside)
    past_zero = jnp.where(scale.collapsed, certain, leftwards & outside)
    put = sign < 0
    residues = (past_one - put) * asset - (past_zero - put) * cash
    return residues + jnp.where(leftwards, asset, cash) * integral

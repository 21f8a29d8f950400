"""Complex elementary functions in plain real arithmetic.

XLA's own call the C library one element at a time; these vectorise. They hold for arguments whose
squares neither overflow nor underflow, and the angles of `exp` and `log` have absolute accuracy.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.numerics.elementary import log_ratio, polynomial

_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(11))]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in reversed(range(11))]
_ARCTANGENT = [(-1) ** n / (2 * n + 1) for n in reversed(range(20))]
# π less a part so short that its multiples are exact.
_PI_HEAD, _PI_TAIL = 3.140625, 9.676535897932385e-4


def norm(z: Array) -> Array:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


def scale(x: Array | float, z: Array) -> Array:
    """A real number times a complex one, in two multiplications rather than four."""
    return lax.complex(x * z.real, x * z.imag)


@jax.jit
def jaxgreeks_stored(z: Array) -> Array:
    twice = tuple(jnp.broadcast_to(part, (2, *z.shape)) for part in (z.real, z.imag))
    least = (np.array(-np.inf, twice[0].dtype),) * 2
    return lax.complex(*lax.reduce(twice, least, lambda a, b: tuple(map(lax.max, a, b)), (0,)))


# The name of that call in a trace, for whatever repeats no work and so can leave it out.
ONLY_STORES = "jaxgreeks_stored"


@jax.custom_jvp
def stored(z: Array) -> Array:
    """z itself, computed once. For forward-mode differentiation only.

    XLA's CPU back end repeats cheap arithmetic inside every loop that uses its result, however
    long the chain, and in JAX 0.10 `optimization_barrier` does not stop it. A reduction does.
    """
    return jaxgreeks_stored(z)


@stored.defjvp
def _stored_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return stored(*primals), stored(*tangents)


@jax.custom_jvp
def reciprocal(z: Array) -> Array:
    return scale(1 / norm(z), z.conj())


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = reciprocal(*primals)
    return y, -y * (y * tangents[0])


@jax.custom_jvp
def exp(z: Array) -> Array:
    half_turns = jnp.floor(z.imag * (1 / math.pi) + 0.5)
    # An angle too great to reduce must still give zero when the modulus underflows.
    angle = jnp.clip(z.imag - half_turns * _PI_HEAD - half_turns * _PI_TAIL, -2, 2)
    odd = half_turns - 2 * jnp.floor(0.5 * half_turns)
    modulus, square = (1 - 2 * odd) * jnp.exp(z.real), angle * angle
    return lax.complex(
        modulus * polynomial(_COSINE, square), modulus * angle * polynomial(_SINE, square)
    )


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = exp(*primals)
    return y, y * tangents[0]


@jax.custom_jvp
def sqrt(z: Array) -> Array:
    """The root whose real part is not negative."""
    larger = jnp.sqrt(0.5 * (jnp.sqrt(norm(z)) + jnp.abs(z.real)))
    smaller = 0.5 * jnp.abs(z.imag) / larger
    real, imag = jnp.where(z.real > 0, larger, smaller), jnp.where(z.real > 0, smaller, larger)
    return lax.complex(real, jnp.where(z.imag < 0, -imag, imag))


@sqrt.defjvp
def _sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = sqrt(*primals)
    return y, scale(0.5, reciprocal(y) * tangents[0])


@jax.custom_jvp
def log(z: Array) -> Array:
    """The principal logarithm."""
    across, up = jnp.abs(z.real), jnp.abs(z.imag)
    small, large = jnp.minimum(across, up), jnp.maximum(across, up)
    diagonal = small > math.tan(math.pi / 8) * large
    t = jnp.where(diagonal, small - large, small) / jnp.where(diagonal, small + large, large)
    angle = t * polynomial(_ARCTANGENT, t * t) + jnp.where(diagonal, math.pi / 4, 0)
    angle = jnp.where(up > across, math.pi / 2 - angle, angle)
    angle = jnp.where(z.real < 0, math.pi - angle, angle)
    size = 0.5 * log_ratio(norm(z), jnp.ones_like(angle))
    return lax.complex(size, jnp.where(z.imag < 0, -angle, angle))


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), reciprocal(*primals) * tangents[0]

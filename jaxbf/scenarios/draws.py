"""Random numbers for scenarios, all made from uniform ones.

Each call of the generator is costly to compile, so a user makes one and shapes the numbers after.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxbf.core.precision import epsilon
from jaxbf.numerics.linalg import scale
from jaxbf.runtime.fusion import computed_once


def uniforms(key: Array, *shape: int) -> Array:
    """Uniform numbers strictly between 0 and 1, in the widest precision in use."""
    numbers = computed_once(lambda same: jax.random.uniform(same, shape), key)
    return numbers + epsilon(numbers) / 2


def to_normal(uniform: Array) -> Array:
    """Standard Gaussian numbers."""
    return computed_once(lambda same: 2**0.5 * lax.erf_inv(2 * same - 1), uniform)


def to_circular(uniform: Array) -> Array:
    """Circular Gaussian numbers of unit variance, from a first axis of two (Box and Muller)."""
    transform = lambda pair: scale(to_phasor(pair[0]), jnp.sqrt(-jnp.log(pair[1])))
    return computed_once(transform, uniform)


def to_phasor(uniform: Array) -> Array:
    """exp(2πj (uniform - ½)), to double precision."""
    # Sine and cosine do not vectorise on a CPU; their series for a quarter of the angle do.
    angle = (uniform - 0.5) * (jnp.pi / 2)
    cosine = sinc = jnp.ones_like(angle)
    for order in range(16, 0, -2):
        cosine = 1 - angle**2 * (1 / (order * (order - 1))) * cosine
        sinc = 1 - angle**2 * (1 / (order * (order + 1))) * sinc
    return lax.complex(cosine, angle * sinc) ** 4

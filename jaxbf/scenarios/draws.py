"""Random numbers for scenarios, all made from uniform ones.

Each call of the generator is costly to compile, so a user makes one and shapes the numbers after.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxbf.core.fusion import computed_once
from jaxbf.core.precision import epsilon


def uniforms(key: Array, *shape: int) -> Array:
    """Uniform numbers strictly between 0 and 1, in the widest precision in use."""
    numbers = computed_once(lambda same: jax.random.uniform(same, shape), key)
    return numbers + epsilon(numbers) / 2


def to_normal(uniform: Array) -> Array:
    """Standard Gaussian numbers."""
    return computed_once(lambda same: 2**0.5 * lax.erf_inv(2 * same - 1), uniform)


def to_circular(uniform: Array) -> Array:
    """Circular Gaussian numbers of unit variance, from the two halves of the first axis."""
    real, imaginary = to_normal(uniform) * 0.5**0.5
    return lax.complex(real, imaginary)


def to_phasor(uniform: Array) -> Array:
    """Uniform points on the unit circle."""
    return jnp.exp(2j * jnp.pi * uniform)

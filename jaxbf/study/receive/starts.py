"""The random starting weights of Example 4 of the general-rank paper."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex

from jaxbf.core.linalg import eigh, matvec, scale
from jaxbf.core.random import to_phasors

_CANDIDATES = 256
"""A tenth or more of them is accepted, so all fail about once in 10¹² trials."""


def feasible_gaussian(key: Array, signal_covariance: Array, radius: Array) -> Complex[Array, " N"]:
    """A white Gaussian vector, given that ‖Qw‖ > η‖w‖.

    The paper redraws until that holds, which takes ever longer as the array grows. Along R_s's
    eigenvectors the powers are exponential, and the condition is that S = Σ (λ - η²) power is
    positive. Tilting their law by exp(tS), and accepting with the chance exp(-tS), gives the same
    distribution in a few draws.
    """
    values, vectors = eigh(signal_covariance)
    excess = (values - radius**2) / (values[-1] - radius**2)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        below = (excess / (1 - middle * excess)).sum() < 0
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    # The tilt that makes the mean of S zero, or none if it is positive already.
    tilt, _ = lax.fori_loop(0, 20, halve, (jnp.zeros_like(radius), jnp.ones_like(radius)))
    numbers = jax.random.uniform(key, (_CANDIDATES + 1, len(values) + 1), jnp.float32)
    waits = -jnp.log1p(-numbers[1:]).astype(values.dtype)
    powers = waits[:, 1:] / (1 - tilt * excess)
    sums = (powers * excess).sum(1)
    chosen = jnp.argmax((sums > 0) & (waits[:, 0] >= tilt * sums))
    phases = to_phasors(numbers[0, 1:]).astype(vectors.dtype)
    return matvec(vectors, scale(phases, jnp.sqrt(powers[chosen])))

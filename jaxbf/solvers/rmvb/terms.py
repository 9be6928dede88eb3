"""Problem (1.25) as it is stated, which gives its derivatives."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxbf.core.precision import by_precision
from jaxbf.numerics.linalg import matvec, norm
from jaxbf.solvers.implicit import Terms, loaded_power


def terms(weights: Array, covariance: Array, center: Array, factor: Array) -> Terms:
    """A flat ellipsoid can put the optimum on the kink of ‖Aᵀx‖, where Aᵀx = 0 holds it."""
    stacked = jnp.concatenate([weights.real, weights.imag])
    spread = matvec(factor.T, stacked)
    most = lax.stop_gradient(norm(factor) * norm(stacked))
    on_kink = norm(spread) <= by_precision(most, double=1e-9, single=1e-5) * most
    margin = jnp.where(on_kink, 0, norm(jnp.where(on_kink, 1, spread)))
    gain = (center * stacked).sum() - margin
    zeros = spread / jnp.where(most > 0, most, 1)
    return Terms(loaded_power(weights, covariance), gain[None], zeros, on_kink & (most > 0))

"""Estimates of the power that arrives with each steering vector, for one trial."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxbf.core.precision import epsilon
from jaxbf.ellipsoids.axes import unit_sphere_shift
from jaxbf.metrics.scores import checked
from jaxbf.numerics.linalg import abs2, eigh, matmul, scale


def _decompose(covariance: Array, steerings: Array) -> tuple[Array, Array, Array]:
    """The largest eigenvalue, all of them over it, and each steering's power along each vector.

    Eigenvalues within rounding of zero become zero, and a faulty matrix has a NaN largest one.
    """
    matrix = checked(covariance)
    sound = jnp.isfinite(matrix).all()
    values, vectors = eigh(jnp.where(sound, matrix, 0))
    rounding = 8 * epsilon(values) * values[-1]
    unit = jnp.where(sound & (values[0] >= -len(values) * rounding), values[-1], jnp.nan)
    values = jnp.where(values > rounding, values / values[-1], 0)
    return unit, values, abs2(matmul(steerings, vectors.conj()))


def bartlett(covariance: Array, steerings: Complex[Array, "angles N"]) -> Float[Array, " angles"]:
    """aᴴRa / ‖a‖⁴."""
    weights = scale(steerings, 1 / abs2(steerings).sum(-1, keepdims=True))
    unit, values, shares = _decompose(covariance, weights)
    return unit * (shares * values).sum(-1)


def capon(covariance: Array, steerings: Complex[Array, "angles N"]) -> Float[Array, " angles"]:
    """1 / aᴴR⁻¹a; NaN if R is singular."""
    unit, values, shares = _decompose(covariance, steerings)
    return jnp.where(values[0] > 0, unit / (shares / values).sum(-1), jnp.nan)


def robust(
    covariance: Array, steerings: Complex[Array, "angles N"], radius: Float[Array, ""]
) -> Float[Array, " angles"]:
    """Robust Capon's estimate. One eigendecomposition serves every angle."""
    unit, values, shares = _decompose(covariance, steerings)
    return unit * jax.vmap(_robust_power, (None, 0, None))(values, shares, radius)


def _robust_power(values: Array, shares: Array, radius: Array) -> Array:
    """‖â‖² / (‖a‖² âᴴR⁻¹â), where â minimises âᴴR⁻¹â within `radius` of a.

    Along an eigenvector of eigenvalue γ, â is a times λγ / (1 + λγ), and λ puts it on the sphere.
    """
    total, in_range = shares.sum(), values > 0
    # Reaching R's range uses up part of the radius.
    left = radius**2 - jnp.where(in_range, 0, shares).sum()
    poles = 1 / jnp.where(in_range, values, 1)
    sizes = jnp.where(in_range & (left > 0), jnp.sqrt(shares / left) * poles, 0)
    inverse_multiplier = jnp.where(left > 0, 1 / unit_sphere_shift(sizes, poles), 0)
    kept = jnp.where(in_range, shares * (values / (inverse_multiplier + values)) ** 2, 0)
    power = jnp.where(left >= 0, kept.sum() / (total * (kept * poles).sum()), 0)
    return jnp.where((radius >= 0) & (radius**2 < total), power, jnp.nan)

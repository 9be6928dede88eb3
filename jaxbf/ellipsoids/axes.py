"""An ellipsoid's principal axes and the distance to it, for one trial."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxbf.core.precision import epsilon
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.numerics.linalg import library_call, matmul
from jaxbf.numerics.roots import secular_root
from jaxbf.numerics.svd import svd


def stack(vectors: Array) -> Array:
    """Complex vectors as their real parts followed by their imaginary parts, (1.17)."""
    return jnp.concatenate([vectors.real, vectors.imag], axis=-1)


def unstack(vectors: Array) -> Array:
    """The inverse of `stack`."""
    return lax.complex(*jnp.split(vectors, 2, axis=-1))


def length(values: Array, axis: int | None = None) -> Array:
    """The Euclidean norm, whose squares neither overflow nor vanish."""
    unit = abs(values).max(axis, keepdims=True)
    squares = (values / jnp.where(unit > 0, unit, 1)) ** 2
    return jnp.squeeze(unit, axis) * jnp.sqrt(squares.sum(axis))


def blank_unless(sound: Array, ellipsoid: Ellipsoid) -> Ellipsoid:
    """NaN throughout for a faulty trial, which includes one with any number that is not finite."""
    sound &= jnp.isfinite(ellipsoid.center).all() & jnp.isfinite(ellipsoid.factor).all()
    return Ellipsoid(*(jnp.where(sound, part, jnp.nan) for part in ellipsoid))


def above_rounding(singular_values: Array, data: Array) -> Array:
    """Which singular values are more than rounding errors in `data` and the SVD could make."""
    noise = 8 * length(data) + max(data.shape) ** 0.5 * singular_values[0]
    return singular_values > epsilon(data) * noise


@library_call
def _triangle(matrix: Array) -> Array:
    return jnp.linalg.qr(matrix, mode="r")


def compress(factor: Float[Array, "n r"]) -> Array:
    """A factor of the same ellipsoid with at most n columns.

    Going through factor @ factorᵀ would lose axes shorter than √ε of the longest.
    """
    return factor if factor.shape[1] <= len(factor) else _triangle(factor.T).T


def unit_sphere_shift(sizes: Array, poles: Array) -> Array:
    """The least λ ≥ 0 with ‖sizes / (poles + λ)‖ ≤ 1, for poles > 0 wherever sizes are not 0."""
    poles = jnp.where(abs(sizes) > 0, poles, 1)
    # Measured from this lower bound, no term exceeds 1, however far apart the poles lie.
    least = jnp.maximum((abs(sizes) - poles).max(), 0)
    rates, zero = 1 / (poles + least), jnp.zeros_like(least)
    return least + secular_root((sizes * rates) ** 2, rates, zero, zero)


def distance_along_axes(semiaxes: Float[Array, " k"], offset: Float[Array, " k"]) -> Array:
    """How far a point lies outside an ellipsoid, given its offset along each axis."""
    unit = jnp.maximum(semiaxes.max(), abs(offset).max())
    semiaxes, offset = (x / jnp.where(unit > 0, unit, 1) for x in (semiaxes, offset))
    squares = semiaxes**2
    shift = unit_sphere_shift(jnp.where(squares > 0, semiaxes * offset, 0), squares)
    return unit * length(offset * jnp.where(squares > 0, shift / (squares + shift), 1))


def distances(center: Array, factor: Array, points: Float[Array, "m n"]) -> Float[Array, " m"]:
    """The Euclidean distance of each point from the ellipsoid, which is zero inside it."""
    missing = max(0, len(factor) - factor.shape[1])
    axes, semiaxes, _ = svd(jnp.pad(factor, ((0, 0), (0, missing))))
    offsets = matmul(points - center, axes)
    return jnp.vectorize(distance_along_axes, signature="(k),(k)->()")(semiaxes, offsets)

"""The response of isotropic elements to a plane wave."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.runtime.batching import Operand, map_trials


def steering(positions: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Any:
    """a = exp(+j 2π p·u), with u = (cos el cos az, cos el sin az, sin el) towards the source.

    Args:
        positions: The elements' p, shaped (..., N, 3), in wavelengths. For a line array on y,
            azimuth is the angle from broadside.
        azimuth: Degrees from x towards y, shaped (...).
        elevation: Degrees above the x-y plane, shaped (...).

    Returns:
        Vectors (..., N), with ‖a‖² = N.

    Example:
        >>> import jaxbf
        >>> jaxbf.steering([[0, 0, 0], [0, 0.5, 0]], 30).round(3)
        array([1.+0.j, 0.+1.j])
    """
    shape = as_numbers("positions", positions).shape
    if len(shape) < 2 or shape[-1] != 3:
        raise InputError(
            f"positions must have the shape (..., N, 3), a row of x, y, z for each element, "
            f"but its shape is {shape}."
        )
    return map_trials(
        _kernel,
        None,
        positions=Operand(positions, ("N", "3"), float),
        azimuth=Operand(azimuth, (), float),
        elevation=Operand(elevation, (), float),
    )


def _kernel(_: None, positions: Array, azimuth: Array, elevation: Array) -> Array:
    return plane_wave(positions, direction(azimuth, elevation))


def direction(azimuth: Array | float, elevation: Array | float = 0.0) -> Float[Array, "... 3"]:
    """The unit vector towards a source, for angles in degrees."""
    azimuth, elevation = jnp.broadcast_arrays(jnp.deg2rad(azimuth), jnp.deg2rad(elevation))
    level = jnp.cos(elevation)
    return jnp.stack([level * jnp.cos(azimuth), level * jnp.sin(azimuth), jnp.sin(elevation)], -1)


def plane_wave(
    positions: Float[Array, "N 3"], towards: Float[Array, "... 3"]
) -> Complex[Array, "... N"]:
    """The steering vectors of sources in the unit directions `towards`."""
    phases = 2 * jnp.pi * (positions * towards[..., None, :]).sum(-1)
    return lax.complex(jnp.cos(phases), jnp.sin(phases))

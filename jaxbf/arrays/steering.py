"""The response of isotropic elements to a plane wave."""

from jaxtyping import Array, ArrayLike, Complex

from jaxbf.arrays.manifold import Manifold
from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.runtime.batching import Operand, map_plain


def steering(
    positions: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike = 0.0
) -> Complex[Array, "*batch N"]:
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
    return map_plain(
        _kernel,
        positions=Operand(positions, ("N", "3"), float),
        azimuth=Operand(azimuth, (), float),
        elevation=Operand(elevation, (), float),
    )


def _kernel(positions: Array, azimuth: Array, elevation: Array) -> Array:
    return Manifold(positions).response(azimuth, elevation)

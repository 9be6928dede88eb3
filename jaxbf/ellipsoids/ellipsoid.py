"""The type of an uncertainty ellipsoid."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Ellipsoid(NamedTuple):
    """{center + factor @ u : ‖u‖ ≤ 1}. A complex vector is stacked as (real, imaginary) parts."""

    center: Float[Array, "*batch n"]
    factor: Float[Array, "*batch n r"]
    """May have any number of columns and any rank; a rank below n makes the ellipsoid flat."""

"""An array's response to any direction, with coupling and gains."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxbf.arrays.measured import Samples
from jaxbf.numerics.linalg import cis, matmul


class Manifold(NamedTuple):
    """The response gains ∘ (coupling @ a), where a is the plane wave at the positions."""

    positions: Float[Array, "N 3"]
    coupling: Complex[Array, "N N"] | None = None
    gains: Complex[Array, " N"] | None = None
    measured: Samples | None = None
    """Takes the place of the plane wave. The positions then only count the elements."""

    def field(self, azimuth: Array | float, elevation: Array | float) -> Complex[Array, "... N"]:
        """What a wave of unit amplitude brings to the elements, before coupling and gains."""
        if self.measured is not None:
            return self.measured.at(azimuth)
        return self.field_from(direction(azimuth, elevation))

    def field_from(self, towards: Float[Array, "... 3"]) -> Complex[Array, "... N"]:
        """The same for unit vectors towards the sources, at an array that is not `measured`."""
        return plane_wave(self.positions, towards)

    def receive(self, fields: Complex[Array, "... N"]) -> Complex[Array, "... N"]:
        """The outputs that these fields at the elements cause."""
        if self.coupling is not None:
            rows = fields.reshape(-1, fields.shape[-1])
            fields = matmul(rows, self.coupling.T).reshape(fields.shape)
        return fields if self.gains is None else fields * self.gains

    def response(
        self, azimuth: Array | float, elevation: Array | float = 0.0
    ) -> Complex[Array, "... N"]:
        """The outputs for plane waves of unit amplitude, from angles (...) in degrees."""
        return self.receive(self.field(azimuth, elevation))


def direction(azimuth: Array | float, elevation: Array | float = 0.0) -> Float[Array, "... 3"]:
    """The unit vector towards a source, for angles in degrees."""
    azimuth, elevation = jnp.broadcast_arrays(jnp.deg2rad(azimuth), jnp.deg2rad(elevation))
    level = jnp.cos(elevation)
    return jnp.stack([level * jnp.cos(azimuth), level * jnp.sin(azimuth), jnp.sin(elevation)], -1)


def plane_wave(
    positions: Float[Array, "N 3"], towards: Float[Array, "... 3"]
) -> Complex[Array, "... N"]:
    """The steering vectors of sources in the unit directions `towards`."""
    return cis(2 * jnp.pi * (positions * towards[..., None, :]).sum(-1))

"""An array's response to any direction, with coupling and gains."""

from typing import NamedTuple

from jaxtyping import Array, Complex, Float

from jaxbf.arrays.measured import Samples
from jaxbf.arrays.steering import direction, plane_wave
from jaxbf.numerics.linalg import matmul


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
        return plane_wave(self.positions, direction(azimuth, elevation))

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

"""An array's response between the azimuths at which it was measured."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

POINTS = 4
"""How many measurements each cubic passes through."""


class Samples(NamedTuple):
    """Responses at increasing azimuths, in degrees."""

    azimuths: Float[Array, " samples"]
    responses: Complex[Array, "samples N"]

    def at(self, azimuth: Array | float) -> Complex[Array, "... N"]:
        """The cubic through the nearest four, which is exact at each. NaN outside their range."""
        first, last = self.azimuths[0], self.azimuths[-1]
        slack = 16 * jnp.finfo(first.dtype).eps * 360
        angle = (jnp.asarray(azimuth, first.dtype) - first + slack) % 360 + first - slack
        before = (self.azimuths <= angle[..., None]).sum(-1) - POINTS // 2
        rows = jnp.clip(before, 0, len(self.azimuths) - POINTS)[..., None] + jnp.arange(POINTS)
        nodes, own = self.azimuths[rows], jnp.eye(POINTS, dtype=bool)
        gaps = jnp.where(own, 1, nodes[..., :, None] - nodes[..., None, :])
        shares = jnp.where(own, 1, (angle[..., None] - nodes)[..., None, :] / gaps).prod(-1)
        shares = jnp.where(angle[..., None] <= last + slack, shares, jnp.nan)
        return (shares[..., None].astype(self.responses.dtype) * self.responses[rows]).sum(-2)

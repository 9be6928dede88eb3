"""A scenario's `signal` and `interferers`, and the waves that they send."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxbf.arrays.manifold import Manifold
from jaxbf.arrays.snapshots import outer_sum
from jaxbf.arrays.steering import direction, plane_wave
from jaxbf.core.settings import Settings
from jaxbf.scenarios.fields import Azimuth, Decibels, Elevation


class Wave(NamedTuple):
    """What reaches the array from a source of unit power."""

    azimuth: Float[Array, ""] | float
    elevation: Float[Array, ""] | float
    echo_offsets: Float[Array, " echoes"] | None = None
    """Degrees of azimuth from the direct path, of copies that are coherent with it."""
    echo_amplitudes: Complex[Array, " echoes"] | None = None
    distortion: Complex[Array, " N"] | None = None
    """Multiplies the field at each element."""

    def response(self, array: Manifold) -> Complex[Array, " N"]:
        """The array's output for a waveform of unit amplitude."""
        field = self._arriving(array, 0.0)
        if self.echo_offsets is not None and self.echo_amplitudes is not None:
            field += (self.echo_amplitudes[:, None] * self._arriving(array, self.echo_offsets)).sum(0)
        return array.receive(field)

    def covariance(self, array: Manifold) -> Complex[Array, "N N"]:
        """The covariance of the array's output."""
        return outer_sum(self.response(array)[None])

    def _arriving(self, array: Manifold, offsets: Array | float) -> Array:
        fields = plane_wave(array.positions, direction(self.azimuth + offsets, self.elevation))
        return fields if self.distortion is None else fields * self.distortion


class Source(Settings):
    """A far, narrow-band source, uncorrelated with all others."""

    azimuth: Azimuth
    elevation: Elevation = 0.0
    waveform: Literal["gaussian", "constant_modulus"] = "gaussian"

    def wave(self) -> Wave:
        """The source's wave, before any mismatch."""
        return Wave(self.azimuth, self.elevation)


class Signal(Source):
    """The wanted source as it is presumed to be, so its angles are the look direction."""

    snr_db: Decibels

    def power(self) -> Array:
        """At one isolated element, over the noise there."""
        return _from_db(self.snr_db)


class Interferer(Source):
    """An unwanted source, of which a solver is told nothing."""

    inr_db: Decibels

    def power(self) -> Array:
        """At one isolated element, over the noise there."""
        return _from_db(self.inr_db)


def _from_db(level: float) -> Array:
    return 10 ** (jnp.asarray(level) / 10)

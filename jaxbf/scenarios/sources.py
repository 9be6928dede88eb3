"""A scenario's `signal` and `interferers`, and the waves that they send."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float
from pydantic import BeforeValidator, model_validator

from jaxbf.arrays.manifold import Manifold
from jaxbf.arrays.snapshots import outer_sum
from jaxbf.core.settings import TRACED, Settings
from jaxbf.numerics.linalg import adjoint, cis, scale
from jaxbf.scenarios.angular_density import SpreadSource
from jaxbf.scenarios.fields import Azimuth, Decibels, Elevation


def _around_zero(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    if table.get("azimuth") or table.get("elevation"):  # A stored study has both, as zeros.
        raise ValueError(
            "a density is centred on its source, so remove its azimuth and elevation. "
            "To move the true signal, use mismatch.look_direction."
        )
    return table if table.get("shape") == "tabulated" else {**table, "azimuth": 0.0}


Density = Annotated[SpreadSource | None, BeforeValidator(_around_zero), TRACED]
"""How a source's power is spread incoherently around its direction; `None` is a point."""


class Wave(NamedTuple):
    """What reaches the array from a source of unit power."""

    azimuth: Float[Array, ""] | float
    elevation: Float[Array, ""] | float
    density: Density = None
    echo_offsets: Float[Array, " echoes"] | None = None
    """Degrees of azimuth from the direct path, of copies that are coherent with it."""
    echo_amplitudes: Complex[Array, " echoes"] | None = None
    distortion: Complex[Array, " N"] | None = None
    """Multiplies the field at each element."""

    def response(self, array: Manifold) -> Complex[Array, " N"]:
        """The array's output for a point source's waveform of unit amplitude."""
        field = array.field(self.azimuth, self.elevation)
        if self.echo_offsets is not None and self.echo_amplitudes is not None:
            echoes = array.field(self.azimuth + self.echo_offsets, self.elevation)
            field += (self.echo_amplitudes[:, None] * echoes).sum(0)
        return self._outputs(array, field)

    def covariance(self, array: Manifold, key: Array) -> Complex[Array, "N N"]:
        """The covariance of the array's output."""
        if self.density is None:
            return outer_sum(self.response(array)[None])
        # The density lies around azimuth 0, so the array is turned instead of the source.
        x, y, z = array.positions.T
        level = lax.complex(x, y) * cis(-jnp.deg2rad(self.azimuth))
        turned = jnp.stack([level.real, level.imag, z], axis=-1)
        raised = self.density.model_copy(update={"elevation": self.elevation})
        one_side = self._outputs(array, raised.covariance(turned, key).T)
        both_sides = self._outputs(array, adjoint(one_side)).T
        return scale(both_sides + adjoint(both_sides), 0.5)

    def _outputs(self, array: Manifold, fields: Array) -> Array:
        return array.receive(fields if self.distortion is None else fields * self.distortion)


class Source(Settings):
    """A far, narrow-band source, uncorrelated with all others."""

    azimuth: Azimuth
    elevation: Elevation = 0.0
    density: Density = None
    waveform: Literal["gaussian", "constant_modulus"] = "gaussian"

    @model_validator(mode="after")
    def _one_waveform(self) -> Self:
        if self.density is not None and self.waveform != "gaussian":
            raise ValueError("a source with a density is Gaussian. Remove waveform or density.")
        return self

    def wave(self) -> Wave:
        """The source's wave, before any mismatch."""
        return Wave(self.azimuth, self.elevation, self.density)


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

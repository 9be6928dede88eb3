"""One beam for all GPS satellites in view of a level array, among jammers near the horizon."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array
from pydantic import Field

from jaxbf.arrays import geometry
from jaxbf.arrays.manifold import Manifold
from jaxbf.core.settings import TRACED, Positive, Settings
from jaxbf.numerics.linalg import eigh, from_eigen, matmul, scale
from jaxbf.numerics.random import stream
from jaxbf.scenarios import gps_orbits
from jaxbf.scenarios.max_min import Channels

_MOST_INTERFERERS = 32
_Side = Annotated[int, Field(ge=1, le=32)]
_Elevation = Annotated[float, Field(ge=0, le=90), TRACED]
_Decibels = Annotated[float, Field(ge=-100, le=100), TRACED]


class Gps(Settings):
    """The sky at a uniformly random time of day. The array's x is east and its y north."""

    rows: _Side = 2
    columns: _Side = 2
    spacing: Positive = 0.5
    latitude: Annotated[float, Field(ge=-90, le=90), TRACED] = 45.35
    longitude: Annotated[float, Field(ge=-360, le=360), TRACED] = -75.88
    mask_elevation: _Elevation = 10.0
    tracked: Annotated[int, Field(ge=1, le=1024)] = 16
    """The receiver's channels. If more satellites are in view, it takes the highest."""
    snr_db: _Decibels = 0.0
    interferers: Annotated[int, Field(ge=0, le=_MOST_INTERFERERS), TRACED] = 1
    inr_db: _Decibels = 40.0
    interferer_elevation: _Elevation = 10.0
    """Interferers are uniform in azimuth, and in elevation from the horizon up to this."""
    orbits: Annotated[tuple[gps_orbits.Orbit, ...] | None, Field(min_length=1)] = None

    def draw(self, key: Array) -> Channels:
        """One trial. Its channels are whitened, so that their SNRs are the satellites' SINRs."""
        orbits = jnp.asarray(self.orbits or gps_orbits.nominal_orbits())
        time = orbits[0, 0] + gps_orbits.SIDEREAL_DAY * jax.random.uniform(stream(key, "time"))
        sky = gps_orbits.sky(orbits, time, self.latitude, self.longitude)
        heights, highest = lax.top_k(sky[:, 2], min(self.tracked, len(orbits)))
        array = Manifold(geometry.rectangle(self.rows, self.columns, self.spacing))
        responses = scale(array.field_from(sky[highest]), 10 ** (self.snr_db / 20))
        return Channels(
            matmul(responses, self._whitener(array, stream(key, "interferers")).T),
            heights >= jnp.sin(jnp.deg2rad(self.mask_elevation)),
        )

    def _whitener(self, array: Manifold, key: Array) -> Array:
        """R^-½ for the covariance R of interference and unit noise."""
        # All are drawn and some silenced, so that a sweep over their number keeps the others.
        azimuths, elevations = jax.random.uniform(key, (2, _MOST_INTERFERERS))
        responses = array.response(360 * azimuths, self.interferer_elevation * elevations)
        present = jnp.arange(_MOST_INTERFERERS, dtype=jnp.int32) < self.interferers
        powers = jnp.where(present, 10 ** (self.inr_db / 10), 0)
        values, vectors = eigh(from_eigen(powers, responses.T))
        return from_eigen(lax.rsqrt(1 + jnp.maximum(values, 0)), vectors)

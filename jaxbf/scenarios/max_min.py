"""The two scenarios of §6.1 of Yasotharan, "Solving the Max-Min SNR Optimization Problem of Array
Antenna Signal Processing"."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex
from pydantic import Field

from jaxbf.core.settings import TRACED, Settings
from jaxbf.numerics.linalg import cis, scale
from jaxbf.numerics.random import complex_normal, stream
from jaxbf.scenarios.fields import Size


class Channels(NamedTuple):
    """One trial of a max-min study, in white noise of unit power."""

    channels: Complex[Array, "users N"]
    active: Bool[Array, " users"]


class _Multicast(Settings):
    users: Size = 8
    antennas: Size = 8
    gain_spread_db: Annotated[float, Field(ge=0, le=200), TRACED] = 0.0
    """Each user's power gain is uniform in decibels, from 0 up to this."""

    def _with_gains(self, channels: Array, key: Array) -> Channels:
        gains_db = self.gain_spread_db * jax.random.uniform(stream(key, "gains"), (self.users, 1))
        return Channels(scale(channels, 10 ** (gains_db / 20)), jnp.ones(self.users, bool))


class Rayleigh(_Multicast):
    """Independent circular Gaussian entries of unit variance."""

    def draw(self, key: Array) -> Channels:
        """One trial."""
        shape = (self.users, self.antennas)
        return self._with_gains(complex_normal(stream(key, "fading"), shape), key)


class Vandermonde(_Multicast):
    """Plane waves on a uniform line array, whose phase steps are uniform on the circle."""

    def draw(self, key: Array) -> Channels:
        """One trial."""
        steps = jax.random.uniform(stream(key, "phase steps"), (self.users, 1), maxval=2 * jnp.pi)
        return self._with_gains(cis(steps * jnp.arange(self.antennas, dtype=steps.dtype)), key)

"""A scenario's `mismatch` table: how the truth departs from what a solver is told.

To add a mismatch, subclass `Mismatch` and give it a field in `Mismatches`.
"""

import abc
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float
from pydantic import Field

from jaxbf.core.settings import TRACED, Settings
from jaxbf.numerics.linalg import cis, normalize, scale
from jaxbf.numerics.random import stream
from jaxbf.scenarios.draws import to_circular, to_normal, to_phasor, uniforms
from jaxbf.scenarios.fields import Amount, Amounts, Azimuth, Size, check_count
from jaxbf.scenarios.layouts import Coupling, DipoleCoupling, Layout, MatrixCoupling
from jaxbf.scenarios.sources import Density, Wave


class World(NamedTuple):
    """Everything that a mismatch may alter. It starts out as it is presumed to be."""

    signal: Wave
    positions: Float[Array, "N 3"]
    coupling: Coupling
    gains: Complex[Array, " N"] | None = None
    noisy: Bool[Array, " N"] | None = None
    """Which channels carry receiver noise; `None` is all."""

    def amplified(self, gains: Array) -> "World":
        """With each element's output multiplied, before the noise is added."""
        return self._replace(gains=gains if self.gains is None else self.gains * gains)


class Mismatch(Settings):
    """One kind of error, drawn once for each trial."""

    @abc.abstractmethod
    def apply(self, world: World, key: Array) -> World:
        """The world with this error in it."""

    def check(self, layout: Layout) -> None:
        """Raise `ValueError` if the settings do not fit the array."""


def _scatter(pairs: Float[Array, "2 n"], std: Array | float, within: Array | float) -> Array:
    """Sums of a Gaussian error and a uniform one, from pairs of uniform numbers."""
    return std * to_normal(pairs[0]) + within * (2 * pairs[1] - 1)


class LookDirection(Mismatch):
    """The signal's true angles less the presumed ones, in degrees."""

    error: Azimuth = 0.0
    std: Amount = 0.0
    within: Amount = 0.0
    elevation_error: Azimuth = 0.0
    elevation_std: Amount = 0.0
    elevation_within: Amount = 0.0

    def apply(self, world: World, key: Array) -> World:
        """Move the signal."""
        wave = world.signal
        std = jnp.array([self.std, self.elevation_std])
        within = jnp.array([self.within, self.elevation_within])
        across, up = _scatter(uniforms(key, 2, 2), std, within)
        azimuth = wave.azimuth + self.error + across
        elevation = wave.elevation + self.elevation_error + up
        return world._replace(signal=wave._replace(azimuth=azimuth, elevation=elevation))


class Wavefront(Mismatch):
    """The signal's phase takes an independent Gaussian step from each element to the next."""

    std_radians: Amount

    def apply(self, world: World, key: Array) -> World:
        """Distort the signal's wave, leaving the first element's phase alone."""
        steps = self.std_radians * to_normal(uniforms(key, len(world.positions) - 1))
        distortion = cis(jnp.cumsum(jnp.pad(steps, (1, 0))))
        return world._replace(signal=world.signal._replace(distortion=distortion))


class LocalScattering(Mismatch):
    """Coherent echoes of the signal from around its true azimuth, each of a uniform phase."""

    paths: Size = 4
    std: Amount = 0.0
    within: Amount = 0.0
    amplitude: Amount = 1.0
    """Of each echo, over that of the direct path."""

    def apply(self, world: World, key: Array) -> World:
        """Add the echoes to the signal's wave."""
        numbers = uniforms(key, 3, self.paths)
        wave = world.signal._replace(
            echo_offsets=_scatter(numbers[:2], self.std, self.within),
            echo_amplitudes=scale(to_phasor(numbers[2]), self.amplitude),
        )
        return world._replace(signal=wave)


class Position(Mismatch):
    """Independent Gaussian errors in each element's x, y and z, in wavelengths."""

    std: Amounts

    def check(self, layout: Layout) -> None:
        """One deviation, or one for each axis."""
        check_count("mismatch.position.std", self.std, 3, "axes")

    def apply(self, world: World, key: Array) -> World:
        """Move the elements."""
        errors = jnp.asarray(self.std) * to_normal(uniforms(key, *world.positions.shape))
        return world._replace(positions=world.positions + errors)


class GainPhase(Mismatch):
    """Independent Gaussian errors in each element's gain in decibels, and its phase in degrees."""

    gain_std_db: Amount = 0.0
    phase_std: Amount = 0.0

    def apply(self, world: World, key: Array) -> World:
        """Miscalibrate the elements."""
        gain, phase = to_normal(uniforms(key, 2, len(world.positions)))
        phasors = cis(jnp.deg2rad(self.phase_std * phase))
        return world.amplified(scale(phasors, 10 ** (self.gain_std_db * gain / 20)))


class GainSet(Settings):
    """The complex gains g with Σ |gᵢ - 1|² / (scale semiaxesᵢ)² ≤ 1."""

    semiaxes: Amounts
    scale: Amount = 1.0

    def lengths(self, elements: int) -> Float[Array, " N"]:
        """Each element's semiaxis, scaled."""
        return jnp.broadcast_to(self.scale * jnp.asarray(self.semiaxes), (elements,))


class GainEllipsoid(GainSet, Mismatch):
    """Gains from an ellipsoid: the image of a uniform point in the unit ball, or on its surface."""

    surface: bool = False

    def check(self, layout: Layout) -> None:
        """One semiaxis, or one for each element."""
        check_count("mismatch.gain_ellipsoid.semiaxes", self.semiaxes, layout.count(), "elements")

    def apply(self, world: World, key: Array) -> World:
        """Miscalibrate the elements."""
        elements = len(world.positions)
        numbers = uniforms(key, 3, elements)
        towards = normalize(to_circular(numbers[:2]))
        reach = 1 if self.surface else numbers[2, 0] ** (0.5 / elements)
        return world.amplified(1 + scale(towards, reach * self.lengths(elements)))


class FailedElements(Mismatch):
    """Elements that receive nothing: those listed, `count` others, and any others by chance."""

    indices: Annotated[tuple[Annotated[int, Field(ge=0)], ...], TRACED] = ()
    count: Annotated[int, Field(ge=0), TRACED] = 0
    probability: Annotated[float, Field(ge=0, le=1), TRACED] = 0.0
    keep_noise: bool = True
    """Without its receiver's noise, a failed element makes the covariance singular."""

    def check(self, layout: Layout) -> None:
        """The elements must exist."""
        size = layout.count()
        if max(self.indices, default=0) >= size or len(set(self.indices)) + self.count > size:
            raise ValueError(
                f"mismatch.failed_elements asks for elements that the array lacks. "
                f"It has {size}, numbered from 0 to {size - 1}."
            )

    def apply(self, world: World, key: Array) -> World:
        """Silence the elements."""
        size = len(world.positions)
        listed = (jnp.arange(size)[:, None] == jnp.asarray(self.indices, int)).any(-1)
        turn, luck = uniforms(key, 2, size)
        place = jnp.argsort(jnp.argsort(jnp.where(listed, 2, turn)))
        working = ~(listed | (place.astype(jnp.int32) < self.count) | (luck < self.probability))
        world = world.amplified(jnp.where(working, 1 + 0j, 0))
        return world if self.keep_noise else world._replace(noisy=working)


class Mismatches(Settings):
    """Any choice of mismatches. Each has its own random stream, so adding one alters no other."""

    look_direction: Annotated[LookDirection | None, TRACED] = None
    wavefront: Annotated[Wavefront | None, TRACED] = None
    local_scattering: Annotated[LocalScattering | None, TRACED] = None
    position: Annotated[Position | None, TRACED] = None
    gain_phase: Annotated[GainPhase | None, TRACED] = None
    gain_ellipsoid: Annotated[GainEllipsoid | None, TRACED] = None
    failed_elements: Annotated[FailedElements | None, TRACED] = None
    coupling: Coupling = None
    """The true coupling, in place of the array's presumed one."""
    density: Density = None
    """The signal's true density, in place of its presumed one."""

    def check(self, layout: Layout) -> None:
        """Raise `ValueError` if any does not fit the array."""
        for _, part in self:
            if isinstance(part, Mismatch | DipoleCoupling | MatrixCoupling):
                part.check(layout)

    def apply(self, world: World, key: Array) -> World:
        """The true world, from the presumed one."""
        for name, part in self:
            if isinstance(part, Mismatch):
                world = part.apply(world, stream(key, f"mismatch {name}"))
        if self.density is not None:
            world = world._replace(signal=world.signal._replace(density=self.density))
        return world if self.coupling is None else world._replace(coupling=self.coupling)

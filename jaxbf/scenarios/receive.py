"""The scenario of a receive study: one signal, interferers and noise at an imperfect array."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int
from pydantic import Field, model_validator

from jaxbf.arrays.manifold import Manifold
from jaxbf.arrays.snapshots import mean_outer_product
from jaxbf.core.errors import InputError
from jaxbf.core.precision import complex_dtype
from jaxbf.core.settings import TRACED, Settings
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.numerics.cholesky import cholesky
from jaxbf.numerics.linalg import matmul, scale
from jaxbf.numerics.random import stream
from jaxbf.scenarios.draws import to_circular, to_phasor, uniforms
from jaxbf.scenarios.fields import check_count
from jaxbf.scenarios.layouts import AnyLayout, Measured, manifold_of
from jaxbf.scenarios.mismatches import LookDirection, Mismatches, World
from jaxbf.scenarios.sources import Interferer, Signal, Wave
from jaxbf.scenarios.uncertainty import Uncertainty
from jaxbf.scenarios.wishart import wishart

_MOST_EXPLICIT_SNAPSHOTS = 10**6


class Truth(NamedTuple):
    """What scores a beamformer, and no solver but the optimum may see. Noise has unit power."""

    steering: Complex[Array, " N"] | None
    """The array's response to the signal; `None` if a density spreads it."""
    signal_power: Float[Array, ""]
    signal_covariance: Complex[Array, "N N"]
    interference_covariance: Complex[Array, "N N"]
    """Of the interferers and the noise."""
    array: Manifold
    azimuth: Float[Array, ""]
    elevation: Float[Array, ""]


class Told(NamedTuple):
    """What a solver may use. A field is `None` where the scenario lacks the key that makes it."""

    covariance: Complex[Array, "N N"]
    snapshot_count: Int[Array, ""] | None
    snapshots: Complex[Array, "T N"] | None
    steering: Complex[Array, " N"]
    signal_covariance: Complex[Array, "N N"]
    """The presumed signal's, at its true power."""
    array: Manifold
    azimuth: Float[Array, ""]
    elevation: Float[Array, ""]
    radius: Float[Array, ""] | None
    ball_steerings: Complex[Array, "balls N"] | None
    ball_radii: Float[Array, " balls"] | None
    sector_azimuths: Float[Array, " samples"] | None
    sector_steerings: Complex[Array, "samples N"] | None
    ellipsoid: Ellipsoid | None
    kurtosis: Float[Array, ""] | None = None
    """The kept snapshots' mean ‖x‖⁴, over the square of their mean ‖x‖²."""

    def outside_sector(
        self, directions: int, span: float = 180.0
    ) -> Complex[Array, "directions N"]:
        """Presumed responses on an even grid of the azimuths within ±span / 2 but not the sector.

        A line array needs the default, as a full turn would hold the sector's mirror image.
        """
        if self.sector_azimuths is None:
            raise InputError("This method needs the table scenario.uncertainty.sector. Add it.")
        low, high = self.sector_azimuths[0], self.sector_azimuths[-1]
        steps = (jnp.arange(directions, dtype=low.dtype) + 0.5) / directions
        onward = high + steps * (span - (high - low))
        return self.array.response((onward + span / 2) % span - span / 2, self.elevation)


class Trial(NamedTuple):
    """One draw of a receive scenario."""

    truth: Truth
    told: Told


class _Emitter(NamedTuple):
    key: Array
    source: Signal | Interferer
    wave: Wave

    def covariance(self, array: Manifold) -> Array:
        return scale(self.wave.covariance(array, self.key), self.source.power())


class Receive(Settings):
    """`array` and `signal` say what is presumed, and `mismatch` how the truth departs from it."""

    array: AnyLayout
    signal: Annotated[Signal, TRACED]
    interferers: Annotated[tuple[Interferer, ...], TRACED] = ()
    snapshots: Annotated[int | None, Field(ge=1, le=10**9), TRACED] = None
    """`None` gives solvers the exact covariance."""
    signal_in_training: bool = True
    keep_snapshots: bool = False
    """Whether solvers are given the snapshots themselves, besides their covariance."""
    mismatch: Annotated[Mismatches, TRACED] = Mismatches()
    uncertainty: Annotated[Uncertainty, TRACED] = Uncertainty()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        self.mismatch.check(self.array)
        if isinstance(self.array, Measured):
            self._require_measured(self.array)
        ellipsoid = self.uncertainty.ellipsoid
        if ellipsoid is not None and ellipsoid.gains is not None:
            key = "uncertainty.ellipsoid.gains.semiaxes"
            check_count(key, ellipsoid.gains.semiaxes, self.array.count(), "elements")
        spread = self.signal.density is not None or self.mismatch.density is not None
        if spread and (self.mismatch.local_scattering or self.signal.waveform != "gaussian"):
            raise ValueError(
                "a signal with a density has no single waveform. Remove the density, or else "
                "mismatch.local_scattering and signal.waveform."
            )
        if self.keep_snapshots and self.snapshots is None:
            raise ValueError("keep_snapshots needs snapshots. Add their number, or remove it.")
        if self._needs_snapshots() and (self.snapshots or 0) > _MOST_EXPLICIT_SNAPSHOTS:
            raise ValueError(
                f"at most {_MOST_EXPLICIT_SNAPSHOTS:,} snapshots can be drawn one by one. "
                "Use fewer, or Gaussian waveforms without keep_snapshots."
            )
        return self

    def _require_measured(self, array: Measured) -> None:
        """A table against azimuth says nothing of positions, other elevations or other angles."""
        sources, errors, sets = (self.signal, *self.interferers), self.mismatch, self.uncertainty
        look = errors.look_direction or LookDirection()
        unmodelled = {
            "elevation": any(source.elevation for source in sources),
            "error in elevation": look.elevation_error
            or look.elevation_std
            or look.elevation_within,
            "density": errors.density or any(source.density for source in sources),
            "mismatch.position": errors.position,
        }
        for name in filter(unmodelled.get, unmodelled):
            raise ValueError(f"a measured array depends on azimuth alone. Remove the {name}.")
        azimuths = [source.azimuth for source in sources]
        azimuths += [self.signal.azimuth + look.error + side * look.within for side in (-1, 1)]
        azimuths += sets.balls.azimuths if sets.balls else ()
        if sector := sets.sector:
            center = self.signal.azimuth if sector.center is None else sector.center
            azimuths += [center - sector.width / 2, center + sector.width / 2]
        array.require_covered(azimuths)

    def _needs_snapshots(self) -> bool:
        """Whether the Wishart law cannot stand in for them."""
        heard = (*self.interferers, self.signal) if self.signal_in_training else self.interferers
        return self.keep_snapshots or any(source.waveform != "gaussian" for source in heard)

    def _shaping_fields(self) -> tuple[str, ...]:
        return ("snapshots",) if self._needs_snapshots() else ()

    def draw(self, key: Array) -> Trial:
        """One trial, in the widest precision in use."""
        presumed = self.array.manifold()
        world = World(self.signal.wave(), presumed.positions, self.array.coupling)
        world = self.mismatch.apply(world, key)
        array = manifold_of(world.positions, world.coupling, world.gains)
        array = array._replace(measured=presumed.measured)
        signal = _Emitter(stream(key, "signal"), self.signal, world.signal)
        others = [
            _Emitter(stream(key, f"interferer {number}"), source, source.wave())
            for number, source in enumerate(self.interferers)
        ]
        heard = [*others, signal] if self.signal_in_training else others

        interference = _with_noise(others, array)
        covariance, snapshots = self._train(key, heard, array)
        if world.noisy is not None:
            pairs = world.noisy[:, None] & world.noisy
            interference, covariance = (jnp.where(pairs, x, 0) for x in (interference, covariance))
            snapshots = None if snapshots is None else jnp.where(world.noisy, snapshots, 0)
        truth = Truth(
            steering=world.signal.response(array) if world.signal.density is None else None,
            signal_power=self.signal.power(),
            signal_covariance=signal.covariance(array),
            interference_covariance=interference,
            array=array,
            azimuth=jnp.asarray(world.signal.azimuth),
            elevation=jnp.asarray(world.signal.elevation),
        )
        return Trial(truth, self._tell(key, presumed, covariance, snapshots))

    def _train(
        self, key: Array, heard: Sequence[_Emitter], array: Manifold
    ) -> tuple[Array, Array | None]:
        """The covariance that solvers get, and its snapshots if they are kept."""
        if self.snapshots is None:
            return _with_noise(heard, array), None
        gaussian = [each for each in heard if each.source.waveform == "gaussian"]
        factor = cholesky(_with_noise(gaussian, array))
        if not self._needs_snapshots():
            return wishart(key, factor, self.snapshots), None
        white = to_circular(uniforms(stream(key, "snapshots"), 2, self.snapshots, len(factor)))
        snapshots = matmul(white, factor.T)
        for own_key, source, wave in heard:
            if source.waveform == "constant_modulus":
                waveform = to_phasor(uniforms(own_key, self.snapshots, 1))
                response = scale(wave.response(array), jnp.sqrt(source.power()))
                snapshots += waveform * response
        return mean_outer_product(snapshots), snapshots if self.keep_snapshots else None

    def _tell(
        self, key: Array, array: Manifold, covariance: Array, snapshots: Array | None
    ) -> Told:
        """The sets do not depend on the key, so `vmap` makes them once for all its trials."""
        signal, known = self.signal, self.uncertainty
        azimuth, elevation = jnp.asarray(signal.azimuth), jnp.asarray(signal.elevation)
        steering = array.response(azimuth, elevation)
        presumed = _Emitter(stream(key, "presumed signal"), signal, signal.wave())
        centers = radii = angles = sector = ellipsoid = None
        if known.balls is not None:
            centers = array.response(jnp.asarray(known.balls.azimuths), elevation)
            radii = jnp.broadcast_to(jnp.asarray(known.balls.radii), (len(centers),))
        if known.sector is not None:
            angles = known.sector.azimuths(azimuth)
            sector = array.response(angles, elevation)
        if known.ellipsoid is not None:
            ellipsoid = known.ellipsoid.around(steering[None] if sector is None else sector)
        return Told(
            covariance=covariance,
            snapshot_count=None if self.snapshots is None else jnp.int32(self.snapshots),
            snapshots=snapshots,
            steering=steering,
            signal_covariance=presumed.covariance(array),
            array=array,
            azimuth=azimuth,
            elevation=elevation,
            radius=None if known.radius is None else jnp.asarray(known.radius),
            ball_steerings=centers,
            ball_radii=radii,
            sector_azimuths=angles,
            sector_steerings=sector,
            ellipsoid=ellipsoid,
        )


def _with_noise(emitters: Sequence[_Emitter], array: Manifold) -> Complex[Array, "N N"]:
    noise = jnp.eye(len(array.positions), dtype=complex_dtype(array.positions.dtype))
    return sum((emitter.covariance(array) for emitter in emitters), noise)

"""A scenario's `array` table: where the elements are, and how they couple."""

import abc
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float
from pydantic import AfterValidator, Field, model_validator

from jaxbf.arrays import geometry as shapes
from jaxbf.arrays.coupling import dipole_coupling
from jaxbf.arrays.manifold import Manifold
from jaxbf.arrays.measured import POINTS, Samples
from jaxbf.core.packed import PackedArray
from jaxbf.core.settings import TRACED, Positive, Settings
from jaxbf.scenarios.fields import Size

# Tables of numbers are static: tracing would make each entry an argument of its own.
_Table = tuple[tuple[float, ...], ...]


class DipoleCoupling(Settings):
    """Half-wave dipoles parallel to z, each into the same resistance."""

    model: Literal["dipoles"]
    load_ohms: Positive = 50.0
    tuned: bool = True
    """Whether each is made resonant in isolation, as real dipoles are by trimming their length."""

    def check(self, layout: "Layout") -> None:
        """Refuse an array that the model does not describe."""
        if not layout.is_side_by_side():
            raise ValueError(
                "coupled dipoles must stand side by side, at one z and in different places. "
                'For other arrays, give the coupling with model = "matrix".'
            )

    def matrix(self, positions: Array) -> Complex[Array, "N N"]:
        """The coupling of elements at these positions."""
        return dipole_coupling(positions, self.load_ohms, self.tuned)


class MatrixCoupling(Settings):
    """A given matrix C, which turns the uncoupled response a into C @ a."""

    model: Literal["matrix"]
    real: _Table
    imaginary: _Table | None = None

    def check(self, layout: "Layout") -> None:
        """Refuse a matrix of the wrong size."""
        size = layout.count()
        for part in (self.real, self.real if self.imaginary is None else self.imaginary):
            if [len(row) for row in part] != [size] * size:
                raise ValueError(
                    f"the coupling matrix must have {size} rows of {size} numbers, "
                    "as the array has that many elements."
                )

    def matrix(self, positions: Array) -> Complex[Array, "N N"]:
        """The matrix, whatever the positions."""
        real = jnp.asarray(self.real, positions.dtype)
        return lax.complex(real, jnp.asarray(self.imaginary or 0.0, positions.dtype))


Coupling = Annotated[DipoleCoupling | MatrixCoupling | None, Field(discriminator="model"), TRACED]


def manifold_of(positions: Array, coupling: Coupling, gains: Array | None = None) -> Manifold:
    """The response of elements at these positions."""
    return Manifold(positions, None if coupling is None else coupling.matrix(positions), gains)


class Layout(Settings):
    """What every geometry has."""

    centered: bool = True
    """Whether phases refer to the elements' centroid, which keeps sectors' ellipsoids small."""
    coupling: Coupling = None

    @model_validator(mode="after")
    def _coupling_fits(self) -> Self:
        if self.coupling is not None:
            self.coupling.check(self)
        return self

    @abc.abstractmethod
    def count(self) -> int:
        """The number of elements."""

    @abc.abstractmethod
    def _placed(self) -> Float[Array, "N 3"]:
        """The positions before centring."""

    def is_side_by_side(self) -> bool:
        """Whether the elements are distinct and at one height."""
        return True

    def manifold(self) -> Manifold:
        """The array as it is presumed to be."""
        placed = self._placed()
        return manifold_of(placed - placed.mean(0) if self.centered else placed, self.coupling)


class Line(Layout):
    """Equally spaced along y."""

    geometry: Literal["line"]
    elements: Size
    spacing: Positive = 0.5

    def count(self) -> int:
        """The number of elements."""
        return self.elements

    def _placed(self) -> Array:
        return shapes.line(self.elements, self.spacing)


class Rectangle(Layout):
    """A square grid in x and y, listed row by row. Each row is a line along y."""

    geometry: Literal["rectangle"]
    rows: Size
    columns: Size
    spacing: Positive = 0.5

    def count(self) -> int:
        """The number of elements."""
        return self.rows * self.columns

    def _placed(self) -> Array:
        return shapes.rectangle(self.rows, self.columns, self.spacing)


class Circle(Layout):
    """Equally spaced on a circle in x and y."""

    geometry: Literal["circle"]
    elements: Size
    radius: Positive

    def count(self) -> int:
        """The number of elements."""
        return self.elements

    def _placed(self) -> Array:
        return shapes.circle(self.elements, self.radius)


def _rows_of_three(rows: _Table) -> _Table:
    if not rows or any(len(row) != 3 for row in rows):
        raise ValueError("give a list with an [x, y, z] for each element, in wavelengths.")
    return rows


class Custom(Layout):
    """Anywhere in three dimensions."""

    geometry: Literal["custom"]
    positions: Annotated[_Table, AfterValidator(_rows_of_three)]
    frequency: Annotated[float | None, Field(gt=0), TRACED] = None
    """In hertz. With it, the positions are in metres."""
    speed: Annotated[float | None, Field(gt=0), TRACED] = None
    """Of the waves, in m/s. `None` is that of light."""

    @model_validator(mode="after")
    def _speed_has_a_use(self) -> Self:
        if self.speed is not None and self.frequency is None:
            raise ValueError("speed goes with frequency, for positions in metres. Add it.")
        return self

    def count(self) -> int:
        """The number of elements."""
        return len(self.positions)

    def is_side_by_side(self) -> bool:
        """Whether the elements are distinct and at one height."""
        heights = {z for _, _, z in self.positions}
        return len(heights) == 1 and len(set(self.positions)) == self.count()

    def _placed(self) -> Array:
        if self.frequency is None:
            return jnp.asarray(self.positions)
        speed = shapes.SPEED_OF_LIGHT if self.speed is None else self.speed
        return jnp.asarray(self.positions) * (self.frequency / speed)


class Measured(Layout):
    """Known only by its `responses` (samples, N) at some `azimuths`, in any order."""

    geometry: Literal["measured"]
    azimuths: tuple[Annotated[float, Field(ge=-360, le=360)], ...]
    responses: PackedArray

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        shape, count = self.responses.shape, len(self.azimuths)
        if len(shape) != 2 or shape[0] != count or shape[1] > 1024:
            raise ValueError(
                f"the responses are {shape}, for {count} azimuths. Give a row for each azimuth and "
                "a column for each of up to 1024 elements; or set transpose = true."
            )
        if len(set(self.azimuths)) < max(count, POINTS) or np.ptp(self.azimuths) > 360:
            raise ValueError(f"give at least {POINTS} azimuths, each once and all within a turn.")
        if not np.isfinite(self.responses.parts).all():
            raise ValueError("some responses are not finite. Remove their rows.")
        return self

    def count(self) -> int:
        """The number of elements."""
        return self.responses.shape[1]

    def is_side_by_side(self) -> bool:
        """Not as far as is known."""
        return False

    def require_covered(self, azimuths: Iterable[float]) -> None:
        """Refuse an azimuth beyond the measurements."""
        first, last = self._rows()[0][[0, -1]]
        for azimuth in azimuths:
            if (azimuth - first) % 360 + first > last:
                raise ValueError(
                    f"the array was measured from {first:g}° to {last:g}°, and the scenario needs "
                    f"{azimuth:g}°. Keep its sources and sets within that range."
                )

    def manifold(self) -> Manifold:
        """The array as it was measured, about the phase centre of the measurement."""
        azimuths, rows = self._rows()
        measured = Samples(jnp.asarray(azimuths), self.responses.at(rows))
        return super().manifold()._replace(measured=measured)

    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing azimuths with their rows. A circle that lacks only its last step is closed."""
        rows = np.argsort(self.azimuths)
        azimuths = np.array(self.azimuths)[rows]
        if 0 < azimuths[0] + 360 - azimuths[-1] <= 1.01 * np.diff(azimuths).max():
            return np.append(azimuths, azimuths[0] + 360), np.append(rows, rows[0])
        return azimuths, rows

    def _placed(self) -> Array:
        return jnp.zeros((self.count(), 3))


AnyLayout = Annotated[
    Line | Rectangle | Circle | Custom | Measured, Field(discriminator="geometry"), TRACED
]

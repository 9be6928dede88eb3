"""A scenario's `array` table: where the elements are, and how they couple."""

import abc
from typing import Annotated, Literal, Self

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float
from pydantic import AfterValidator, Field, model_validator

from jaxbf.arrays import geometry as shapes
from jaxbf.arrays.coupling import dipole_coupling
from jaxbf.arrays.manifold import Manifold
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
        return real + 1j * jnp.asarray(self.imaginary or 0.0, positions.dtype)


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

    def count(self) -> int:
        """The number of elements."""
        return len(self.positions)

    def is_side_by_side(self) -> bool:
        """Whether the elements are distinct and at one height."""
        heights = {z for _, _, z in self.positions}
        return len(heights) == 1 and len(set(self.positions)) == self.count()

    def _placed(self) -> Array:
        return jnp.asarray(self.positions)


AnyLayout = Annotated[Line | Rectangle | Circle | Custom, Field(discriminator="geometry"), TRACED]

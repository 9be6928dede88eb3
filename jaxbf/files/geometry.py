"""Element positions from a table, an array or Acoular's XML."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from jaxbf.arrays.geometry import SPEED_OF_LIGHT
from jaxbf.core.errors import InputError
from jaxbf.files import arrays, cells
from jaxbf.files.table import Table
from jaxbf.files.text import read_text

SPEED_OF_SOUND = 343.0

_AXES = {"x": 0, "y": 1, "z": 2, "east": 0, "north": 1, "up": 2, "easting": 0, "northing": 1}
_AXES |= {"height": 2, "xpos": 0, "ypos": 1, "zpos": 2}
_UNITS = {
    r"m|met(er|re)s?": 1.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"km": 1000.0,
    r"in|inch(es)?": 0.0254,
    r"ft|feet": 0.3048,
    r"λ|lambdas?|wl|wavelengths?": 0.0,
}
"""In metres, with 0 for the wavelength."""
_LEAST_APERTURE = 1e-3


class Geometry(NamedTuple):
    """What a file says of an array."""

    positions: np.ndarray
    """(N, 3)."""
    in_metres: bool | None
    """`False` for wavelengths, and `None` if the file does not say."""
    speed: float = SPEED_OF_LIGHT

    def wavelength(self, frequency: float | None, speed: float | None) -> float:
        """In the positions' unit."""
        for name, value in (("frequency", frequency), ("speed", speed)):
            if value is not None and not (isinstance(value, float | int) and 0 < value < math.inf):
                raise InputError(f"the {name} is {value!r}, but it should be a positive number.")
        if frequency is None:
            if self.in_metres or speed is not None:
                raise InputError("positions in metres need a frequency. Give it, in hertz.")
            return 1.0
        if self.in_metres is False:
            raise InputError("its positions are in wavelengths already. Leave the frequency out.")
        wavelength = (speed or self.speed) / frequency
        if 0 < (aperture := np.ptp(self.positions, axis=0).max() / wavelength) < _LEAST_APERTURE:
            raise InputError(
                f"at {frequency:g} Hz and {speed or self.speed:g} m/s the array spans only "
                f"{aperture:.1g} wavelengths. Give the frequency in hertz, and for sound the speed."
            )
        return wavelength


def read_positions(
    path: str | PathLike[str],
    name: str | None = None,
    *,
    frequency: float | None = None,
    speed: float | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Read an array's geometry, as the positions (N, 3) in wavelengths that `steering` takes.

    Args:
        path: Acoular's XML, or any file that `read_array` reads, with a row for each element.
            A header may name the columns x, y, z or east, north, up, and their unit. Otherwise
            they are x, y, z; or x, y; or the y of a line array.
        name: The variable, if the file holds several.
        frequency: In hertz, for positions in metres. Without it they are in wavelengths.
        speed: Of the waves, in m/s: by default 343 for Acoular's microphones, and else light's.
        decimal: As for `read_array`.

    Example:
        >>> file = getfixture("tmp_path") / "microphones.csv"
        >>> _ = file.write_text("id,y (mm)\\n1,0\\n2,170")
        >>> read_positions(file, frequency=1000, speed=340)
        array([[0. , 0. , 0. ],
               [0. , 0.5, 0. ]])
    """
    geometry = read(path, name, decimal)
    frequency, speed = (np.asarray(value).tolist() for value in (frequency, speed))
    with arrays.blaming(path):
        return geometry.positions / geometry.wavelength(frequency, speed)


def read(path: str | PathLike[str], name: str | None, decimal: str | None) -> Geometry:
    """A file's positions, in metres or wavelengths."""
    with arrays.blaming(path) as file:
        is_xml = file.suffix.lower() == ".xml"
    if is_xml:
        return _from_xml(file)
    with arrays.opened(file, name, decimal) as contents:
        if isinstance(contents, np.ndarray):
            return Geometry(_in_space(contents), None)
        return _from_table(contents)


def _from_table(table: Table) -> Geometry:
    words = {n: re.findall(r"[^\W\d_]+", name.lower()) for n, name in table.names.items()}
    axes = {n: _AXES[w] for n in words for w in words[n] if w in _AXES}
    if {"lat", "latitude"} & {word for name in words.values() for word in name}:
        raise InputError("it gives latitudes. Convert them to metres east, north and up.")
    if len(set(axes.values())) < len(axes):
        twins = ", ".join(table.names[column][:30] for column in axes)
        raise InputError(f"its columns {twins} name an axis twice. Keep one for each axis.")
    others = [n for n in table.without_counters().names if n not in axes]
    if others and 0 < len(axes) < 3:
        raise InputError(
            f"the column {table.names[others[0]][:30]!r} may be an axis. Name it x, y or z, or "
            "remove it."
        )
    columns = list(axes) or others
    units = {_unit(words[column]) for column in columns} - {None}
    if len(units) > 1:
        raise InputError("its columns are in different units. Use one for all.")
    unit = units.pop() if units else None
    values = table.numbers(columns) * (unit or 1.0)
    if axes:
        placed = np.zeros((len(values), 3), values.dtype)
        placed[:, list(axes.values())] = values
        values = placed
    return Geometry(_in_space(values), None if unit is None else unit > 0)


def _unit(words: list[str]) -> float | None:
    # From the end, since the "in" of "x in mm" is no inch.
    found = (size for word in words[::-1] for u, size in _UNITS.items() if re.fullmatch(u, word))
    return next(found, None)


def _in_space(values: np.ndarray) -> np.ndarray:
    """Rows of x, y, z. MATLAB's column for each element is recognised from four elements up."""
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("positions must be real and finite. Check that this is the geometry.")
    values = values.astype(float).reshape(-1, 1) if values.ndim < 2 else values.astype(float)
    if values.ndim == 2 and values.shape[1] > 3 >= len(values):
        values = values.T
    if values.ndim == 2 and values.shape[1] == 4 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]  # The elements' numbers.
    if values.ndim > 2 or values.shape[1] > 3:
        raise InputError(
            f"its shape is {values.shape}. Give a row of x, y, z for each element, or name those "
            "columns in a header."
        )
    return np.pad(values, ((0, 0), {1: (1, 1), 2: (0, 1), 3: (0, 0)}[values.shape[1]]))


def _from_xml(file: Path) -> Geometry:
    text = read_text(file, "geometry", most_bytes=2**24)
    with arrays.blaming(file):
        if "<!ENTITY" in text:
            raise InputError("it declares XML entities, which are never expanded. Remove them.")
        try:
            # The text is decoded already, whatever its declaration says.
            root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
        except ElementTree.ParseError as error:
            raise InputError(f"it is not valid XML: {error}. Correct it.") from None
        points = [e for e in root.iter() if e.tag.rpartition("}")[2].lower() == "pos"]
        if not points:
            raise InputError('it has no <pos x="…" y="…" z="…"/>. Give an Acoular geometry.')
        rows = [
            [_coordinate(point, n, axis) for axis in "xyz"] for n, point in enumerate(points, 1)
        ]
        return Geometry(_in_space(np.array(rows)), True, SPEED_OF_SOUND)


def _coordinate(point: ElementTree.Element, number: int, axis: str) -> complex:
    cell = {key.lower(): value for key, value in point.items()}.get(axis, "").strip()
    if (value := cells.number(cell.replace("−", "-"))) is None:
        raise InputError(f"the {axis} of <pos> number {number} {cells.fault(cell)}")
    return value

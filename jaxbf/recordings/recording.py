"""A user's data and geometry, read and made to agree."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxbf.arrays.snapshots import sample_covariance
from jaxbf.core.errors import InputError
from jaxbf.files import geometry
from jaxbf.files.arrays import Reading, blaming, split_name
from jaxbf.solvers.covariance import rounding
from jaxbf.solvers.rank import Rank

Say = Callable[[str], None]
"""Tells the user what was assumed."""

_ROWS = {"snapshots": "snapshots", "channels": "users"}


class Layout(NamedTuple):
    """Where the elements are: in a file, or on a line."""

    file: str | None = None
    frequency: float | None = None
    speed: float | None = None
    spacing: float | None = None


class Recording(NamedTuple):
    """Data in jaxbf's conventions, of the elements that are kept. Leading axes are a batch."""

    kind: str
    """"covariance", "snapshots" or "channels"."""
    values: np.ndarray
    positions: np.ndarray | None
    kept: np.ndarray
    """For each element of the files, whether it is still here."""
    reading: Reading

    def covariance(self) -> np.ndarray:
        """As given, or that of the snapshots."""
        return np.asarray(
            sample_covariance(self.values) if self.kind == "snapshots" else self.values
        )

    def trial(self, index: tuple[int, ...]) -> "Recording":
        """One of the batch."""
        return self._replace(values=self.values[index])

    def without(self, elements: Sequence[int]) -> "Recording":
        """With these elements of the files left out."""
        if strays := [n for n in elements if not 0 <= n < len(self.kept)]:
            raise InputError(
                f"There is no element {strays[0]}. They run from 0 to {len(self.kept) - 1}."
            )
        kept = self.kept & ~np.isin(np.arange(len(self.kept)), elements)
        if not kept.any():
            raise InputError("No element is left. Check the data, and any --drop.")
        here = kept[self.kept]
        values = self.values[..., here]
        values = values[..., here, :] if self.kind == "covariance" else values
        positions = None if self.positions is None else self.positions[here]
        return self._replace(values=values, positions=positions, kept=kept)

    def rank(self) -> Rank:
        """Of one trial, with elements numbered as in the files."""
        rank = Rank.of(self.covariance(), len(self.values) if self.kind == "snapshots" else None)
        return rank._replace(dead=np.flatnonzero(self.kept)[rank.dead].tolist())

    def fault(self) -> str | None:
        """Why no solver takes this one trial, if that is so."""
        if not (finite := np.isfinite(self.values)).all():
            row, column = np.argwhere(~finite)[0] + 1
            return (
                f"Row {row}, column {column} of the {self.kind} is not finite. Mend or remove it."
            )
        if not self.values.any():
            return f"Every number of the {self.kind} is zero. Check the file and its variable."
        if self.kind == "channels":
            silent = np.flatnonzero(~self.values.any(-1))
            return f"User {silent[0]}'s channel is zero. Remove it." if silent.size else None
        if self.kind == "snapshots":
            return None
        matrix = self.values / abs(self.values).max()
        if abs(matrix - matrix.conj().T).max() > 1e-5:
            return (
                "The covariance is not Hermitian. Form it as XXᴴ, with the conjugate, and save "
                "both triangles to at least 6 digits; or give --snapshots."
            )
        if (least := np.linalg.eigvalsh(matrix.astype(complex))[0]) < -rounding(matrix):
            return (
                f"The covariance has a negative eigenvalue, {least:.2g} times its largest entry. "
                "Keep its diagonal and save it with all its digits, or give --snapshots."
            )
        return None

    def vectors(self, source: str, what: str) -> np.ndarray:
        """Responses (..., count, N) from another file, with the data's elements and phase sign."""
        values = self.reading._replace(transpose=False).vectors(source)
        values = values if values.shape[-1] == len(self.kept) else values.swapaxes(-1, -2)
        if values.ndim > 2 or values.shape[-1] != len(self.kept):
            raise InputError(
                f"The {what} in {source} has the shape {values.swapaxes(-1, -2).shape}, but the "
                f"data has {len(self.kept)} elements. Give a matrix with a column for each."
            )
        return values[:, self.kept]


def load(sources: dict[str, str | None], layout: Layout, reading: Reading, say: Say) -> Recording:
    """Read the one kind of data that has a source."""
    given = {kind: source for kind, source in sources.items() if source is not None}
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(f'--{kind}' for kind in sources)}.")
    [(kind, source)] = given.items()
    positions = _positions(layout, reading.decimal, say)
    values = reading.vectors(source)
    if kind == "covariance":
        _require_square(values, source, reading)
    else:
        values = _oriented(values, _ROWS[kind], positions, reading, say)
    if (size := values.shape[-1]) > 4096:
        raise InputError(f"{source} would have {size:,} elements. Add or remove --transpose.")
    if layout.spacing is not None:
        positions = np.arange(size)[:, None] * np.array([0, layout.spacing, 0])
    if positions is not None and len(positions) != size:
        hint = " If columns are real and imaginary parts, add --paired."
        raise InputError(
            f"The geometry has {len(positions)} elements, but {source} has the shape "
            f"{values.shape}. Give files of one array.{hint if size == 2 * len(positions) else ''}"
        )
    if kind == "covariance":
        say(f"Read a covariance of {size} elements{_batch(values)}.")
    if not np.iscomplexobj(values) and kind != "covariance" and size % 2 == 0 and not layout.file:
        say("The numbers are real. If columns are real and imaginary parts in turn, add --paired.")
    # Widened numbers would still carry single precision's rounding, so a covariance stays as it is.
    values = values.astype(np.result_type(values, 1j) if kind == "covariance" else complex)
    return Recording(kind, values, positions, np.ones(size, bool), reading)


def _positions(layout: Layout, decimal: str | None, say: Say) -> np.ndarray | None:
    if layout.spacing is not None and (layout.file or not 0 < layout.spacing < math.inf):
        raise InputError("--spacing is a positive number of wavelengths, in place of --geometry.")
    if layout.file is None:
        if layout.frequency is not None or layout.speed is not None:
            raise InputError("--frequency and --speed go with --geometry. Give it, or remove them.")
        return None
    path, name = split_name(layout.file)
    found = geometry.read(path, name, decimal)
    with blaming(path):
        wavelength = found.wavelength(layout.frequency, layout.speed)
    positions = found.positions / wavelength
    spans = " x ".join(f"{span:.3g}" for span in np.ptp(positions, axis=0))
    unit = f" of {wavelength:.4g} m" if layout.frequency else " (for metres, add --frequency)"
    say(f"Read {len(positions)} positions, which span {spans} wavelengths{unit}.")
    if len(positions) <= 3 and found.in_metres is None:
        say("Each row of the geometry is taken as an element.")
    return positions


def _require_square(values: np.ndarray, source: str, reading: Reading) -> None:
    if reading.transpose:
        raise InputError("A covariance's transpose is its conjugate. Use --conjugate for that.")
    rows, columns = values.shape[-2:]
    if rows != columns:
        if columns == 2 * rows and not np.iscomplexobj(values):
            remedy = "If columns are real and imaginary parts in turn, add --paired."
        elif values.ndim > 2:
            remedy = "Put the batch axis first; in MATLAB, permute(R, [3 1 2])."
        else:
            remedy = "If these are samples, give them as --snapshots."
        raise InputError(f"A covariance is square, but {source} is {values.shape}. {remedy}")


def _oriented(
    values: np.ndarray, things: str, positions: np.ndarray | None, reading: Reading, say: Say
) -> np.ndarray:
    """Only the geometry's count of elements can overrule the stated orientation."""
    rows, columns = values.shape[-2:]
    turned = positions is not None and rows == len(positions) != columns and not reading.transpose
    values = values.swapaxes(-1, -2) if turned else values
    along = "row" if turned or reading.transpose else "column"
    said = (
        f"Read {values.shape[-2]} {things} of {values.shape[-1]} elements{_batch(values)}, "
        f"with a {along} for each element."
    )
    if positions is None or rows == columns:
        said += " A square matrix cannot show its orientation." if rows == columns else ""
        said += f" For the other way, {'remove' if reading.transpose else 'add'} --transpose."
    say(said)
    return values


def _batch(values: np.ndarray) -> str:
    return f", in a batch of {math.prod(values.shape[:-2]):,}" if values.ndim > 2 else ""

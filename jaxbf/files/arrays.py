"""An array of numbers from a file in any of the formats that people keep them in."""

import contextlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbf.core.errors import InputError, unknown
from jaxbf.files import binary, parts, table
from jaxbf.files.text import read_text

_MOST_TEXT_BYTES = 2**28


def read_array(
    path: str | PathLike[str],
    name: str | None = None,
    *,
    conjugate: bool = False,
    paired: bool = False,
    decimal: str | None = None,
) -> np.ndarray:
    """Read NumPy (.npy, .npz), MATLAB (v4 to v7.3), netCDF or delimited text.

    Args:
        path: The file. Its format is known by its contents.
        name: The variable, if the file holds several; for text, one column of the header.
        conjugate: For data recorded with the opposite phase sign, a = exp(-j 2π p·u).
        paired: Whether columns are real and imaginary parts in turn. A header that says so,
            such as re1, im1 or I, Q, needs no option.
        decimal: "." or ",", for text in which a comma could mean two things.

    Returns:
        Real or complex floating-point numbers, shaped as the program that saved them showed
        them. Text gives a matrix. Integers become double precision, and single stays single.

    Example:
        >>> file = getfixture("tmp_path") / "channels.csv"
        >>> _ = file.write_text("1,5 + 2i;-i")
        >>> read_array(file)
        array([[1.5+2.j, 0. -1.j]])
    """
    with opened(path, name, decimal) as contents:
        values = numbers(contents, paired)
    return values.conj() if conjugate else values


@contextlib.contextmanager
def opened(
    path: str | PathLike[str], name: str | None, decimal: str | None
) -> Iterator[np.ndarray | table.Table]:
    """A file's array or table. An `InputError` inside the block gains the file's name."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}, but it should be '.' or ','.")
    with blaming(path) as file:
        stored = binary.read(file, name)
    text = read_text(file, "table", _MOST_TEXT_BYTES) if stored is None else ""
    with blaming(file):
        yield _column(table.parse(text, decimal), name) if stored is None else _floating(stored)


@contextlib.contextmanager
def blaming(path: str | PathLike[str]) -> Iterator[Path]:
    """Name the file in any error of the block."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"Give the path of a file, not {path!r:.40}.")
    file = Path(path).expanduser()
    try:
        yield file
    except InputError as error:
        raise InputError(f"Cannot use {file}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None


def numbers(contents: np.ndarray | table.Table, paired: bool) -> np.ndarray:
    """The contents as an array, with real and imaginary parts joined."""
    if isinstance(contents, np.ndarray):
        return parts.pair_in_turn(contents) if paired else contents
    values = contents.numbers(contents.names)
    joined = parts.pair_by_name(values, list(contents.names.values()))
    return parts.pair_in_turn(values) if paired and joined is values else joined


def _column(whole: table.Table, name: str | None) -> table.Table:
    if name is None:
        return whole
    if chosen := {place: found for place, found in whole.names.items() if found == name}:
        return whole._replace(names=chosen)
    raise unknown("column", name, filter(None, whole.names.values()))


def _floating(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biufc":
        raise InputError(f"it holds {values.dtype}, not numbers. Save a plain array of numbers.")
    if values.size == 0:
        raise InputError("its array is empty. Save it again once it is filled.")
    single = values.dtype.kind in "fc" and np.finfo(values.dtype).bits <= 32
    real, both = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    return np.asarray(values, both if values.dtype.kind == "c" else real, order="C")


def split_name(source: str) -> tuple[str, str | None]:
    """The path and the variable in "data.mat:R". A drive letter or a file of that name wins."""
    path, colon, name = source.rpartition(":")
    if colon and len(path) > 1 and name and not Path(source).expanduser().exists():
        return path, name
    return source, None


class Reading(NamedTuple):
    """How a user's vectors were saved."""

    transpose: bool = False
    conjugate: bool = False
    paired: bool = False
    decimal: str | None = None

    def vectors(self, source: str) -> np.ndarray:
        """At least a matrix, from "FILE" or "FILE:NAME", without a table's id and time columns."""
        with opened(*split_name(source), self.decimal) as contents:
            kept = contents.without_counters() if isinstance(contents, table.Table) else contents
            values = np.atleast_2d(numbers(kept, self.paired))
        values = values.swapaxes(-1, -2) if self.transpose else values
        return values.conj() if self.conjugate else values

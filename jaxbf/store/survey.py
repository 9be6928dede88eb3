"""What some chunks hold, which must be known before any is written."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxbf.store import layout
from jaxbf.store.chunk import Chunk, Column, Span
from jaxbf.study.model import Study


class _Variable(NamedTuple):
    leading: tuple[str, ...]
    dtype: np.dtype
    shape: tuple[int, ...]
    """Of the largest value of one trial."""
    chunks: int
    """How many have it."""


class Survey:
    """Their trials, their variables and their remarks. Of two errors, the first is kept."""

    def __init__(self, study: Study, chunks: Iterable[Chunk]) -> None:
        self._taken = {*layout.RESERVED, *layout.axis_names(study)}
        self._taken.update(axis for row in study.family.metrics.values() for axis in row.axes)
        self.spans: list[Span] = []
        self.variables: dict[str, _Variable] = {}
        self.devices: set[str] = set()
        self.kernels: set[str] = set()
        self.workers: set[str] = set()
        self.errors: dict[str, str] = {}
        self.largest = np.nan
        for chunk in chunks:
            self.spans.append(chunk.span)
            self.devices.update(chunk.device.split(", "))
            self.kernels.update(chunk.kernels)
            self.workers.update(chunk.workers)
            self.errors = {**chunk.errors, **self.errors}
            for column in self._columns(chunk):
                self._add(column)
        for name, variable in self.variables.items():
            if variable.chunks < len(self.spans) and variable.dtype.kind in "biu":
                self.variables[name] = variable._replace(dtype=np.dtype(float))  # For NaN.

    def stored(self, chunk: Chunk) -> Iterator[Column]:
        """Its columns, in the file's types."""
        for name, leading, values in self._columns(chunk):
            variable = self.variables[name]
            lacking = [1] * (len(leading) + len(variable.shape) - values.ndim)
            values = values.astype(variable.dtype, copy=False).reshape(*values.shape, *lacking)
            yield Column(name, leading, values)

    def _columns(self, chunk: Chunk) -> Iterator[Column]:
        for column in chunk.columns():
            is_taken = column.name in self._taken
            yield column._replace(name=f"drawn_{column.name}") if is_taken else column

    def _add(self, column: Column) -> None:
        name, leading, values = column
        shape = values.shape[len(leading) :]
        known = self.variables.get(name, _Variable(leading, values.dtype, shape, 0))
        axes = max(len(shape), len(known.shape))
        shapes = [(*each, *[1] * (axes - len(each))) for each in (shape, known.shape)]
        dtype = np.promote_types(known.dtype, values.dtype)
        self.variables[name] = _Variable(leading, dtype, tuple(map(max, *shapes)), known.chunks + 1)
        if name in layout.COMMON and name.endswith("check_error"):
            self.largest = np.fmax(self.largest, np.fmax.reduce(values, axis=None))

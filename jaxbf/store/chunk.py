"""Consecutive trials at one sweep point, before and after they are computed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np


class Span(NamedTuple):
    """The trials from `start` up to `stop`."""

    point: int
    start: int
    stop: int

    @property
    def trials(self) -> int:
        """How many there are."""
        return self.stop - self.start

    def cut(self, size: int) -> list["Span"]:
        """The first `size` trials, and the rest if there is any."""
        middle = self.start + size
        if middle >= self.stop:
            return [self]
        return [self._replace(stop=middle), self._replace(start=middle)]


def merged(spans: Iterable[Span]) -> list[Span]:
    """The same trials, in order and in as few spans as can be."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and found[-1].point == span.point and span.start <= found[-1].stop:
            found[-1] = found[-1]._replace(stop=max(found[-1].stop, span.stop))
        else:
            found.append(span)
    return found


def marked(point: int, start: int, marks: np.ndarray) -> list[Span]:
    """The trials whose mark is true. The first mark is that of trial `start`."""
    edges = start + np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return [Span(point, *ends) for ends in edges.reshape(-1, 2).tolist()]


class Column(NamedTuple):
    """One variable of a chunk, in a type that files can hold."""

    name: str
    leading: tuple[str, ...]
    """The first axes, of which the trials are the last."""
    values: np.ndarray


class Chunk(NamedTuple):
    """Columns by name. Trials are the first axis, or the second after the methods."""

    point: int
    start: int
    by_trial: dict[str, np.ndarray]
    by_method: dict[str, np.ndarray]
    device: str = "unknown"
    errors: Mapping[str, str] = {}
    """By a method's label, or "scenario", the first exception of a caller's function, in words."""
    workers: tuple[str, ...] = ()
    """The software of the cluster's workers that computed it."""
    kernels: tuple[str, ...] = ("jax",)
    """The instruction set of the compiled kernels that computed it, or "jax" for none."""

    @property
    def stop(self) -> int:
        """One past the last trial."""
        return self.start + self.by_method["status"].shape[1]

    @property
    def span(self) -> Span:
        """Its trials."""
        return Span(self.point, self.start, self.stop)

    def columns(self) -> Iterator[Column]:
        """Those by method, and then those by trial."""
        for leading, table in ((("method", "trial"), self.by_method), (("trial",), self.by_trial)):
            yield from (Column(name, leading, _storable(table[name])) for name in table)


def _storable(values: np.ndarray) -> np.ndarray:
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind in "fV" and size < 4:  # Half precision, and JAX's own narrow types.
        return values.astype(np.float32)
    if kind in "fc":
        widest = np.dtype(np.float64 if kind == "f" else np.complex128)
        return values.astype(widest) if size > widest.itemsize else values
    return values if kind in "biu" else values.astype(str)

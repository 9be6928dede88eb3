"""Stored results as spans and chunks again, from which a new file can be written."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import xarray as xr

from jaxbf.core.solution import has_ended
from jaxbf.store import checksums, results
from jaxbf.store.chunk import Chunk, Span, marked, merged

_MOST_TRIALS_AT_ONCE = 2**14
_MOST_BYTES_AT_ONCE = 2**25


def opened(file: Path) -> tuple[xr.Dataset, list[Span]]:
    """The file's dataset, and the trials that were computed."""
    dataset, groups = results.opened(file)
    if checksums.GROUP not in groups:  # It has format 1, or xarray has saved it again.
        return dataset, computed(dataset)
    return dataset, [Span(*span) for span in json.loads(groups[checksums.GROUP].record)["spans"]]


def computed(dataset: xr.Dataset) -> list[Span]:
    """The trials that have a status, by their place on the axis."""
    first = dataset[["status"]].isel(method=0)
    points = math.prod(dataset.sizes[axis] for axis in results.sweep_axes(dataset))
    found = []
    for point in range(points):
        found += marked(point, 0, has_ended(results.at_point(first, point)["status"].values))
    return merged(found)


def blocks(dataset: xr.Dataset, spans: Iterable[Span]) -> Iterator[Span]:
    """The spans, in pieces that can be held in memory."""
    each = dataset.nbytes * dataset.sizes["method"] / dataset["status"].size
    length = max(1, min(_MOST_TRIALS_AT_ONCE, int(_MOST_BYTES_AT_ONCE / each)))
    for point, first, stop in spans:
        yield from (Span(point, n, min(n + length, stop)) for n in range(first, stop, length))


def chunk(dataset: xr.Dataset, span: Span) -> Chunk:
    """These trials, as they were handed to `write` but for padding."""
    part = results.at_point(dataset, span.point).isel(trial=slice(span.start, span.stop))
    by_trial, by_method = {}, {}
    for name, values in part.data_vars.items():
        if {"method", "trial"} <= set(values.dims):
            by_method[str(name)] = values.variable.load().transpose("method", "trial", ...).values
        elif "trial" in values.dims:
            by_trial[str(name)] = values.variable.load().transpose("trial", ...).values
    about = dataset.attrs
    errors, workers = json.loads(about.get("errors", "{}")), json.loads(about.get("workers", "[]"))
    kernels = tuple(about.get("kernels", "jax").split(", "))
    return Chunk(*span[:2], by_trial, by_method, about["device"], errors, tuple(workers), kernels)


def chunks(dataset: xr.Dataset, spans: Iterable[Span]) -> Iterator[Chunk]:
    """These trials, a few at a time."""
    return (chunk(dataset, block) for block in blocks(dataset, spans))

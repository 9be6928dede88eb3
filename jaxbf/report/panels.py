"""Cuts results into the parts that one figure each can show: one axis, and the others fixed."""

import itertools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxbf.store.results import coordinate_values, sweep_axes
from jaxbf.study import scans

_MOST_PANELS = 12
_STEP = "scan_step"


class Panel(NamedTuple):
    """Results with one sweep axis, or none."""

    results: xr.Dataset
    along: str | None
    suffix: str
    """For the figure's name, to tell it from the other panels'."""
    fixed: str
    """The other axes' values, as the end of a caption's sentence."""
    note: str = ""

    def at(self, value: float | str | None) -> "Panel":
        """The point of the axis that is nearest to a value; by default, the first."""
        if self.along is None:
            return self
        along = self.results[self.along]
        if isinstance(value, float | int) and along.dtype.kind in "if":
            place = int(np.argmin(abs(along.values - value)))
        else:
            place = int(np.argmax([str(each) == value for each in along.values]))
        point = self.results.isel({self.along: place})
        return self._replace(results=point, along=None, fixed=self.fixed + _is(point[self.along]))


def panels(dataset: xr.Dataset, scan: str | None = None) -> Iterator[Panel]:
    """Along each scan, or this one alone; or else along the longest axis."""
    if scans.AXIS not in sweep_axes(dataset):
        longest = max(sweep_axes(dataset), key=lambda axis: dataset.sizes[axis], default=None)
        yield from _settings(dataset, longest, "")
        return
    for name, table in json.loads(dataset.attrs["study"])["scans"].items():
        if scan in (None, name):
            yield from _settings(_one_scan(dataset, name, table), _STEP, "" if scan else f"-{name}")


def short(value: Any) -> str:
    """A value of an axis, in the room that a tick has."""
    text = f"{value:g}" if isinstance(value, int | float | np.number) else str(value)
    return text if len(text) <= 20 else f"…{text[-19:]}"


def _one_scan(dataset: xr.Dataset, name: str, table: dict[str, Any]) -> xr.Dataset:
    """A scan's steps, on an axis of their values."""
    key, steps, _ = scans.parse(name, table)
    title = name if key == scans.LABELS else key.removeprefix("scenario.")
    about = {"long_name": title, "study_key": key, "short_name": name}
    about |= {"units": "dB"} if key.endswith("_db") else {}
    axis = xr.Variable(scans.AXIS, coordinate_values(list(steps.values())), about)
    part = dataset.sel({scans.AXIS: list(steps)}).assign_coords({_STEP: axis})
    return part.swap_dims({scans.AXIS: _STEP})


def _settings(dataset: xr.Dataset, along: str | None, suffix: str) -> Iterator[Panel]:
    others = [axis for axis in sweep_axes(dataset) if axis != along]
    others.sort(key=lambda axis: -dataset.sizes[axis])
    places = list(itertools.product(*(range(dataset.sizes[axis]) for axis in others)))
    for number, place in enumerate(places[:_MOST_PANELS], 1):
        part = dataset.isel(dict(zip(others, place, strict=True)))
        left = len(places) - number if number == _MOST_PANELS else 0
        panel = Panel(
            part,
            along,
            suffix + (f"-{number}" if len(places) > 1 else ""),
            "".join(_is(part[axis]) for axis in others),
            f" The sweep's other {left} settings are not drawn." if left else "",
        )
        yield panel if along is None or part.sizes[along] > 1 else panel.at(None)


def _is(value: xr.DataArray) -> str:
    return f", {value.attrs.get('short_name', value.name)} = {short(value.item())}"

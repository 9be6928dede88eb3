"""What the report of a max-min study shows.

Its histograms are the 13 of Annex A or B of Yasotharan, "Solving the Max-Min SNR Optimization
Problem of Array Antenna Signal Processing", numbered alike, as far as the study has their methods.
"""

import functools
import itertools
import json
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxbf.core.solution import has_ended
from jaxbf.families.max_min import FAMILY
from jaxbf.report import plots
from jaxbf.report.plots import Plot
from jaxbf.store.results import sweep_axes
from jaxbf.store.summary import values_of

_MIN_SNR, _SHARE = FAMILY.quantities[:2]
_RATIOS = (
    ("phase", "sdr1"),
    ("phase", "sdr2"),
    ("phase", "bound"),
    ("sdr1", "bound"),
    ("sdr2", "bound"),
)


def figures(dataset: xr.Dataset) -> Iterator[Plot]:
    """Curves for a sweep, and otherwise distributions."""
    dataset = dataset.squeeze([axis for axis in sweep_axes(dataset) if dataset.sizes[axis] == 1])
    if sweep_axes(dataset):
        yield from plots.against_sweep(dataset, _SHARE)
        yield from plots.against_sweep(dataset, _MIN_SNR, _with_bound)
    else:
        yield from _distributions(dataset)
        yield from _annex(dataset.isel(trial=has_ended(dataset["bound_status"].values)))
    users = dataset["active_users"].values[has_ended(dataset["bound_status"].values)]
    if not sweep_axes(dataset) and np.ptp(users):
        draw = functools.partial(plots.histogram, values=users, label="Satellites in view")
        yield Plot("satellites", "The number of satellites in view.", draw)


def _with_bound(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    return plots.by_method(dataset["min_snr"]) | {"bound": dataset["bound"]}


def _distributions(dataset: xr.Dataset) -> Iterator[Plot]:
    def shares(axes: Axes) -> None:
        curves = plots.by_method(values_of(_SHARE, dataset))
        plots.distributions(axes, {n: c.values for n, c in curves.items()}, _SHARE.label)

    def levels(axes: Axes) -> None:
        with np.errstate(divide="ignore"):
            curves = {n: 10 * np.log10(c.values) for n, c in _with_bound(dataset).items()}
        plots.distributions(axes, curves, "Least SNR (dB)")

    yield Plot("share-of-bound", "How close each method comes to the upper bound.", shares)
    yield Plot("min-snr", "The distribution of each method's least SNR, and of the bound.", levels)


def _annex(dataset: xr.Dataset) -> Iterator[Plot]:
    # The first label of each method stands for it.
    methods = json.loads(dataset.attrs["study"])["methods"]
    labels = {methods[label].get("method"): label for label in dataset["method"].values[::-1]}
    series = {
        name: dataset["min_snr"].sel({"method": label}).values for name, label in labels.items()
    }
    series["bound"], multiplicity = dataset["bound"].values, dataset["multiplicity"].values

    def plot(name: str, caption: str, values: np.ndarray, label: str, ratio: bool = False) -> Plot:
        draw = functools.partial(plots.histogram, values=values, label=label, near_one=ratio)
        return Plot(name, caption, draw)

    caption = "The multiplicity of the min-max eigenvalue."
    yield plot("01-multiplicity", caption, multiplicity[multiplicity > 0], "Multiplicity")
    caption = "The min-max eigenvalue, which bounds the max-min SNR from above."
    yield plot("02-bound", caption, series["bound"], "Bound")
    if "phase" in series:
        yield plot("03-phase", "The least SNR of the phase method.", series["phase"], "Least SNR")
    subsets = {"simple": multiplicity == 1, "multiple": multiplicity > 1}
    for number, (subset, (top, bottom)) in enumerate(itertools.product(subsets, _RATIOS), 4):
        if top in series and bottom in series:
            yield plot(
                f"{number:02}-{top}-over-{bottom}-{subset}",
                f"The least SNR of {top} over {'the bound' if bottom == 'bound' else bottom}, "
                f"where the min-max eigenvalue is {subset}.",
                (series[top] / series[bottom])[subsets[subset]],
                f"{top} / {bottom}",
                ratio=True,
            )

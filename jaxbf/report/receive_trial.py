"""Figures of one sweep point: POTDC's steps, and the first trial's array, beams and densities."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxbf.families.metric import Quantity
from jaxbf.families.receive.exhibit import Exhibit
from jaxbf.metrics import beampattern
from jaxbf.report import plots
from jaxbf.study.report_keys import Figure

_Row = tuple[str, Callable[..., None], bool]

_AZIMUTH = "Azimuth (degrees)"
_DYNAMIC_RANGE_DB = 70


def _curves(axes: Axes, azimuths: np.ndarray, curves: dict[str, np.ndarray], label: str) -> None:
    for index, (name, values) in enumerate(curves.items()):
        style = plots.line_style(index) | plots.sparse(index, len(azimuths))
        axes.plot(azimuths, values, label=name if len(curves) > 1 else None, **style)
    axes.set(xlabel=_AZIMUTH, ylabel=label, xlim=(azimuths[0], azimuths[-1]))


def _beampattern(axes: Axes, point: xr.Dataset, figure: Figure, exhibit: Exhibit) -> None:
    scenario, trial, (azimuths, responses), _ = exhibit
    weights = plots.by_method(point["weights"].isel(trial=0, element=slice(responses.shape[1])))
    labels = figure.methods or weights
    with np.errstate(divide="ignore"):
        gains = {n: 10 * np.log10(beampattern(weights[n].values, responses)) for n in labels}
    _curves(axes, azimuths, gains, "Gain (dB)")
    if np.isfinite(top := axes.dataLim.ymax):
        axes.set_ylim(max(axes.get_ylim()[0], top - _DYNAMIC_RANGE_DB), top + 3)
    if (sector := trial.told.sector_azimuths) is not None:
        axes.axvspan(*np.asarray(sector)[[0, -1]], color="0.88", zorder=0, linewidth=0)
    axes.axvline(float(trial.truth.azimuth), color="k", linewidth=0.6)
    for source in scenario.interferers:
        axes.axvline(source.azimuth, color="k", linewidth=0.6, linestyle=":")
    plots.legend(axes)


def _elements(
    of: Callable[[np.ndarray], np.ndarray],
    label: str,
    axes: Axes,
    _: xr.Dataset,
    __: Figure,
    exhibit: Exhibit,
) -> None:
    azimuths, responses = exhibit.responses
    _curves(axes, azimuths, {f"element {n}": v for n, v in enumerate(of(responses).T)}, label)
    if responses.shape[1] <= 12:
        plots.legend(axes)


def _densities(axes: Axes, _: xr.Dataset, __: Figure, exhibit: Exhibit) -> None:
    for index, (name, density) in enumerate(exhibit.densities.items()):
        style: dict[str, Any] = plots.line_style(index) | {"marker": "", "label": name}
        if isinstance(density, tuple):
            axes.plot(*density, **style)
        else:
            axes.axvline(density, **style)
    axes.set(xlabel=_AZIMUTH, ylabel="Share of power per degree")
    plots.legend(axes)


def _history(axes: Axes, point: xr.Dataset, figure: Figure) -> None:
    steps = point["step"].copy(data=point["step"].values + 1).assign_attrs(long_name="POTDC step")
    history, curves = plots.by_method(point["history"].assign_coords(step=steps)), {}
    for label in figure.methods or history:
        if history[label].notnull().any():
            curves[label] = history[label]
            if (bound := point["bound"].sel({"method": label})).notnull().any():
                curves[f"{label}: bound"] = bound.broadcast_like(history[label])
    value = Quantity("Value of the SDP (28)")
    plots.means(axes, steps.assign_coords(step=steps), curves, value, figure.statistic)


def mark_powers(axes: Axes, point: xr.Dataset, exhibit: Exhibit) -> None:
    """Ring each source's true power, on a figure of power against look direction."""
    scenario = exhibit.scenario
    sources = [(point["true_azimuth"].mean().item(), scenario.signal.snr_db)]
    sources += [(source.azimuth, source.inr_db) for source in scenario.interferers]
    axes.plot(*zip(*sources, strict=True), "ko", markersize=7, markerfacecolor="none")


def _phases(responses: np.ndarray) -> np.ndarray:
    """Unwrapped outwards from the middle azimuth, which for a line array is broadside."""
    phases, middle = np.unwrap(np.angle(responses), axis=0), len(responses) // 2
    return phases - phases[middle] + np.angle(responses[middle])


def _of_elements(what: str, of: Callable[[np.ndarray], np.ndarray], label: str) -> _Row:
    return f"{what} of the first trial's true array", functools.partial(_elements, of, label), True


FIGURES: dict[str, _Row] = {
    "beampattern": (
        "The first trial's beams, with the signal (solid), interferers (dotted) and any sector",
        _beampattern,
        True,
    ),
    "element_gain": _of_elements("Each element's gain", np.abs, "Magnitude"),
    "element_phase": _of_elements("Each element's phase", _phases, "Phase (radians)"),
    "response_norm": _of_elements(
        "The length of the response", lambda a: np.linalg.norm(a, axis=1)[:, None], "‖a‖"
    ),
    "densities": ("The signal's angular power densities in the first trial", _densities, True),
    "history": ("The value at each step, over all trials", _history, False),
}
"""By what a figure may show: its caption, how it is drawn, and whether from the first trial."""

"""Figures of one sweep point: POTDC's steps, and the first trial's array, beams and densities."""

import functools
import json
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxbf.arrays.manifold import Manifold
from jaxbf.engine import kernels
from jaxbf.engine.replay import _point_number, replay
from jaxbf.families.receive.draw import Draw as Trial
from jaxbf.metrics import beampattern
from jaxbf.numerics import random
from jaxbf.report import plots
from jaxbf.scenarios.angular_density import Density
from jaxbf.store.summary import Quantity
from jaxbf.study import description
from jaxbf.study.report_keys import Figure

Draw = Callable[[Axes, xr.Dataset, Figure], None]

_AZIMUTH = "Azimuth (degrees)"
_DYNAMIC_RANGE_DB = 70
_response = jax.jit(Manifold.response)


def _stored_point(point: xr.Dataset) -> tuple[description.Study, Any]:
    """The results' study, and its scenario at this point."""
    study = description.load(json.loads(point.attrs["study"]))
    return study, study.points[_point_number(study, point, {})].scenario


def _responses(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The true array's, at every azimuth that the presumed one can tell apart."""
    along_x, along_y, _ = np.ptp(trial.told.array.positions, axis=0) > 0
    first, last = (-180, 180) if along_x and along_y else (0, 180) if along_x else (-90, 90)
    if (measured := trial.told.array.measured) is not None:
        first, last = int(np.ceil(measured.azimuths[0])), int(measured.azimuths[-1] // 1)
    azimuths = np.linspace(first, last, 4 * (last - first) + 1)
    with jax.enable_x64(True):
        return azimuths, np.asarray(_response(trial.truth.array, azimuths, trial.truth.elevation))


def _curves(axes: Axes, azimuths: np.ndarray, curves: dict[str, np.ndarray], label: str) -> None:
    for index, (name, values) in enumerate(curves.items()):
        style = plots.line_style(index) | plots.sparse(index, len(azimuths))
        axes.plot(azimuths, values, label=name if len(curves) > 1 else None, **style)
    axes.set(xlabel=_AZIMUTH, ylabel=label, xlim=(azimuths[0], azimuths[-1]))


def _beampattern(axes: Axes, point: xr.Dataset, figure: Figure) -> None:
    trial, scenario = replay(point, 0).inputs, _stored_point(point)[1]
    azimuths, responses = _responses(trial)
    weights = plots.by_method(point["weights"].isel(trial=0, element=slice(responses.shape[1])))
    labels = figure.methods or weights
    with np.errstate(divide="ignore"):
        gains = {n: 10 * np.log10(beampattern(weights[n].values, responses)) for n in labels}
    _curves(axes, azimuths, gains, "Gain (dB)")
    if np.isfinite(top := axes.dataLim.ymax):
        axes.set_ylim(max(axes.get_ylim()[0], top - _DYNAMIC_RANGE_DB), top + 3)
    if (sector := trial.told.sector_azimuths) is not None:
        axes.axvspan(sector[0], sector[-1], color="0.88", zorder=0, linewidth=0)
    axes.axvline(trial.truth.azimuth, color="k", linewidth=0.6)
    for source in scenario.interferers:
        axes.axvline(source.azimuth, color="k", linewidth=0.6, linestyle=":")
    plots.legend(axes)


def _elements(
    of: Callable[[np.ndarray], np.ndarray], label: str, axes: Axes, point: xr.Dataset, _: Figure
) -> None:
    azimuths, responses = _responses(replay(point, 0).inputs)
    _curves(axes, azimuths, {f"element {n}": v for n, v in enumerate(of(responses).T)}, label)
    if responses.shape[1] <= 12:
        plots.legend(axes)


def _densities(axes: Axes, point: xr.Dataset, _: Figure) -> None:
    """From the running sum of a finer quadrature than the scenario's."""
    study, scenario = _stored_point(point)
    signal, presumed = scenario.signal, scenario.signal.density
    sources = {
        "actual": (
            scenario.mismatch.density or presumed,
            "signal",
            point["true_azimuth"][0].item(),
        ),
        "presumed": (presumed, "presumed signal", signal.azimuth),
    }
    for index, (name, (density, stream, center)) in enumerate(sources.items()):
        style: dict[str, Any] = plots.line_style(index) | {"marker": "", "label": name}
        if not isinstance(density, Density):
            axes.axvline(center, **style)
            continue
        with jax.enable_x64(True):
            key = random.from_words(kernels.scenario_keys(study, jnp.zeros(1, np.uint32))[0])
            finer = density.model_copy(update={"nodes": 1024})
            offsets, powers = map(np.asarray, finer.rays(random.stream(key, stream)))
        shares = (np.cumsum(powers) - powers / 2) / powers.sum()
        first, last = np.interp([1e-4, 1 - 1e-4], shares, offsets)
        edges = np.linspace(first - 1, last + 1, 300)
        heights = np.diff(np.interp(edges, offsets, shares)) / np.diff(edges)
        axes.plot(center + (edges[1:] + edges[:-1]) / 2, heights, **style)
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
    value = Quantity("history", "Value of the SDP (28)", lambda data: data["history"])
    plots.means(axes, steps.assign_coords(step=steps), curves, value, figure.statistic)


def mark_powers(axes: Axes, point: xr.Dataset) -> None:
    """Ring each source's true power, on a figure of power against look direction."""
    scenario = _stored_point(point)[1]
    sources = [(point["true_azimuth"].mean().item(), scenario.signal.snr_db)]
    sources += [(source.azimuth, source.inr_db) for source in scenario.interferers]
    axes.plot(*zip(*sources, strict=True), "ko", markersize=7, markerfacecolor="none")


def _phases(responses: np.ndarray) -> np.ndarray:
    """Unwrapped outwards from the middle azimuth, which for a line array is broadside."""
    phases, middle = np.unwrap(np.angle(responses), axis=0), len(responses) // 2
    return phases - phases[middle] + np.angle(responses[middle])


def _of_elements(what: str, of: Callable[[np.ndarray], np.ndarray], label: str) -> tuple[str, Draw]:
    return f"{what} of the first trial's true array", functools.partial(_elements, of, label)


FIGURES: dict[str, tuple[str, Draw]] = {
    "beampattern": (
        "The first trial's beams, with the signal (solid), interferers (dotted) and any sector",
        _beampattern,
    ),
    "element_gain": _of_elements("Each element's gain", np.abs, "Magnitude"),
    "element_phase": _of_elements("Each element's phase", _phases, "Phase (radians)"),
    "response_norm": _of_elements(
        "The length of the response", lambda a: np.linalg.norm(a, axis=1)[:, None], "‖a‖"
    ),
    "densities": ("The signal's angular power densities in the first trial", _densities),
    "history": ("The value at each step, over all trials", _history),
}
"""By what a figure may show: its caption, and how it is drawn."""

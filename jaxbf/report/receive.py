"""What the report of a receive study shows."""

import functools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxbf.engine.replay import can_replay
from jaxbf.report import plots, receive_trial
from jaxbf.report.panels import Panel, panels
from jaxbf.report.plots import Plot
from jaxbf.report.receive_advice import advice
from jaxbf.store.summary import Quantity, decibels, outage, report_keys
from jaxbf.study.report_keys import Figure

__all__ = ["QUANTITIES", "advice", "figures"]


def _stored(name: str, label: str, average: str = "linear") -> Quantity:
    return Quantity(name, label, lambda data: data[name], average, name)  # type: ignore[arg-type]


def _general_rank_methods(dataset: xr.Dataset) -> list[str]:
    """Only they take both a radius and a loading."""
    both = dataset["radius"].notnull() & dataset["loading"].notnull()
    return [label for label, taken in plots.by_method(both).items() if taken.any()]


def _general_rank_objective(dataset: xr.Dataset) -> xr.DataArray:
    """Problem (12), as the first general-rank method has it, at each method's rescaled weights."""
    if not (labels := _general_rank_methods(dataset)):
        return dataset["objective"] * np.nan
    problem, energy = dataset.sel({"method": labels[0]}, drop=True), dataset["squared_norm"]
    gain = dataset["presumed_power"] ** 0.5 - energy**0.5 * problem["radius"]
    power = dataset["power_estimate"] + energy * problem["loading"]
    return (power / gain**2).where(~(gain <= 0), np.inf)


_SINR = _stored("sinr_db", "Output SINR (dB)", "linear, in dB")
_OPTIMAL = _stored("optimal_sinr_db", "Optimal SINR (dB)", "linear, in dB")
QUANTITIES = (
    _SINR,
    _SINR._replace(name="geometric_sinr_db", average="dB"),
    outage(_SINR.values, "SINR"),
    _OPTIMAL,
    _stored("worst_case_sinr_db", "SINR at the sets' worst response (dB)", "linear, in dB"),
    _stored("worst_case_gain", "Least power gain over the sets"),
    Quantity(
        "power_estimate_db",
        "Output power (dB)",
        lambda data: decibels(data["power_estimate"]),
        "linear, in dB",
    ),
    _stored("objective", "Objective"),
    _stored("iterations", "Iterations")._replace(
        values=lambda data: data["iterations"].where(data["objective"].notnull())
    ),
    _stored("seconds", "Time for a trial (s)"),
)
_SHOWN = {quantity.name: quantity for quantity in QUANTITIES} | {
    "general_rank_objective": Quantity(
        "general_rank_objective", "Objective of problem (12)", _general_rank_objective
    )
}
_LOGARITHMIC = ("objective", "general_rank_objective", "seconds")


def figures(dataset: xr.Dataset) -> Iterator[Plot]:
    """The study's own figures, or else a choice that suits what it has stored."""
    for figure in report_keys(dataset).figures or _default_figures(dataset):
        quantity = _SHOWN.get(figure.show)
        if quantity and quantity.needs not in dataset:
            continue
        if quantity is None and figure.show != "history" and not can_replay(dataset):
            continue
        for panel in panels(dataset, figure.scan):
            if figure.at is not None or quantity is None:
                panel = panel.at(figure.at)
            if quantity is None:
                what, draw = receive_trial.FIGURES[figure.show]
                how = ""
            else:
                what, draw = quantity.label, functools.partial(_quantity, quantity, panel.along)
                how = _how(dataset, figure, quantity, panel)
            caption = f"{figure.caption} {what}{panel.fixed}. {how}{panel.note}".strip()
            drawn = functools.partial(_draw, draw, panel.results, figure)
            yield Plot(figure.name + panel.suffix, caption, drawn)


def _default_figures(dataset: xr.Dataset) -> list[Figure]:
    shown = ["sinr_db"]
    if any(panel.along for panel in panels(dataset)):
        shown += ["outage", "seconds"]
    shown += ["beampattern"] * ("weights" in dataset) + ["history"] * ("history" in dataset)
    return [Figure(name=show.replace("_", "-"), show=show) for show in shown]


def _how(dataset: xr.Dataset, figure: Figure, quantity: Quantity, panel: Panel) -> str:
    how = plots.describe_statistic(quantity, figure.statistic) if panel.along else "Distribution."
    if quantity.name == "outage":
        return f"Trials that failed or fell below {report_keys(dataset).outage_db:g} dB. {how}"
    return how


def _draw(draw: receive_trial.Draw, results: xr.Dataset, figure: Figure, axes: Axes) -> None:
    draw(axes, results, figure)
    if figure.floor is not None and figure.floor < axes.dataLim.ymax:
        room = 0.05 * (axes.dataLim.ymax - figure.floor)
        axes.set_ylim(max(figure.floor, axes.get_ylim()[0]), axes.dataLim.ymax + room)


def _quantity(
    quantity: Quantity, along: str | None, axes: Axes, results: xr.Dataset, figure: Figure
) -> None:
    every = plots.by_method(quantity.values(results))
    curves = {label: every[label] for label in figure.methods or every}
    if quantity.values is _SINR.values and "optimum" not in curves:
        curves["optimum"] = _OPTIMAL.values(results)
    if quantity.name == "general_rank_objective":
        for label in _general_rank_methods(results):
            bound = results["bound"].sel({"method": label})
            if label in curves and bound.notnull().any():
                curves[f"{label}: bound"] = bound
    if along is None:
        plots.distributions(axes, {name: c.values for name, c in curves.items()}, quantity.label)
        return
    plots.means(axes, results[along], curves, quantity, figure.statistic)
    if quantity.name in _LOGARITHMIC and 0 < axes.dataLim.minposy < axes.dataLim.ymax / 30:
        axes.set_yscale("log")
        plots.plain_log_ticks(axes.yaxis)
    looks = results[along].attrs.get("study_key") == "scenario.signal.azimuth"
    if quantity.name == "power_estimate_db" and looks:
        receive_trial.mark_powers(axes, results.isel({along: 0}))

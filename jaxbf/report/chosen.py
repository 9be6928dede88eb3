"""The figures that a study's `[report]` table chooses, or a choice that suits its results."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from jaxbf.families.metric import Quantity
from jaxbf.report import general_rank, plots, receive_trial
from jaxbf.report.panels import Panel, panels
from jaxbf.report.plots import Plot
from jaxbf.store.summary import quantities, report_keys, values_of
from jaxbf.study.report_keys import Figure

_LOGARITHMIC = ("objective", "general_rank_objective", "seconds")


def figures(dataset: xr.Dataset) -> Iterator[Plot]:
    """Those of quantities that the results lack are left out."""
    shown = {each.name: each for each in (*quantities(dataset), general_rank.OBJECTIVE)}
    for figure in report_keys(dataset).figures or _default_figures(dataset):
        for panel in panels(dataset, figure.scan):
            if figure.show in shown:
                point = panel if figure.at is None else panel.at(figure.at)
                yield _of_quantity(figure, shown[figure.show], point)
            elif figure.show in receive_trial.FIGURES:
                yield _of_point(figure, panel.at(figure.at))


def _default_figures(dataset: xr.Dataset) -> list[Figure]:
    shown = [quantities(dataset)[0].name]
    if any(panel.along for panel in panels(dataset)):
        shown += ["outage", "seconds"]
    shown += ["beampattern"] * ("weights" in dataset) + ["history"] * ("history" in dataset)
    return [Figure(name=show.replace("_", "-"), show=show) for show in shown]


def _of_point(figure: Figure, panel: Panel) -> Plot:
    what, draw, needs_trial = receive_trial.FIGURES[figure.show]
    plot = _plot(figure, panel, what, "", draw)
    return plot._replace(trial_of=panel.results, needs_trial=True) if needs_trial else plot


def _of_quantity(figure: Figure, quantity: Quantity, panel: Panel) -> Plot:
    how = plots.describe_statistic(quantity, figure.statistic) if panel.along else "Distribution."
    if quantity.average == "outage":
        how = f"Trials that failed or fell below {report_keys(panel.results).outage_db:g} dB. {how}"
    plot = _plot(
        figure, panel, quantity.label, how, functools.partial(_curves, quantity, panel.along)
    )
    looks = panel.along and panel.results[panel.along].attrs.get("study_key")
    if quantity.name == "power_estimate_db" and looks == "scenario.signal.azimuth":
        return plot._replace(trial_of=panel.results.isel({panel.along: 0}))
    return plot


def _plot(figure: Figure, panel: Panel, what: str, how: str, draw: Callable[..., None]) -> Plot:
    def drawn(axes: Axes, *exhibit: Any) -> None:
        draw(axes, panel.results, figure, *exhibit)
        if figure.floor is not None and figure.floor < axes.dataLim.ymax:
            room = 0.05 * (axes.dataLim.ymax - figure.floor)
            axes.set_ylim(max(figure.floor, axes.get_ylim()[0]), axes.dataLim.ymax + room)

    caption = f"{figure.caption} {what}{panel.fixed}. {how}{panel.note}".strip()
    return Plot(figure.name + panel.suffix, caption, drawn)


def _curves(
    quantity: Quantity,
    along: str | None,
    axes: Axes,
    results: xr.Dataset,
    figure: Figure,
    exhibit: Any = None,
) -> None:
    every = plots.by_method(values_of(quantity, results))
    curves = {label: every[label] for label in figure.methods or every}
    if quantity.needs == "sinr_db" and quantity.average != "outage" and "optimum" not in curves:
        curves["optimum"] = results["optimal_sinr_db"]
    if quantity is general_rank.OBJECTIVE:
        bounds = general_rank.bounds(results)
        curves |= {f"{label}: bound": bounds[label] for label in bounds if label in curves}
    if along is None:
        plots.distributions(axes, {name: c.values for name, c in curves.items()}, quantity.label)
        return
    plots.means(axes, results[along], curves, quantity, figure.statistic)
    if quantity.name in _LOGARITHMIC and 0 < axes.dataLim.minposy < axes.dataLim.ymax / 30:
        axes.set_yscale("log")
        plots.plain_log_ticks(axes.yaxis)
    if exhibit:
        receive_trial.mark_powers(axes, results.isel({along: 0}), exhibit)

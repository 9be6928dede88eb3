"""Statistics over trials. Every mean stands beside the count of trials that it lacks."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from jaxbf.core.solution import Status
from jaxbf.study.results import at_point, sweep_axes

CONFIDENCE = 0.95


class Quantity(NamedTuple):
    """Something to summarise."""

    name: str
    label: str
    values: Callable[[xr.Dataset], xr.DataArray]
    """By trial, and by method unless it belongs to the trial."""
    average: Literal["linear", "dB", "linear, in dB"] = "linear"
    """What the mean is taken of. With the last, values in dB are averaged as powers."""


class Estimate(NamedTuple):
    """A mean with its Student's t confidence interval, and the spread of the trials."""

    mean: float
    low: float
    high: float
    std: float
    p5: float
    median: float
    p95: float


def estimate(values: np.ndarray, average: str = "linear") -> Estimate:
    """Statistics of the values that are not NaN."""
    values = values[~np.isnan(values)].astype(np.float64)
    count = len(values)
    if not count:
        return Estimate(*[np.nan] * len(Estimate._fields))
    as_powers = average == "linear, in dB"
    averaged = 10 ** (values / 10) if as_powers else values
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = [np.std(v, ddof=1) if count > 1 else np.nan for v in (averaged, values)]
        reach = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * spread[0] / count**0.5
        interval = averaged.mean() + np.array([0, -reach, reach])
        interval = 10 * np.log10(np.maximum(interval, 0)) if as_powers else interval
        return Estimate(*interval, spread[1], *np.percentile(values, [5, 50, 95]))


def summarize(dataset: xr.Dataset, quantities: Iterable[Quantity]) -> pd.DataFrame:
    """A row for each sweep point, quantity and method."""
    axes, quantities = sweep_axes(dataset), list(quantities)
    rows = []
    for point in range(int(np.prod([dataset.sizes[axis] for axis in axes]))):
        here = at_point(dataset, point)
        place = {axis: here[axis].item() for axis in axes}
        rows += [place | row for quantity in quantities for row in _rows(here, quantity)]
    return pd.DataFrame(rows)


def _rows(point: xr.Dataset, quantity: Quantity) -> Iterator[dict[str, Any]]:
    values = quantity.values(point)
    for label in values["method"].values if "method" in values.dims else [""]:
        if label:
            own, status = (
                values.sel({"method": label}),
                point["status"].sel({"method": label}).values,
            )
            fallback = point["fallback"].sel({"method": label}).values
        else:
            own, (status, fallback) = values, _trial_status(point)
        own_values = np.where(status == Status.UNSOLVED, np.nan, own.values)
        yield {
            "quantity": quantity.name,
            "method": label,
            "average": quantity.average,
            **estimate(own_values, quantity.average)._asdict(),
            "averaged": np.count_nonzero(~np.isnan(own_values)),
            "solved": np.count_nonzero(status == Status.SOLVED),
            "unconverged": np.isin(status, [Status.INACCURATE, Status.MAX_ITERATIONS]).sum(),
            "failed": np.count_nonzero(status >= Status.INFEASIBLE),
            "not_run": np.count_nonzero(status == Status.UNSOLVED),
            "fallback": np.count_nonzero(fallback),
        }


def _trial_status(point: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    if "bound_status" in point:
        return point["bound_status"].values, point["bound_fallback"].values
    ran = point["status"].isel(method=0).values != Status.UNSOLVED
    return np.where(ran, Status.SOLVED, Status.UNSOLVED), np.zeros_like(ran)


def _by_task(dataset: xr.Dataset, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if f"bound_{name}" in dataset:
        yield "bound", dataset[f"bound_{name}"].values
    for label in dataset["method"].values:
        yield str(label), dataset[name].sel({"method": label}).values


def status_counts(dataset: xr.Dataset) -> pd.DataFrame:
    """How often each status and the fallback occur, by method. Unused statuses are left out."""
    counts = pd.DataFrame.from_dict(
        {
            label: np.bincount(values.ravel(), minlength=len(Status))
            for label, values in _by_task(dataset, "status")
        },
        orient="index",
        columns=[status.name for status in Status],
    )
    counts = counts.loc[:, counts.any() | (counts.columns == Status.SOLVED.name)]
    return counts.assign(fallback=[marks.sum() for _, marks in _by_task(dataset, "fallback")])


def check_results(dataset: xr.Dataset) -> pd.DataFrame:
    """For each method, how many trials were compared with CVXPY, and the largest disagreement."""
    return pd.DataFrame.from_dict(
        {
            label: (np.count_nonzero(~np.isnan(errors)), np.fmax.reduce(errors, axis=None))
            for label, errors in _by_task(dataset, "check_error")
        },
        orient="index",
        columns=["compared", "largest"],
    )


def to_csv(table: pd.DataFrame) -> str:
    """The table as CSV, in which no text can pass for a spreadsheet's formula."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    return table.map(as_text).to_csv(index=False, lineterminator="\n")

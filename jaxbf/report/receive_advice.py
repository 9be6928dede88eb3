"""Why a receive study's trials failed, and what to do about it."""

import numpy as np
import xarray as xr

from jaxbf.core.solution import Status
from jaxbf.engine.replay import can_replay, replay
from jaxbf.report.panels import short
from jaxbf.solvers.covariance import rounding
from jaxbf.store.results import sweep_axes

_LOAD = "load the diagonal (diagonal_loading, or a method's loading), or use worst_case"


def advice(dataset: xr.Dataset) -> list[str]:
    """A paragraph for each kind of failure. The first singular trial is drawn again."""
    statuses, found = dataset["status"].values, []
    for status, explain in ((Status.SINGULAR, _singular), (Status.INFEASIBLE, _infeasible)):
        if not (failed := statuses == status).any():
            continue
        counts = failed.sum(-1).reshape(-1, failed.shape[-2]).sum(0)
        labels = dataset["method"].values
        each = ", ".join(f"{n:,} of {label}" for label, n in zip(labels, counts, strict=True) if n)
        *place, _, trial = map(int, np.unravel_index(failed.argmax(), failed.shape))
        point = dataset.isel(dict(zip(sweep_axes(dataset), place, strict=True)))
        where = "".join(f", {axis} = {short(point[axis].item())}" for axis in sweep_axes(dataset))
        cause = explain(point, trial)
        found.append(f"{status.name} trials: {each}. The first is trial {trial}{where}. {cause}")
    return found


def _infeasible(_: xr.Dataset, __: int) -> str:
    return (
        "No weights meet its constraints. Shrink the radius or the ellipsoid, which must not hold "
        "the zero response, or give fewer constraints."
    )


def _singular(point: xr.Dataset, trial: int) -> str:
    if not can_replay(point):
        return f"To solve it, {_LOAD}."
    told = replay(point, trial).inputs.told
    covariance, levels = told.covariance, np.diag(told.covariance).real
    size, dead = len(levels), np.flatnonzero(levels == 0).tolist()
    spectrum = np.linalg.eigvalsh(covariance.astype(np.complex128))
    rank = np.count_nonzero(spectrum > rounding(covariance) * levels.max())
    if rank == size:
        return (
            f"Its covariance has the full rank of {size}, so the method's own choice is not "
            "unique. Change its rank, its number of sources or its constraints."
        )
    causes, remedies = [], []
    if dead:
        names = ", ".join(map(str, dead))
        causes.append(
            f"element {names} is dead" if len(dead) == 1 else f"elements {names} are dead"
        )
        remedies.append("keep the failed elements' noise (keep_noise = true)")
    if told.snapshot_count is not None and told.snapshot_count < size - len(dead):
        causes.append(f"there are only {told.snapshot_count} snapshots")
        remedies.append(f"take at least {size} snapshots")
    if not causes:
        causes.append("the noise is lost in rounding beside the strongest source")
        single = covariance.dtype == np.complex64
        remedies.append('set precision = "double"' if single else "weaken that source")
    return (
        f"Its covariance has rank {rank} of {size}: {' and '.join(causes)}. "
        f"To solve it, {' and '.join(remedies)}, or {_LOAD}."
    )

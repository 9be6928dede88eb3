"""Gets a stored trial's inputs back, by drawing them again."""

import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from jaxbf.core.errors import InputError, unknown
from jaxbf.engine import kernels
from jaxbf.store.exhibits import Exhibits
from jaxbf.store.folder import Folder
from jaxbf.store.results import axis_names, coordinate_values, stored_study
from jaxbf.study.model import Point, Study
from jaxbf.study.own import is_own


class Replay(NamedTuple):
    """One trial as its solvers met it."""

    inputs: Any
    """The scenario's draw, in NumPy: `channels` and `active`, or `told` and `truth`."""
    keys: dict[str, np.ndarray]
    """By method's label, the `key` that gives the same random starts."""


def can_replay(results: xr.Dataset) -> bool:
    """Whether the scenario is a built-in one. Results do not hold a caller's function."""
    return not is_own(json.loads(results.attrs["study"])["scenario"].get("kind"))


def replay(results: xr.Dataset | str | PathLike[str], trial: int, **point: Any) -> Replay:
    """Draw one trial of a study again, from the seed and study that its results hold.

    Args:
        results: A run's dataset or folder.
        trial: The trial's number, as on the `trial` axis.
        **point: A value for each sweep axis that the dataset has not been narrowed to already.
    """
    if not isinstance(results, xr.Dataset):
        with Folder(Path(results).expanduser()).read() as dataset:
            return replay(dataset, trial, **point)
    if "study" not in results.attrs:
        raise InputError("This dataset has lost its attributes. Pass the one from open_results.")
    if not can_replay(results):
        raise InputError(
            "This study's scenario is a Python function, which results do not hold. To keep a "
            'max-min study\'s inputs, run it with store = ["channels"].'
        )
    study = stored_study(results)
    chosen = study.points[_point_number(study, results, point)]
    trial = np.asarray(trial).tolist()
    if not isinstance(trial, int) or not 0 <= trial < study.header.trials:
        raise InputError(f"trial is {trial!r}, but they run from 0 to {study.header.trials - 1}.")
    with jax.enable_x64(True):
        trials = np.array([trial], np.uint32)
        keys = {n: kernels.method_keys(study, chosen.tasks[n], trials)() for n in study.labels}
        return Replay(_drawn(study, chosen, trial)[0], {n: np.asarray(keys[n])[0] for n in keys})


def exhibits(results: xr.Dataset, wanted: Iterable[tuple[xr.Dataset, int]]) -> Exhibits:
    """What a report shows of some trials. Each is named by its point's results and its number."""
    found = Exhibits()
    if not can_replay(results) or not (wanted := list(wanted)):
        return found
    study = stored_study(results)
    for here, trial in wanted:
        if study.family.exhibit and found.of(here, trial) is None:
            point = study.points[_point_number(study, here, {})]
            with jax.enable_x64(True):
                found.add(
                    here, trial, study.family.exhibit(point.scenario, *_drawn(study, point, trial))
                )
    return found


def _drawn(study: Study, point: Point, trial: int) -> tuple[Any, np.ndarray]:
    """The draw as solvers were given it, in NumPy, and its key's words."""
    keys = kernels.scenario_keys(study, np.array([trial], np.uint32))()
    draws = jax.device_get(kernels.drawing(study, point, keys)._replace(calls=1)()[0])
    given = kernels.cast_draw(draws, kernels.REAL_TYPES[point.precision])
    return jax.tree.map(lambda batch: batch[0], given), np.asarray(keys)[0]


def _point_number(study: Study, results: xr.Dataset, point: dict[str, Any]) -> int:
    axes = axis_names(study)
    for axis in point.keys() - set(axes):
        raise unknown("sweep axis", axis, axes)
    number = 0
    for axis, swept in zip(axes, study.sweep.values(), strict=True):
        values = coordinate_values(swept).tolist()
        narrowed = (
            results[axis].item() if axis in results.coords and results[axis].size == 1 else None
        )
        value = point.get(axis, narrowed)
        value = value if value in values else json.dumps(value, default=str)
        if value not in values:
            raise InputError(f"Say which {axis} the trial had: {axis}= one of {values}.")
        number = number * len(values) + values.index(value)
    return number

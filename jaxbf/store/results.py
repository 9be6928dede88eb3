"""The format of results.nc: reading it, and writing it a chunk at a time. See docs/results.md."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from jaxbf.core.errors import InputError
from jaxbf.core.solution import Status
from jaxbf.families.metric import Metric
from jaxbf.store.chunk import Chunk
from jaxbf.study import description
from jaxbf.study.model import BOUND, Study

FORMAT_VERSION = 1
FILE_NAME = "results.nc"

_TRIALS_AT_ONCE = 2**14
_PACKAGES = ("jaxbf", "jax", "jaxlib", "numpy", "optax", "cvxpy", "clarabel", "xarray")
_OF_EVERY_TASK = {
    "status": "how the solver ended",
    "fallback": "whether CVXPY's answer replaced an unconverged one",
    "check_error": "relative disagreement with the reference",
}
_COMMON = {
    **{name: Metric(text) for name, text in _OF_EVERY_TASK.items()},
    **{
        f"{BOUND}_{name}": Metric(f"{text}, for the bound") for name, text in _OF_EVERY_TASK.items()
    },
    "checked": Metric("whether the trial is in the sample that CVXPY checks"),
}


def open_results(path: str | PathLike[str]) -> xr.Dataset:
    """Open a results file, or that of a folder, lazily and with complex values restored."""
    file = Path(path).expanduser()
    file = file / FILE_NAME if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"There are no results at {file}. Give the folder that a run wrote to.")
    try:
        dataset = xr.open_dataset(file, engine="netcdf4", auto_complex=True, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} is damaged or is not netCDF ({getattr(error, 'strerror', error)}). "
            "Restore it, or run the study again with --overwrite."
        ) from None
    try:
        require_known_format(dataset.attrs.get("jaxbf_format"), file)
    except InputError:
        dataset.close()
        raise
    for variable in dataset.values():
        if variable.dtype.kind == "c":  # With it, netCDF could not save the variable again.
            variable.encoding.pop("_FillValue", None)
    return dataset


def require_known_format(number: Any, file: Path) -> None:
    """Refuse another program's file, or one from a later jaxbf."""
    if not isinstance(number, int | np.integer):
        raise InputError(f"jaxbf did not write {file}. Give the folder that a run wrote to.")
    if number > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {number}, and this jaxbf reads up to {FORMAT_VERSION}. Upgrade it."
        )


def stored_study(dataset: xr.Dataset) -> Study:
    """The study that these results belong to."""
    return description.load(json.loads(dataset.attrs["study"]))._replace(name=dataset.attrs["name"])


def sweep_axes(dataset: xr.Dataset) -> list[str]:
    """The dimensions that belong to the sweep."""
    return [str(name) for name in dataset["status"].dims[:-2]]


def at_point(dataset: xr.Dataset, point: int) -> xr.Dataset:
    """The results of one sweep point, numbered as in the study."""
    place = np.unravel_index(point, dataset["status"].shape[:-2])
    return dataset.isel(dict(zip(sweep_axes(dataset), place, strict=True)))


def stored_chunks(dataset: xr.Dataset) -> Iterator[Chunk]:
    """A dataset's contents, as chunks that `write` takes."""
    for point in range(int(np.prod(dataset["status"].shape[:-2]))):
        for start in range(0, dataset.sizes["trial"], _TRIALS_AT_ONCE):
            part = at_point(dataset, point).isel(trial=slice(start, start + _TRIALS_AT_ONCE))
            by_trial = {str(n): v.values for n, v in part.items() if "method" not in v.dims}
            by_method = {str(n): v.values for n, v in part.items() if "method" in v.dims}
            yield Chunk(point, start, by_trial, by_method, dataset.attrs["device"])


def write(path: Path, study: Study, chunks: Callable[[], Iterable[Chunk]]) -> None:
    """Write the chunks, later over earlier. Trials that none covers are `UNSOLVED`."""
    described = {**_COMMON, **study.family.metrics}
    sizes, columns = {"trial": study.header.trials}, {}
    devices: set[str] = set()
    for chunk in chunks():
        devices.update(chunk.device.split(", "))
        sizes["trial"] = max(sizes["trial"], chunk.stop)
        for name, leading, values in _columns(chunk):
            columns[name] = (leading, values.dtype)
            for axis, size in zip(described[name].axes, values.shape[len(leading) :], strict=True):
                sizes[axis] = max(sizes.get(axis, 0), size)

    with netCDF4.Dataset(path, "w") as file:
        file.set_auto_mask(False)
        axes = _write_coordinates(file, study, sizes)
        shape = tuple(map(len, study.sweep.values()))
        for name, (leading, dtype) in columns.items():
            _create(file, name, (*axes, *leading), dtype, described[name])
        largest = np.nan
        for chunk in chunks():
            place = np.unravel_index(chunk.point, shape)
            for name, leading, values in _columns(chunk):
                if name.endswith("check_error"):
                    largest = np.fmax(largest, np.fmax.reduce(values, axis=None))
                if np.iscomplexobj(values):
                    values = np.stack([values.real, values.imag], axis=-1)
                corner = [slice(size) for size in values.shape]
                corner[len(leading) - 1] = slice(chunk.start, chunk.stop)
                file[name][(*place, *corner)] = values
        _write_attributes(file, study, sizes["trial"], largest)
        file.device = ", ".join(sorted(devices))


def _columns(chunk: Chunk) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
    yield from ((name, ("method", "trial"), values) for name, values in chunk.by_method.items())
    yield from ((name, ("trial",), values) for name, values in chunk.by_trial.items())


def axis_names(study: Study) -> list[str]:
    """The last part of each swept key, or as much of the key as tells it from other names."""
    variables = study.family.metrics
    taken = {"method", "trial", "complex", *_COMMON, *variables}
    taken.update(axis for variable in variables.values() for axis in variable.axes)
    ends = Counter(key.rpartition(".")[2] for key in study.sweep)

    def name(key: str) -> str:
        table, *parts = key.replace("-", "_").split(".")
        end = parts[-1] if parts else table
        if ends[end] == 1 and end not in taken and not end.isdecimal():
            return end
        return "_".join(parts if len(parts) > 1 else [table, *parts])

    return [name(key) for key in study.sweep]


def coordinate_values(values: list[Any]) -> np.ndarray:
    """Numbers if all are, and otherwise text, with JSON for what is not text already."""
    if {type(value) for value in values} <= {int, float}:
        return np.array(values)
    return np.array([v if isinstance(v, str) else json.dumps(v) for v in values], object)


def _write_coordinates(file: netCDF4.Dataset, study: Study, sizes: dict[str, int]) -> list[str]:
    def coordinate(name: str, values: np.ndarray, long_name: str) -> Any:
        file.createDimension(name, len(values))
        variable = file.createVariable(name, str if values.dtype == object else values.dtype, name)
        variable[:] = values
        variable.long_name = long_name
        return variable

    axes = axis_names(study)
    for axis, (key, values) in zip(axes, study.sweep.items(), strict=True):
        variable = coordinate(axis, coordinate_values(values), key.removeprefix("scenario."))
        variable.study_key = key
        if key.endswith("_db"):
            variable.units = "dB"
    coordinate("method", coordinate_values(study.labels), "method")
    for name, size in sizes.items():
        coordinate(name, np.arange(size, dtype=np.int32), name)
    return axes


def _create(
    file: netCDF4.Dataset, name: str, leading: tuple[str, ...], dtype: np.dtype, about: Metric
) -> None:
    dimensions = leading + about.axes
    if dtype.kind == "c":
        if "complex" not in file.dimensions:
            file.createDimension("complex", 2)
        dimensions, dtype = (*dimensions, "complex"), np.finfo(dtype).dtype
    if dtype.kind == "f":
        variable = file.createVariable(name, dtype, dimensions, fill_value=np.nan)
    else:
        # A fill value would make xarray turn counts and statuses into floats.
        variable = file.createVariable(name, "i1" if dtype.kind == "b" else dtype, dimensions)
        for place in np.ndindex(variable.shape[: len(leading) - 1]):
            variable[place] = 0
    variable.setncatts({"long_name": about.long_name, "units": about.units})
    if dtype.kind == "b":
        variable.setncattr("dtype", "bool")
    if name.endswith("status"):
        variable.flag_values = np.array(list(Status), dtype)
        variable.flag_meanings = " ".join(status.name for status in Status)


def _write_attributes(file: netCDF4.Dataset, study: Study, trials: int, largest: float) -> None:
    checks = {
        label: check.meaning
        for point in study.points
        for label, task in point.tasks.items()
        if (check := task.solver.method.check)
    }
    file.setncatts(
        {
            "title": study.header.title or study.name,
            "jaxbf_format": np.int32(FORMAT_VERSION),
            "name": study.name,
            "family": study.family.name,
            "study": json.dumps({**study.resolved(), "trials": trials}),
            "seed": np.int64(study.header.seed),
            "precision": ", ".join(dict.fromkeys(point.precision for point in study.points)),
            "versions": versions(),
            "checks": json.dumps(checks),
            "largest_disagreement": np.float64(largest),
        }
    )


def versions() -> str:
    """The packages that decide the numbers."""
    return ", ".join(f"{name} {version(name)}" for name in _PACKAGES)


def version(package: str) -> str:
    """An installed package's version."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"

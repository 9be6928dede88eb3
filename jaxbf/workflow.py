"""A study from its description to its report."""

import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from jaxbf.study import description, runner
from jaxbf.study.folder import Folder
from jaxbf.study.results import open_results


def run(
    study: description.Source,
    *,
    trials: int | None = None,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    chunk: int | None = None,
    check: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Draw a study's trials, solve them by each method, and check a sample against CVXPY.

    Args:
        study: A bundled study's name, the path of a TOML file, or a dict of the same keys.
        trials: Trials at each sweep point, in place of the study's.
        seed: In place of the study's.
        out: A folder for results.nc, summary.csv, report.html and figures/. If it holds the same
            study, only missing trials are computed. Without it nothing is kept on disk.
        set: New values for dotted keys, such as {"users": 12, "methods.phase.starts": 50}.
        chunk: Trials that one kernel call takes. It changes no result beyond rounding.
        check: How many trials CVXPY solves again, in place of the study's number.
        overwrite: Whether to discard results that `out` already holds.
        progress: Whether to show progress, on standard error.

    Returns:
        The results, by sweep axes, method and trial; lazily if they are in `out`.
    """
    loaded = load(study, set or {}, trials=trials, seed=seed, check=check)
    if out is None:
        runner.validate_chunk(chunk)
        with tempfile.TemporaryDirectory() as scratch, Folder(Path(scratch)) as folder:
            runner.run(loaded, folder, chunk, overwrite, progress)
            with open_results(folder.results) as dataset:
                return dataset.load()
    path = Path(out).expanduser()
    run_into(loaded, path, chunk, overwrite, progress)
    stored = open_results(path)
    wanted = stored.isel(trial=slice(loaded.header.trials))
    wanted.set_close(stored.close)
    return wanted


def load(
    study: description.Source, changes: Mapping[str, Any], **header: int | None
) -> description.Study:
    """The study with these changes, and with any header values that are given."""
    given = {key: value for key, value in header.items() if value is not None}
    return description.load(study, (dict(changes) | given).items())


def run_into(
    study: description.Study, path: Path, chunk: int | None, overwrite: bool, progress: bool
) -> None:
    """Run or resume a study in a folder, and report on it."""
    runner.validate_chunk(chunk)
    with Folder(path) as folder:
        runner.run(study, folder, chunk, overwrite, progress)
        _write_report(folder.results)


def report(path: Path) -> Path:
    """Redraw the page of a folder or results file, with whatever a killed run left."""
    folder = Folder(path if path.is_dir() else path.parent)
    if not folder.has_checkpoint():
        open_results(path).close()  # Refuses what is no run, before anything is written there.
    with folder:
        folder.settle()
        return _write_report(folder.results if path.is_dir() else path)


def _write_report(results: Path) -> Path:
    from jaxbf.report import page  # Matplotlib is slow to import, and often not needed.

    with open_results(results) as dataset:
        return page.write(dataset, results.parent)

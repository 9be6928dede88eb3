"""Computes whatever a folder still lacks of a study."""

import contextlib
from collections.abc import Iterator

import numpy as np

from jaxbf.core.errors import InputError
from jaxbf.core.solution import Status
from jaxbf.study import compute, document, progress, results
from jaxbf.study.description import Study
from jaxbf.study.folder import Folder

_Ranges = list[tuple[int, int]]
_LEAST_BYTES_PER_ANSWER = 40
"""What one method's trial takes on disk at the least, in the checkpoint and the results."""


def validate_chunk(chunk: object) -> None:
    """Refuse a chunk size that is no count of trials."""
    if chunk is not None and not (isinstance(chunk, int | np.integer) and 1 <= chunk <= 2**24):
        raise InputError(f"chunk is {chunk!r}, but it should be a whole number from 1 to {2**24}.")


def run(study: Study, folder: Folder, chunk: int | None, overwrite: bool, shown: bool) -> None:
    """Bring the folder's results up to the study's trials. Finished work survives any stop."""
    _require_room(study, folder)
    if overwrite:
        folder.clear()
    folder.settle()
    if stored := folder.stored_study():
        _require_same(stored, study, folder)
    missing = _missing(study, folder)
    remaining = sum(stop - start for ranges in missing for start, stop in ranges)
    if not remaining:
        return
    total = len(study.points) * study.header.trials
    folder.begin(study)
    try:
        with (
            progress.show(study.name, total - remaining, total, shown) as advance,
            contextlib.closing(compute.compute(study, _jobs(study, missing, chunk))) as chunks,
        ):
            for finished in chunks:
                folder.save(finished)
                advance(finished.stop - finished.start)
    finally:
        folder.settle(study)


def _require_room(study: Study, folder: Folder) -> None:
    answers = len(study.points) * study.header.trials * len(study.labels)
    needed, free = answers * _LEAST_BYTES_PER_ANSWER, folder.free_bytes()
    if needed > free:
        raise InputError(
            f"The results need at least {needed / 1e9:.3g} GB, and {folder.path} has "
            f"{free / 1e9:.3g} GB free. Run fewer trials, or choose another folder."
        )


def _require_same(stored: Study, study: Study, folder: Folder) -> None:
    def identity(of: Study) -> dict[str, object]:
        resolved = of.resolved() | {"store": sorted(set(of.header.store))}
        order = {"the order of methods": of.labels, "the order of the sweep": list(of.sweep)}
        flat = dict(document.flatten(resolved)) | order
        return {key: flat[key] for key in flat if key not in ("title", "trials", "check")}

    old, new = identity(stored), identity(study)
    if differing := [key for key in old | new if old.get(key) != new.get(key)]:
        raise InputError(
            f"{folder.path} holds results of a different study: they differ in "
            f"{', '.join(differing[:4])}{' and more' if differing[4:] else ''}. "
            "Choose another folder with --out, or replace them with --overwrite."
        )


def _missing(study: Study, folder: Folder) -> list[_Ranges]:
    """For each point, the trials that are unsolved, or are due a check that they have not had."""
    trials, points = study.header.trials, range(len(study.points))
    if not folder.results.exists():
        return [[(0, trials)] for _ in points]
    missing = []
    with results.open_results(folder.results) as dataset:
        for point in points:
            stored = results.at_point(dataset, point).isel(method=0, trial=slice(trials))
            done = np.zeros(trials, bool)
            done[: stored.sizes["trial"]] = stored["status"].values != Status.UNSOLVED
            checked = stored["checked"][: compute.checked_trials(study, point)].values
            done[: len(checked)] &= checked
            edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
            missing.append(list(zip(edges[::2], edges[1::2], strict=True)))
    return missing


def _jobs(study: Study, missing: list[_Ranges], chunk: int | None) -> Iterator[compute.Job]:
    for point, ranges in enumerate(missing):
        if ranges:
            size = min(chunk or compute.chunk_size(study, study.points[point]), study.header.trials)
            for first, stop in ranges:
                for start in range(first, stop, size):
                    yield compute.Job(point, start, min(start + size, stop), size)

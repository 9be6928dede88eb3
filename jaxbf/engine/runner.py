"""Computes whatever a folder still lacks of a study."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Generator, Iterator

import numpy as np

from jaxbf.core.errors import InputError
from jaxbf.core.solution import has_ended
from jaxbf.engine import cluster, compute, devices, progress
from jaxbf.engine.sizing import Sizer
from jaxbf.runtime import schedule
from jaxbf.store import results, summary
from jaxbf.store.chunk import Chunk, Span
from jaxbf.store.folder import Folder
from jaxbf.study import document
from jaxbf.study.model import Study

_Engine = Callable[[list[Span]], Generator[Chunk, None, None]]
_FIRST_LOOK = 128
"""The trials after which an interval's width is first judged. Each later look doubles them."""
_LEAST_BYTES_PER_ANSWER = 40
"""What one method's trial takes on disk at the least, in the checkpoint and the results."""
_NO_NEW_STUDY = ("title", "trials", "check", "interval_width", "report")
"""Keys that may change when a run is resumed, since they change no trial's result."""


@dataclasses.dataclass(frozen=True)
class Execution:
    """How and where to run, none of which changes the results."""

    chunk: int | None = None
    device: str | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        chunk = self.chunk
        if chunk is not None and not (isinstance(chunk, int | np.integer) and 1 <= chunk <= 2**24):
            raise InputError(f"chunk is {chunk!r}, but it should be a count from 1 to {2**24:,}.")
        schedule.requested()
        if self.scheduler is None:
            devices.require(self.device)


def run(study: Study, folder: Folder, how: Execution) -> None:
    """Bring the folder's results up to the study. Finished work survives any stop."""
    with _engine(study, how) as (engine, compiling):
        if not how.overwrite:
            folder.settle()
            if stored := folder.stored_study():
                _require_same(stored, study, folder)
                _restate(stored, study, folder)
        points, overwrite = list(range(len(study.points))), how.overwrite
        for trials in _looks(study):
            part = study._replace(header=study.header.model_copy(update={"trials": trials}))
            if overwrite:
                missing = [Span(point, 0, trials) for point in points]
            else:
                missing = _missing(part, folder, points)
            if missing:
                _require_room(part, folder)
                _fill(
                    part,
                    folder,
                    engine(missing),
                    missing,
                    overwrite,
                    compiling if how.progress else None,
                )
            overwrite = False
            if trials < study.header.trials:
                points = _too_wide(part, folder, points)


@contextlib.contextmanager
def _engine(study: Study, how: Execution) -> Iterator[tuple[_Engine, progress.Watch]]:
    if how.scheduler is None:
        with contextlib.closing(Sizer(study, study.header.trials, how.chunk)) as sizer:
            builder = sizer.builder
            watch = lambda: progress.Compiling(
                builder.under_way, builder.seconds, *sizer.groups_ready()
            )
            yield functools.partial(compute.compute, study, sizer=sizer), watch
    else:
        with cluster.connect(how.scheduler) as client:
            engine = lambda spans: cluster.distribute(client, study, spans, how.chunk, how.device)
            yield engine, progress.Compiling


def _looks(study: Study) -> Iterator[int]:
    """Fixed counts of trials, so that where a point stops does not depend on the chunks."""
    trials = _FIRST_LOOK
    while study.header.interval_width and trials < study.header.trials:
        yield trials
        trials *= 2
    yield study.header.trials


def _too_wide(study: Study, folder: Folder, points: list[int]) -> list[int]:
    with results.open_results(folder.results) as dataset:
        so_far = dataset.isel(trial=slice(study.header.trials))
        widths = {n: summary.widest_interval(results.at_point(so_far, n)) for n in points}
    return [point for point in points if not widths[point] <= (study.header.interval_width or 0)]


def _fill(
    study: Study,
    folder: Folder,
    chunks: Generator[Chunk, None, None],
    missing: list[Span],
    overwrite: bool,
    watch: progress.Watch | None,
) -> None:
    remaining = sum(span.stop - span.start for span in missing)
    total = len({span.point for span in missing}) * study.header.trials
    begun = False
    try:
        with (
            progress.show(study.name, total - remaining, total, watch) as advance,
            contextlib.closing(chunks),
        ):
            for chunk in chunks:
                # Old results go only once the new study has shown that it runs.
                if not begun:
                    folder.begin(study, overwrite)
                    begun = True
                folder.save(chunk)
                advance(chunk.stop - chunk.start)
    finally:
        if begun:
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
        return {key: flat[key] for key in flat if key.partition(".")[0] not in _NO_NEW_STUDY}

    old, new = identity(stored), identity(study)
    if differing := [key for key in old | new if old.get(key) != new.get(key)]:
        raise InputError(
            f"{folder.path} holds results of a different study: they differ in "
            f"{', '.join(differing[:4])}{' and more' if differing[4:] else ''}. "
            "Choose another folder with --out, or replace them with --overwrite."
        )


def _restate(stored: Study, study: Study, folder: Folder) -> None:
    """Store a new title or choice of figures, which no new trial might otherwise bring."""
    header = study.header.model_copy(
        update={n: getattr(stored.header, n) for n in ("trials", "check")}
    )
    if header != stored.header:
        folder.rewrite(study._replace(header=header))


def _missing(study: Study, folder: Folder, points: list[int]) -> list[Span]:
    """The trials that are unsolved, or are due a check that they have not had."""
    trials = study.header.trials
    if not folder.results.exists():
        return [Span(point, 0, trials) for point in points]
    missing = []
    with results.open_results(folder.results) as dataset:
        for point in points:
            stored = results.at_point(dataset, point).isel(method=0, trial=slice(trials))
            done = np.zeros(trials, bool)
            done[: stored.sizes["trial"]] = has_ended(stored["status"].values)
            checked = stored["checked"][: compute.checked_trials(study, point)].values
            done[: len(checked)] &= checked
            edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).reshape(-1, 2)
            missing += [Span(point, start, stop) for start, stop in edges.tolist()]
    return missing

"""Turns ranges of trials into chunks: kernels on worker threads, CVXPY on the calling one."""

import collections
import itertools
import math
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbf.core import random, tiles
from jaxbf.core.batching import cast_settings
from jaxbf.core.solution import Status
from jaxbf.study import kernels
from jaxbf.study.chunk import Chunk
from jaxbf.study.description import BOUND, Point, Study, Task
from jaxbf.study.family import Columns

_UNCONVERGED = (Status.INACCURATE, Status.MAX_ITERATIONS, Status.NUMERICAL_ERROR)


class Job(NamedTuple):
    """Trials `start` to `stop` of one point, padded to the `size` that its programs take."""

    point: int
    start: int
    stop: int
    size: int


class _Launched(NamedTuple):
    job: Job
    draws: Any
    described: Columns
    keys: dict[str, jax.Array]
    solving: dict[str, Future]


def draw_bytes(study: Study, point: Point) -> int:
    """The size of one trial's draw."""
    with jax.enable_x64(True):
        keys = jax.ShapeDtypeStruct((1, 2), np.uint32)
        draws = jax.eval_shape(lambda k: kernels.draw(study.family, point.scenario, k)[0], keys)
    return tiles.bytes_per_trial(draws)


def chunk_size(study: Study, point: Point) -> int:
    """A size that suits the device and divides the trials evenly."""
    trials = study.header.trials
    largest = tiles.block(trials, draw_bytes(study, point))
    return math.ceil(trials / math.ceil(trials / largest))


def checked_trials(study: Study, point: int) -> int:
    """How many of a point's first trials CVXPY checks. The sample is spread over the sweep."""
    sample, points = study.header.check, len(study.points)
    return (point + 1) * sample // points - point * sample // points


def compute(study: Study, jobs: Iterable[Job]) -> Generator[Chunk, None, None]:
    """The jobs' chunks, in order. Later ones are computed while the caller stores this one."""
    devices = tiles.workers()
    pool = ThreadPoolExecutor(len(devices))
    launched: collections.deque[_Launched] = collections.deque()
    try:
        for job, device in zip(jobs, itertools.cycle(devices)):
            launched.append(_launch(study, job, device, pool))
            if len(launched) > 2 * len(devices):
                yield _finish(study, launched.popleft())
        while launched:
            yield _finish(study, launched.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _launch(study: Study, job: Job, device: jax.Device, pool: ThreadPoolExecutor) -> _Launched:
    point, seed = study.points[job.point], study.header.seed
    with jax.enable_x64(True):
        indices = np.arange(job.start, job.start + job.size, dtype=np.uint32)
        trials = jax.device_put(indices, device)
        scenario_keys = kernels.trial_keys(seed, "scenario", trials)
        draws, described = kernels.draw(study.family, point.scenario, scenario_keys)
        keys = {
            label: kernels.trial_keys(seed, f"method {task.method}", trials)
            for label, task in point.tasks.items()
        }

    def solve(label: str) -> tuple[Any, Columns]:
        task = point.tasks[label]
        with jax.enable_x64(True):  # The mode belongs to a thread.
            found = kernels.solve(task.solver, task.options, point.precision, draws, keys[label])
            return jax.block_until_ready(found)

    # A future for each method lets different methods compile side by side.
    fast = [label for label, task in point.tasks.items() if not task.solver.on_host]
    return _Launched(job, draws, described, keys, {n: pool.submit(solve, n) for n in fast})


def _finish(study: Study, launched: _Launched) -> Chunk:
    job, point = launched.job, study.points[launched.job.point]
    checked = np.arange(job.start, job.stop) < checked_trials(study, job.point)

    def kept(columns: Columns) -> Columns:
        variables = study.family.variables
        unwanted = {name for name in variables if variables[name].optional}
        unwanted -= set(study.header.store)
        return {n: np.array(c)[: len(checked)] for n, c in columns.items() if n not in unwanted}

    tasks = {}
    with jax.enable_x64(True):
        for label, task in point.tasks.items():
            trials = _HostTrials(task, point.precision, launched.draws, launched.keys[label])
            if task.solver.on_host:
                answers, columns = trials.solve(len(checked))
            else:
                answers, columns = launched.solving[label].result()
            tasks[label] = trials.review(answers, kept(columns), checked, study.header.fallback)
    by_trial = {**kept(launched.described), "checked": checked}
    for name, column in tasks.pop(BOUND, {}).items():
        by_trial[name if name in study.family.variables else f"{BOUND}_{name}"] = column
    return Chunk(job.point, job.start, by_trial, _stack(tasks.values()))


def _stack(trees: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


def _row(tree: Any, trial: int) -> Any:
    return jax.tree.map(lambda array: np.asarray(array)[trial], tree)


class _HostTrials(NamedTuple):
    """One method's trials in a chunk, for the work that CVXPY does one trial at a time."""

    task: Task
    precision: str
    draws: Any
    keys: jax.Array

    def arguments(self, trial: int) -> tuple[Any, Any, jax.Array]:
        """CVXPY works in double precision, but on the numbers that the fast method was given."""
        given = kernels.cast_draw(_row(self.draws, trial), kernels.REAL_TYPES[self.precision])
        double = kernels.REAL_TYPES["double"]
        key = random.from_words(_row(self.keys, trial))
        return cast_settings(self.task.options, double), kernels.cast_draw(given, double), key

    def score(self, trial: int, answer: Any) -> Columns:
        """The columns of one answer."""
        return kernels.score(self.task.solver, _row(self.draws, trial), answer)

    def solve(self, count: int) -> tuple[Any, Columns]:
        """The answers and columns of a method that is itself CVXPY."""
        answers = [self.task.solver.solve(*self.arguments(trial)) for trial in range(count)]
        return _stack(answers), _stack(itertools.starmap(self.score, enumerate(answers)))

    def review(
        self, answers: Any, columns: Columns, checked: np.ndarray, fall_back: bool
    ) -> Columns:
        """Replace unconverged answers, and check the sample's fast ones."""
        solver, status = self.task.solver, columns["status"].copy()
        replaced, errors = np.zeros(len(status), bool), np.full(len(status), np.nan, np.float32)

        def fast(trial: int) -> Any:
            return kernels.cast_draw(_row(answers, trial), kernels.REAL_TYPES["double"])

        if fall_back and solver.fallback:
            for trial in np.flatnonzero(np.isin(status, _UNCONVERGED)).tolist():
                second = solver.fallback(*self.arguments(trial), fast(trial))
                # An unconverged answer is still valid, so only a better status displaces it.
                if second.status < status[trial] or second.status == Status.INFEASIBLE:
                    replaced[trial] = True
                    for name, value in self.score(trial, second).items():
                        if name in columns:
                            columns[name][trial] = value
        if solver.check:
            for trial in np.flatnonzero(
                checked & ~replaced & (status < Status.INFEASIBLE)
            ).tolist():
                errors[trial] = solver.check.disagreement(*self.arguments(trial), fast(trial))
        return {**columns, "fallback": replaced, "check_error": errors}

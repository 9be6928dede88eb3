"""Runs one solver on each device, against CVXPY and against the clock."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbf.core.solution import Status
from jaxbf.engine import compute, devices, kernels, review
from jaxbf.engine.layout import Layout
from jaxbf.engine.sizing import LONG_STUDY, Sizer
from jaxbf.runtime import blas, workers
from jaxbf.runtime.workers import Team
from jaxbf.store.chunk import Span
from jaxbf.study.description import Study

TOLERANCE = 1e-4
"""The loosest that any method promises, in double precision."""

_LONG_ENOUGH_SECONDS = 1.0
"""Beside a call this long, the extra cost of a first one does not show."""


class Finding(NamedTuple):
    """One solver's accuracy: the worst over the devices."""

    solved: float
    disagreement: float

    @property
    def passed(self) -> bool:
        """Whether CVXPY agrees. A comparison that could not be made is no pass."""
        return self.disagreement <= TOLERANCE


class Speed(NamedTuple):
    """Of solving and scoring, with every worker busy."""

    chunk: int
    workers: int
    seconds: float

    @property
    def each(self) -> float:
        """Trials a second on one device, or on one core of a CPU."""
        return self.chunk / self.seconds

    @property
    def total(self) -> float:
        """Trials a second on all of them."""
        return self.workers * self.each


Runs = dict[Team, compute.Computed]


def compiled(study: Study, chunk: int | None = None) -> Sizer:
    """Compile for this chunk, or else for a long study's. This is safe on several threads."""
    sizer = Sizer(study, LONG_STUDY, chunk)
    sizer.layout(0)
    return sizer


def run(study: Study, label: str, sizer: Sizer) -> tuple[Runs, Speed]:
    """Time the same chunk on every worker at once. Nothing else may be running."""
    while True:
        layout = sizer.layout(0)
        try:
            return _timed(study, label, layout, sizer.teams)
        except Exception as error:
            if not workers.is_out_of_memory(error):
                raise
            sizer.shrink(0, layout)


def examine(study: Study, label: str, runs: Runs) -> Finding:
    """Check each device's first trial."""
    point = study.points[0]
    solved, errors = [], []
    with jax.enable_x64(True), devices.on_host():
        for team, computed in runs.items():
            answers, columns = computed.solved[label]
            trials = review.Trials(
                point.tasks[label], point.precision, computed.draws, computed.keys[label]
            )
            for number, status in enumerate(np.split(np.asarray(columns["status"]), len(team))):
                own = trials._replace(first=number * len(status))
                found = own.review(answers, {"status": status[:1]}, np.ones(1, bool), False)
                errors.append(found["check_error"][0])
                solved.append(np.mean(status == Status.SOLVED))
    return Finding(min(solved), np.max(errors))


def _timed(study: Study, label: str, layout: Layout, teams: list[Team]) -> tuple[Runs, Speed]:
    point, spans = study.points[0], [Span(0, 0, layout.length)]
    with blas.single_threaded(), jax.enable_x64(True), ThreadPoolExecutor(len(teams)) as pool:
        runs = {team: compute.draw(study, compute.Call(spans, layout, team)) for team in set(teams)}
        jax.block_until_ready(list(runs.values()))

        @workers.with_context
        def solve(team: Team) -> Any:
            draws, _, keys, _ = runs[team]
            program = kernels.solving(point.tasks[label], point.precision, draws, keys[label])
            return jax.block_until_ready(program())

        for _ in ("first call", "warm call"):
            start = time.perf_counter()
            answers = list(pool.map(solve, teams))
            if (seconds := time.perf_counter() - start) > _LONG_ENOUGH_SECONDS:
                break
    for team, solved in zip(teams, answers, strict=True):
        runs[team].solved[label] = solved
    return runs, Speed(layout.trials, sum(map(len, teams)), seconds)

"""Runs one solver on each device, against CVXPY and against the clock."""

import time
from typing import NamedTuple

import jax
import numpy as np

from jaxbf.core import tiles
from jaxbf.core.solution import Status
from jaxbf.study import compute, kernels, review
from jaxbf.study.chunk import Span
from jaxbf.study.description import Study

TOLERANCE = 1e-4
"""The loosest that any method promises, in double precision."""


class Finding(NamedTuple):
    """One solver's figures: the worst over the devices, and the throughput of one worker."""

    solved: float
    disagreement: float
    trials_per_second: float

    @property
    def passed(self) -> bool:
        """Whether CVXPY agrees. A comparison that could not be made is no pass."""
        return self.disagreement <= TOLERANCE


def run_on_devices(study: Study) -> dict[jax.Device, compute.Computed]:
    """The study's trials on every device. This compiles, and is safe on several threads."""
    trials = study.header.trials
    devices = dict.fromkeys(tiles.workers())
    return {d: compute.run_kernels(study, Span(0, 0, trials), trials, d) for d in devices}


def examine(study: Study, label: str, runs: dict[jax.Device, compute.Computed]) -> Finding:
    """Check each device's first trial, and time a second call of the solver."""
    point = study.points[0]
    task, first = point.tasks[label], np.arange(study.header.trials) == 0
    solved, errors = [], []
    with jax.enable_x64(True):
        for computed in runs.values():
            answers, columns = jax.device_get(computed.solved[label])
            trials = review.Trials(task, point.precision, computed.draws, computed.keys[label])
            errors.append(trials.review(answers, columns, first, False)["check_error"][0])
            solved.append(np.mean(columns["status"] == Status.SOLVED))
        program = kernels.solving(task, point.precision, computed.draws, computed.keys[label])
        start = time.perf_counter()
        jax.block_until_ready(program())
    return Finding(min(solved), np.max(errors), len(first) / (time.perf_counter() - start))

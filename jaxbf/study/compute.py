"""Turns spans of trials into chunks, on this machine's cores or accelerators."""

import collections
import functools
import itertools
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbf.core import blas, tiles
from jaxbf.study import devices, kernels, review
from jaxbf.study.chunk import Chunk, Span
from jaxbf.study.description import BOUND, Study
from jaxbf.study.family import Columns
from jaxbf.study.sizing import Sizer


class Computed(NamedTuple):
    """What the kernels leave on a device. Tasks are by label."""

    draws: Any
    described: Columns
    keys: dict[str, jax.Array]
    solved: dict[str, tuple[Any, Columns]]


def checked_trials(study: Study, point: int) -> int:
    """How many of a point's first trials CVXPY checks. The sample is spread over the sweep."""
    sample, points = study.header.check, len(study.points)
    return (point + 1) * sample // points - point * sample // points


def compute(study: Study, spans: Iterable[Span], sizer: Sizer) -> Generator[Chunk, None, None]:
    """The spans' chunks. Later ones are computed while the caller stores this one."""
    workers = tiles.workers()
    pools = itertools.cycle(threads := [(d, ThreadPoolExecutor(1)) for d in workers])
    waiting = collections.deque(spans)
    running: collections.deque[tuple[Span, int, jax.Device, Future]] = collections.deque()
    # A timed chunk runs alone, or its seconds would include the next point's compilation.
    at_once = 1 if "seconds" in study.header.store else 2 * len(workers)
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                size = sizer.size(study.points[waiting[0].point])
                span, *rest = waiting.popleft().cut(size)
                waiting.extendleft(rest)
                device, pool = next(pools)
                work = pool.submit(run_kernels, study, span, size, device)
                running.append((span, size, device, work))
            span, size, device, work = running.popleft()
            try:
                computed = work.result()
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if not devices.is_out_of_memory(error):
                    raise
                sizer.shrink(study.points[span.point], size)
                waiting.appendleft(span)
            else:
                yield _to_chunk(study, span, computed)._replace(device=device.device_kind)
    finally:
        for _, pool in threads:
            pool.shutdown(wait=False, cancel_futures=True)


def run_kernels(study: Study, span: Span, size: int, device: jax.Device) -> Computed:
    """Draw, solve and score a span, padded to `size`, without leaving the device."""
    point = study.points[span.point]
    with blas.single_threaded(), jax.enable_x64(True):  # The mode belongs to a thread.
        trials = jax.device_put(np.arange(span.start, span.start + size, dtype=np.uint32), device)
        draws, described = kernels.drawing(study, point, kernels.scenario_keys(study, trials))()
        keys = {n: kernels.method_keys(study, task, trials) for n, task in point.tasks.items()}
        solved = {
            label: _run(study, kernels.solving(task, point.precision, draws, keys[label]))
            for label, task in point.tasks.items()
            if not task.solver.on_host
        }
        return jax.block_until_ready(Computed(draws, described, keys, solved))


def _run(study: Study, solve: Any) -> tuple[Any, Columns]:
    """A study that stores `seconds` solves twice, so that no compilation is timed."""
    answers, columns = solve()
    if "seconds" not in study.header.store:
        return answers, columns
    trials = len(jax.block_until_ready(columns)["status"])
    start = time.perf_counter()
    jax.block_until_ready(solve())
    return answers, columns | {"seconds": np.full(trials, (time.perf_counter() - start) / trials)}


def _to_chunk(study: Study, span: Span, computed: Computed) -> Chunk:
    point, variables = study.points[span.point], study.family.variables
    checked = np.arange(span.start, span.stop) < checked_trials(study, span.point)
    unwanted = {name for name in variables if variables[name].optional} - set(study.header.store)

    def kept(columns: Columns) -> Columns:
        return {n: np.array(c)[: len(checked)] for n, c in columns.items() if n not in unwanted}

    tasks = {}
    with review.alone, jax.enable_x64(True):
        for label, task in point.tasks.items():
            trials = review.Trials(task, point.precision, computed.draws, computed.keys[label])
            on_host = functools.partial(trials.solve, len(checked))
            answers, columns = computed.solved.get(label) or _run(study, on_host)
            tasks[label] = trials.review(answers, kept(columns), checked, study.header.fallback)
    by_trial = {**kept(computed.described), "checked": checked}
    for name, column in tasks.pop(BOUND, {}).items():
        by_trial[name if name in variables else f"{BOUND}_{name}"] = column
    return Chunk(span.point, span.start, by_trial, review.stack(tasks.values()))

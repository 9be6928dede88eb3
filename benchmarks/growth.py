"""How the time for a trial grows with the elements, and falls with the size of the batch."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jaxbf
from benchmarks import batched_conic, harness, max_min, receive
from benchmarks.harness import Timing, duration, measure, on_every_core, print_table, times
from benchmarks.nonconvex_problems import gaussian, random_balls, random_signals
from benchmarks.receive_accuracy import solve
from benchmarks.receive_problems import Problems, draw

ELEMENTS = (4, 8, 16, 32, 64, 128)
BATCHES = (1, 10, 100, 1000, 10_000, 100_000)
USERS = 8
KERNELS = {
    "Max-min bound, N users": lambda rng, trials, size: functools.partial(
        jaxbf.max_min_bound, gaussian(rng, trials, size, size)
    ),
    f"Max-min `phase`, {USERS} users": lambda rng, trials, size: functools.partial(
        jaxbf.max_min_snr, gaussian(rng, trials, USERS, size), method="phase"
    ),
    f"Max-min `auto`, {USERS} users": lambda rng, trials, size: functools.partial(
        jaxbf.max_min_snr, gaussian(rng, trials, USERS, size)
    ),
    "`worst_case`": lambda _, trials, size: functools.partial(
        solve, draw(0, trials, size, 40, 3 * size), True, "auto"
    ),
    "`rmvb`": lambda _, trials, size: functools.partial(
        solve, draw(0, trials, size, 40, 3 * size), False, "auto"
    ),
    "`multi_ball`": lambda rng, trials, size: functools.partial(
        jaxbf.multi_ball, *random_balls(rng, trials, size, 5, 0.2), starts=1
    ),
    "`general_rank`": lambda rng, trials, size: functools.partial(
        jaxbf.general_rank, *random_signals(rng, trials, size)
    ),
}
"""Each draws problems of so many elements, and gives the call that solves them."""


@functools.cache
def timed(kernel: str, elements: int) -> tuple[Any, Timing]:
    """A kernel's answers and time, on a batch that fills every core."""
    trials = min(2**19 // elements**2, 4096) * max(1, harness.CORES // 2)
    return measure(KERNELS[kernel](np.random.default_rng(0), trials, elements), trials)


def _by_elements(kernel: str) -> list[str]:
    answers, timings = zip(*(timed(kernel, size) for size in ELEMENTS), strict=True)
    walls = np.array([timing.wall for timing in timings])
    solved = min((answer.status == jaxbf.Status.SOLVED).mean() for answer in answers)
    return [kernel, *map(duration, walls), times((walls[1:] / walls[:-1]).max()), f"{solved:.1%}"]


def _by_batch(
    name: str, ours: Callable[[int], Callable], peers: dict[str, tuple[Callable, int]]
) -> Iterator[list[str]]:
    """A peer gives its timing for so many trials, up to a count past which it gains nothing."""
    walls = np.array([measure(ours(trials), trials)[1].wall for trials in BATCHES])
    yield [name, *map(duration, walls), ""]
    for peer, (timing, most) in peers.items():
        theirs = np.array([*map(functools.cache(timing), np.minimum(BATCHES, most))])[:, 0]
        wins = np.array(BATCHES)[theirs < walls]
        yield [f"– {peer}", *map(duration, theirs), f"{wins.max():,}" if wins.size else "never"]


def _shared(solver: Callable, *batches: np.ndarray) -> Timing:
    """One trial cannot be shared among the cores."""
    if len(batches[0]) >= harness.CORES:
        return on_every_core(solver, *batches)[1]
    result, timing = measure(functools.partial(solver, *batches), len(batches[0]))
    return Timing(result[1]) if isinstance(result, tuple) and result[1] else timing


def _batch_rows() -> Iterator[list[str]]:
    problems: Problems = draw(0, BATCHES[-1], receive.ELEMENTS, receive.MOST_DB, receive.SNAPSHOTS)
    channels = gaussian(np.random.default_rng(0), BATCHES[-1], max_min.USERS, max_min.ANTENNAS)
    cvxpy = functools.partial(receive.by_cvxpy, True, False)
    yield from _by_batch(
        "`worst_case`",
        lambda n: functools.partial(solve, problems.first(n), True, "auto"),
        {
            "NumPy": (lambda n: _shared(receive.worst_case_by_numpy, *problems.first(n)), 10_000),
            "Moreau": (
                lambda n: measure(batched_conic.worst_case_weights(problems.first(n)), n)[1],
                1000,
            ),
            "CVXPY": (lambda n: _shared(cvxpy, *problems.first(n)), 100),
        },
    )
    yield from _by_batch(
        "Max-min bound",
        lambda n: functools.partial(jaxbf.max_min_bound, channels[:n]),
        {
            "Moreau": (lambda n: measure(batched_conic.max_min_bounds(channels[:n]), n)[1], 100),
            "Clarabel alone": (lambda n: _shared(max_min.clarabel_bounds, channels[:n]), 100),
        },
    )


def main() -> None:
    """Print both tables in Markdown."""
    headings = ["Elements, N", *map(str, ELEMENTS), "Steepest doubling", "Least solved"]
    print_table(headings, map(_by_elements, KERNELS))
    print_table(["Trials", *(f"{n:,}" for n in BATCHES), "Peer wins up to"], _batch_rows())

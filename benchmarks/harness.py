"""Timing and tables that the benchmarks share."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax

from jaxbf.core import tiles


class Timing(NamedTuple):
    """Seconds for each trial, once warm."""

    wall: float
    cpu: float
    """Summed over threads, so that a ratio of these gains nothing from using more cores."""
    warm_up: float = 0.0
    """What the first call took beyond the others, in all: mostly compilation."""


class Row(NamedTuple):
    """One comparison. Each quality is a short text, with the mean and the worst trial."""

    work: str
    ours: Timing
    peer_name: str
    peer: Timing
    target: float | None
    our_quality: str
    peer_quality: str


def measure(call: Callable[[], Any], trials: int, repeats: int = 5) -> tuple[Any, Timing]:
    """The result of `call`, and its median time after a first call that warms it up."""
    walls, cpus = [], []
    for _ in range(repeats + 1):
        wall, cpu = time.perf_counter(), time.process_time()
        result = jax.block_until_ready(call())
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    wall, cpu = statistics.median(walls[1:]), statistics.median(cpus[1:])
    return result, Timing(wall / trials, cpu / trials, max(0.0, walls[0] - wall))


def print_table(rows: Iterable[Row]) -> None:
    """Print rows in Markdown as they come, under a line that names the hardware."""
    print(
        f"{len(tiles.workers())} x {jax.devices()[0].device_kind} ({platform.machine()}), "
        f"Python {platform.python_version()}, JAX {jax.__version__}\n\n"
        "| Work | jaxbf | Peer | Ratio | By CPU time | Target | Our quality | Peer's | Compile |\n"
        "|---|--:|---|--:|--:|--:|---|---|--:|"
    )
    for row in rows:
        ratio = row.peer.wall / row.ours.wall
        missed = ", missed" if row.target and ratio < row.target else ""
        cells = (
            row.work,
            _duration(row.ours.wall),
            f"{row.peer_name}, {_duration(row.peer.wall)}",
            f"**{_times(ratio)}**",
            _times(row.peer.cpu / row.ours.cpu),
            f"{row.target:,g}x{missed}" if row.target else "",
            row.our_quality,
            row.peer_quality,
            f"{row.ours.warm_up:.0f} s",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}x"


def _duration(seconds: float) -> str:
    size, unit = next(u for u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")) if seconds >= u[0])
    return f"{seconds / size:.3g} {unit}" if size else f"{seconds * 1e9:.0f} ns"

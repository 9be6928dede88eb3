"""How much work goes side by side on each backend. The only place that decides it.

A CPU is fastest on a few trials that stay in its cache; a GPU wants them all at once.
"""

import math
import os
from typing import Any

import jax

from jaxbf.core import schedule

_CPU_TILE_BYTES = 2**19
_LEAST_IN_A_CPU_TILE = 64
_CPU_BLOCK_BYTES = 2**22
_MOST_IN_A_CPU_BLOCK = 1024
_ACCELERATOR_BLOCK_BYTES = 2**24
_MOST_CPU_BLOCKS_IN_A_CHUNK = 24
_MOST_IN_A_CPU_CHUNK = 8192


def workers() -> list[jax.Device]:
    """The device of each worker thread: a thread for each device, or each core of a lone CPU."""
    devices = jax.local_devices()
    if not schedule.for_cpu() or len(devices) > 1:
        return devices
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Threads share one CPU device, and so one compiled program.
    return devices * (cores or 1)


def bytes_per_trial(tree: Any, batch_axes: int = 1) -> int:
    """The size of one trial's share of some batched arrays."""
    leaves = jax.tree.leaves(tree)
    return max(1, sum(math.prod(x.shape[batch_axes:]) * x.dtype.itemsize for x in leaves))


def block(trials: int, trial_bytes: int, shares: int = 1) -> int:
    """How many trials one kernel call takes, when `shares` workers divide them.

    Always a power of two, so that batches of many sizes reuse a few compiled programs.
    """
    if schedule.for_cpu():
        room = min(_CPU_BLOCK_BYTES // trial_bytes, _MOST_IN_A_CPU_BLOCK)
    else:
        room = _ACCELERATOR_BLOCK_BYTES // max(trial_bytes, 512)
    fitting = 1 << max(0, room.bit_length() - 1)
    needed = 1 << max(0, math.ceil(trials / shares) - 1).bit_length()
    return min(fitting, needed)


def tile(trials: int, trial_bytes: int) -> int:
    """How many of a block's trials go side by side, if all take about the same work.

    Kernels that queue their trials for lanes do better on whole blocks, which keep the lanes full.
    """
    size = block(trials, trial_bytes)
    if not schedule.for_cpu():
        return size
    room = max(_CPU_TILE_BYTES // trial_bytes, _LEAST_IN_A_CPU_TILE)
    return min(size, 1 << (room.bit_length() - 1))


def chunk(trials: int, trial_bytes: int) -> int:
    """How many trials of a study a worker takes at once.

    A CPU's block is so small that Python's work for each would show, so a long study takes several.
    """
    shares = len(workers())
    size = block(trials, trial_bytes, shares)
    if not schedule.for_cpu():
        return size
    most = min(trials // (shares * 8), _MOST_IN_A_CPU_CHUNK)
    return size * max(1, min(_MOST_CPU_BLOCKS_IN_A_CHUNK, most // size))

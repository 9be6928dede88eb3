"""Spreads a library call's trials over the cores and devices, in blocks that fit."""

import contextlib
import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbf.core.precision import is_traced
from jaxbf.runtime import blas, blocks, schedule, tiles, workers
from jaxbf.runtime.workers import Team


def spread(kernel: Callable[..., Any], settings: Any, arrays: dict[str, Any], xp: Any) -> Any:
    """Map a kernel over concrete arrays, and give its results as arrays of the module `xp`.

    Arrays that are committed to devices are solved on those, and the results go to the first.
    """
    pinned = [x for x in arrays.values() if isinstance(x, jax.Array) and x.committed]
    holders = sorted({device for x in pinned for device in x.devices()}, key=lambda d: d.id)
    if holders:
        holders = [device for device in holders if device.platform == holders[0].platform]
    with jax.default_device(holders[0]) if holders else contextlib.nullcontext():
        devices = holders or workers.local_devices()
        teams = workers.teams(devices if _is_large(arrays, len(devices)) else devices[:1])
        gathered = xp is np or len({device for team in teams for device in team}) > 1
        size = _block(kernel, settings, arrays, teams)
        while True:
            try:
                results = _run(kernel, settings, arrays, teams, size, bool(holders), gathered)
                break
            except Exception as error:
                if not workers.is_out_of_memory(error):
                    raise
                if size == 1:
                    raise workers.no_room() from error
                size //= 2

    trials = blocks.length(arrays)
    # Constant inputs still give tracers inside a caller's jit.
    if is_traced(results) or not gathered:
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[:trials], *results)
    whole = jax.tree.map(lambda *parts: np.concatenate(parts)[:trials], *results)
    return whole if xp is np else jax.device_put(whole, holders[0] if holders else None)


def _is_large(arrays: dict[str, Any], devices: int) -> bool:
    trials = blocks.length(arrays)
    if schedule.for_cpu():
        return trials > tiles.cpu_block(trials, tiles.bytes_per_trial(arrays))
    return trials >= devices * tiles.LEAST_FOR_ANOTHER_GPU


def _block(kernel: Callable, settings: Any, arrays: dict[str, Any], teams: list[Team]) -> int:
    """How many trials a device takes at once."""
    trials, shares = blocks.length(arrays), sum(map(len, teams))
    if schedule.for_cpu():
        return tiles.cpu_block(trials, tiles.bytes_per_trial(arrays), shares)
    wanted = tiles.gpu_block(trials, tiles.MOST_ON_A_GPU, shares)
    room = blocks.gpu_room(kernel, settings, arrays, wanted, workers.memory_each(teams))
    return wanted if wanted <= room else tiles.gpu_block(trials, room, shares)


def _run(
    kernel: Callable,
    settings: Any,
    arrays: dict[str, Any],
    teams: list[Team],
    size: int,
    committed: bool,
    gathered: bool,
) -> list[Any]:
    """Each block's results, `gathered` on the host or else left on the one device."""
    trials, placed = blocks.length(arrays), committed or len(set(teams)) > 1

    def run_block(team: Team, start: int) -> Any:
        stop = start + size * len(team)
        rows = slice(start, stop) if stop <= trials else np.arange(start, stop) % trials
        block = jax.tree.map(lambda x: x[rows], arrays)
        if placed or len(team) > 1:
            block = jax.device_put(block, workers.sharding(team))
        result = blocks.map_chunk(team if len(team) > 1 else None, kernel, settings, block)
        if gathered and not is_traced(result):
            return jax.tree.map(np.asarray, result)
        return jax.block_until_ready(result)

    if trials <= size:
        return [run_block(teams[0], 0)]
    turns = teams * math.ceil(trials / (size * sum(map(len, teams))))
    starts = itertools.accumulate((size * len(team) for team in turns), initial=0)
    # A CPU's spare thread prepares a block while the others compute.
    with blas.single_threaded(), ThreadPoolExecutor(len(teams) + schedule.for_cpu()) as pool:
        needed = itertools.takewhile(lambda start: start < trials, starts)
        return list(pool.map(workers.with_context(run_block), turns, needed))

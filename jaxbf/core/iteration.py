"""A while loop whose batch does not wait for its slowest member."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxbf.core import schedule, tiles
from jaxbf.core.folding import per_trial

Data = TypeVar("Data")
State = TypeVar("State")

_CPU_LANES = 32
_CPU_LANE_BYTES = 2**17
_STEPS_BETWEEN_REFILLS = 4


def iterate(
    step: Callable[[Data, State], State],
    finished: Callable[[Data, State], Array],
    data: Data,
    state: State,
    *,
    most_cpu_lanes: int | None = None,
) -> State:
    """Apply `step` until `finished`, for one job.

    Under `vmap`, a plain while loop steps every job for as long as the slowest needs. Here the
    jobs queue for a few lanes, and a lane that finishes takes the next job. No job's result
    depends on another's. `step` and `finished` must get all their arrays through `data`, and
    should be module-level functions, which are traced only once. Give a costly step a small
    `most_cpu_lanes`: it gains nothing from vector instructions, and idle lanes cost as much.
    """
    return _looper(step, finished, most_cpu_lanes)(data, state)


@functools.cache
def _looper(step: Callable, finished: Callable, most_cpu_lanes: int | None) -> Callable:
    step_all, finished_all = jax.jit(jax.vmap(step)), jax.vmap(finished)

    def advance(data: Any, state: Any, idle: Array, most: int | None) -> tuple[Any, Array]:
        def busy(carry: tuple[Any, Array, Array]) -> Array:
            _, done, count = carry
            return ~done.all() if most is None else ~done.all() & (count < most)

        def step_unfinished(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            old, done, count = carry
            new = jax.vmap(select)(done, old, step_all(data, old))
            return new, done | finished_all(data, new), count + 1

        return lax.while_loop(busy, step_unfinished, (state, idle, jnp.int32(0)))[:2]

    def run(data: Any, state: Any) -> Any:
        done = finished_all(data, state)
        jobs = len(done)
        room = max(2, _CPU_LANE_BYTES // tiles.bytes_per_trial((data, state)))
        lanes = min(jobs, most_cpu_lanes or _CPU_LANES, room) if schedule.for_cpu() else jobs
        if lanes == jobs:
            return advance(data, state, done, None)[0]
        # The index `jobs` marks an empty lane: its reads are clipped and its writes dropped.
        queue = jnp.sort(jnp.where(done, jobs, jnp.arange(jobs, dtype=jnp.int32)))

        def next_jobs(places: Array) -> Array:
            return queue.at[places].get(mode="fill", fill_value=jobs)

        def run_and_refill(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            states, held, issued = carry
            given, old = jax.tree.map(lambda x: x.at[held].get(mode="clip"), (data, states))
            stepped, free = advance(given, old, held == jobs, _STEPS_BETWEEN_REFILLS)
            states = jax.tree.map(lambda x, new: x.at[held].set(new, mode="drop"), states, stepped)
            places = issued + jnp.cumsum(free, dtype=jnp.int32)
            return states, jnp.where(free, next_jobs(places - 1), held), places[-1]

        start = (state, queue[:lanes], jnp.int32(lanes))
        return lax.while_loop(lambda carry: (carry[1] < jobs).any(), run_and_refill, start)[0]

    return per_trial(run)


def select(condition: Array, then: State, otherwise: State) -> State:
    """`jnp.where` over whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)

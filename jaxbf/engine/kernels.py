"""The compiled programs of a study. Call them in JAX's 64-bit mode.

Drawing and each method are separate programs, so one is recompiled only when its own array
shapes change. Scenarios are drawn and scored in double precision, whatever the solvers use, so
that the two precisions meet the same trials.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxbf.core.precision import complex_dtype
from jaxbf.engine.sweep import SCENARIO, Shared, varied
from jaxbf.families import scorer
from jaxbf.families.solver import Columns, Solver
from jaxbf.numerics import random
from jaxbf.runtime import schedule, workers
from jaxbf.runtime.batching import cast_settings
from jaxbf.runtime.blocks import Batched, map_chunk, map_sized
from jaxbf.study.model import Point, Study, Task
from jaxbf.study.own import FINGERPRINT

REAL_TYPES: dict[str, np.dtype] = {"double": np.dtype("f8"), "single": np.dtype("f4")}


class Program(NamedTuple):
    """A kernel for one trial, with its arguments for a chunk."""

    kernel: Callable
    settings: Any
    trials: dict[str, Any]

    def __call__(self) -> Any:
        """Run it, on the devices that hold `trials`."""
        with schedule.pinned():
            return map_chunk.whole(workers.team_of(self.trials["key"]), *self)

    def trace(self) -> Any:
        """The program that a call would compile, for JAX's ahead-of-time tools."""
        with schedule.pinned():
            return map_chunk.whole.trace(workers.team_of(self.trials["key"]), *self)


def scenario_keys(study: Study, trials: Array | np.ndarray) -> Array:
    """Key words that depend on the seed and each trial's index alone."""
    if getattr(study.points[0].scenario, "by_index", False):
        return jnp.stack([trials, trials], axis=-1)
    return _keys(random.key_words(study.header.seed), random.stream_number("scenario"), trials)


def method_keys(study: Study, task: Task, trials: Array | np.ndarray) -> Array:
    """As `scenario_keys`, from a stream that two labels of one method share."""
    stream = random.stream_number(f"method {task.method.partition(FINGERPRINT)[0]}")
    return _keys(random.key_words(study.header.seed), stream, trials)


def _keys(seed_words: Array, stream: np.uint32, trials: Array | np.ndarray) -> Array:
    return _keys_on(workers.team_of(trials), seed_words, stream, trials)


@functools.partial(jax.jit, static_argnums=0)
def _keys_on(team: workers.Team | None, seed_words: Array, stream: Array, trials: Array) -> Array:
    def fold(named: tuple[Array, Array], trials: Array) -> Array:
        key = jax.random.fold_in(random.from_words(named[0]), named[1])
        return jax.vmap(lambda trial: jax.random.key_data(jax.random.fold_in(key, trial)))(trials)

    return workers.on_each(team, fold)((seed_words, stream), trials)


def drawing(study: Study, point: Point, keys: Any, shared: Shared | None = None) -> Program:
    """Gives a chunk's draws, and the columns that describe them."""
    kernel = _draw_and_describe(scorer(study.family.name, "trial"))
    return _program(kernel, point.scenario, REAL_TYPES["double"], {"key": keys}, shared)


@functools.cache
def _draw_and_describe(describe: Callable) -> Callable:
    def kernel(scenario: Any, key: Array) -> tuple[Any, Columns]:
        draw = scenario.draw(random.from_words(key))
        return draw, describe(draw)

    return kernel


def solving(
    task: Task, precision: str, draws: Any, keys: Any, shared: Shared | None = None
) -> Program:
    """Gives a chunk's answers by one method, and their columns."""
    real, trials = REAL_TYPES[precision], {"draw": draws, "key": keys}
    kernel = _solve_and_score(task.solver, task.score, real)
    return _program(kernel, task.options, real, trials, shared)


@functools.cache
def _solve_and_score(solver: Solver, score: Callable, real: np.dtype) -> Callable:
    @solver.guarded
    def solve(options: Any, draw: Any, key: Array) -> Any:
        return solver.solve(options, draw, random.from_words(key))

    def kernel(options: Any, draw: Any, key: Array) -> tuple[Any, Columns]:
        answer = solve(options, cast_draw(draw, real), key)
        return answer, columns_of(score, draw, answer)

    return kernel


def _program(
    kernel: Callable, settings: Any, real: np.dtype, trials: dict[str, Any], shared: Shared | None
) -> Program:
    if shared and (shared.values or schedule.for_cpu()):
        kernel = _by_span(kernel, shared.length)
        trials = trials | {"values": cast_settings(shared.values, real)}
    return Program(kernel, cast_settings(settings, real), trials)


@functools.cache
def _by_span(kernel: Callable, length: int) -> Batched:
    """Each span gets its own settings, and what depends on those alone is done once for it.

    A CPU takes the spans in turn. Side by side they would take longer to compile than to solve.
    """

    def every_span(settings: Any, values: dict[int, Array], **trials: Any) -> Any:
        solve = lambda span: map_sized(kernel, varied(settings, span[0]), span[1])
        spans = (
            values,
            jax.tree.map(lambda x: x.reshape(len(x) // length, length, *x.shape[1:]), trials),
        )
        results = lax.map(solve, spans) if schedule.for_cpu() else jax.vmap(solve)(spans)
        return jax.tree.map(lambda x: lax.collapse(x, 0, 2), results)

    return Batched(every_span)


def programs(
    study: Study,
    point: Point,
    size: int,
    device: Any = None,
    shared: Mapping[str, Shared] | None = None,
) -> dict[str, Program]:
    """Everything that a chunk of this size compiles, by label, on shapes in place of values.

    `device` may be a team, which divides the `size` trials. `shared` is by label.
    """
    place = device and workers.sharding(device if isinstance(device, tuple) else (device,))
    keys, shared = jax.ShapeDtypeStruct((size, 2), np.uint32, sharding=place), shared or {}
    draw = drawing(study, point, keys, shared.get(SCENARIO))
    draws = jax.tree.map(lambda x: x.update(sharding=place), draw.trace().out_info[0])
    solves = {
        label: solving(task, point.precision, draws, keys, shared.get(label))
        for label, task in point.tasks.items()
        if not task.solver.method.on_host
    }
    return {SCENARIO: draw, **solves}


@functools.partial(jax.jit, static_argnums=0)
def columns_of(score: Callable, draw: Any, answer: Any) -> Columns:
    """One trial's columns."""
    wide = cast_draw(answer, REAL_TYPES["double"])
    return {**score(draw, wide), "status": answer.status.astype(jnp.int8)}


def cast_draw(tree: Any, real: np.dtype) -> Any:
    """Change the precision of every real or complex array."""

    def cast(array: Array) -> Array:
        if not jnp.issubdtype(array.dtype, jnp.inexact):
            return array
        return array.astype(complex_dtype(real) if jnp.iscomplexobj(array) else real)

    return jax.tree.map(cast, tree)

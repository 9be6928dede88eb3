"""The compiled programs of a study. Call them in JAX's 64-bit mode.

Drawing and each method are separate programs, so one is recompiled only when its own array
shapes change. Scenarios are drawn and scored in double precision, whatever the solvers use, so
that the two precisions meet the same trials.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbf.core import random
from jaxbf.core.batching import cast_settings, map_blocks
from jaxbf.core.precision import complex_dtype
from jaxbf.study.description import Point, Study, Task
from jaxbf.study.family import Columns, Solver
from jaxbf.study.own import FINGERPRINT

REAL_TYPES: dict[str, np.dtype] = {"double": np.dtype("f8"), "single": np.dtype("f4")}


class Program(NamedTuple):
    """A kernel for one trial, with its arguments for a chunk."""

    kernel: Callable
    settings: Any
    trials: dict[str, Any]

    def __call__(self) -> Any:
        """Run it, on the device that holds `trials`."""
        return map_blocks.whole(*self)

    def trace(self) -> Any:
        """The program that a call would compile, for JAX's ahead-of-time tools."""
        return map_blocks.whole.trace(*self)


def scenario_keys(study: Study, trials: Array | np.ndarray) -> Array:
    """Key words that depend on the seed and each trial's index alone."""
    if getattr(study.points[0].scenario, "by_index", False):
        return jnp.stack([trials, trials], axis=-1)
    return _keys(random.key_words(study.header.seed), random.stream_number("scenario"), trials)


def method_keys(study: Study, task: Task, trials: Array | np.ndarray) -> Array:
    """As `scenario_keys`, from a stream that two labels of one method share."""
    stream = random.stream_number(f"method {task.method.partition(FINGERPRINT)[0]}")
    return _keys(random.key_words(study.header.seed), stream, trials)


@jax.jit
def _keys(seed_words: Array, stream: Array, trials: Array) -> Array:
    key = jax.random.fold_in(random.from_words(seed_words), stream)
    return jax.vmap(lambda trial: jax.random.key_data(jax.random.fold_in(key, trial)))(trials)


def drawing(study: Study, point: Point, keys: Any) -> Program:
    """Gives a chunk's draws, and the columns that describe them."""
    scenario = cast_settings(point.scenario, REAL_TYPES["double"])
    return Program(_draw_and_describe(study.family.describe), scenario, {"key": keys})


@functools.cache
def _draw_and_describe(describe: Callable) -> Callable:
    def kernel(scenario: Any, key: Array) -> tuple[Any, Columns]:
        draw = scenario.draw(random.from_words(key))
        return draw, describe(draw)

    return kernel


def solving(task: Task, precision: str, draws: Any, keys: Any) -> Program:
    """Gives a chunk's answers by one method, and their columns."""
    real = REAL_TYPES[precision]
    options = cast_settings(task.options, real)
    return Program(_solve_and_score(task.solver, real), options, {"draw": draws, "key": keys})


@functools.cache
def _solve_and_score(solver: Solver, real: np.dtype) -> Callable:
    @solver.guarded
    def solve(options: Any, draw: Any, key: Array) -> Any:
        return solver.solve(options, draw, random.from_words(key))

    def kernel(options: Any, draw: Any, key: Array) -> tuple[Any, Columns]:
        answer = solve(options, cast_draw(draw, real), key)
        return answer, score(solver, draw, answer)

    return kernel


def programs(study: Study, point: Point, size: int, device: Any = None) -> dict[str, Program]:
    """Everything that a chunk of this size compiles, by label, on shapes in place of values."""
    place = device and jax.sharding.make_single_device_sharding(device)
    keys = jax.ShapeDtypeStruct((size, 2), np.uint32, sharding=place)
    draw = drawing(study, point, keys)
    draws = jax.tree.map(lambda x: x.update(sharding=place), map_blocks.whole.eval_shape(*draw)[0])
    fast = {label: task for label, task in point.tasks.items() if not task.solver.on_host}
    solves = {label: solving(task, point.precision, draws, keys) for label, task in fast.items()}
    return {"the scenario": draw, **solves}


@functools.partial(jax.jit, static_argnums=0)
def score(solver: Solver, draw: Any, answer: Any) -> Columns:
    """One trial's columns."""
    wide = cast_draw(answer, REAL_TYPES["double"])
    return {**solver.score(draw, wide), "status": answer.status.astype(jnp.int8)}


def cast_draw(tree: Any, real: np.dtype) -> Any:
    """Change the precision of every real or complex array."""

    def cast(array: Array) -> Array:
        if not jnp.issubdtype(array.dtype, jnp.inexact):
            return array
        return array.astype(complex_dtype(real) if jnp.iscomplexobj(array) else real)

    return jax.tree.map(cast, tree)

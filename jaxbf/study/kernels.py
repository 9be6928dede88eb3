"""The compiled programs of a study. Call them in JAX's 64-bit mode.

Drawing and each method are separate programs, so one is recompiled only when its own array
shapes change. Scenarios are drawn and scored in double precision, whatever the solvers use, so
that the two precisions meet the same trials.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbf.core import random
from jaxbf.core.batching import cast_settings, map_blocks
from jaxbf.core.precision import complex_dtype
from jaxbf.core.settings import Settings
from jaxbf.study.family import Columns, Family, Solver

REAL_TYPES: dict[str, np.dtype] = {"double": np.dtype(np.float64), "single": np.dtype(np.float32)}


def trial_keys(seed: int, name: str, trials: Array) -> Array:
    """Key words that depend on the seed, the stream's name and each trial's index alone."""
    return _trial_keys(random.key_words(seed), random.stream_number(name), trials)


@jax.jit
def _trial_keys(seed_words: Array, stream: Array, trials: Array) -> Array:
    key = jax.random.fold_in(random.from_words(seed_words), stream)
    return jax.vmap(lambda trial: jax.random.key_data(jax.random.fold_in(key, trial)))(trials)


def draw(family: Family, scenario: Settings, keys: Array) -> tuple[Any, Columns]:
    """A chunk's draws, and the columns that describe them."""
    return _draw(family.describe, cast_settings(scenario, REAL_TYPES["double"]), keys)


@functools.partial(jax.jit, static_argnums=0)
def _draw(describe: Callable, scenario: Any, keys: Array) -> tuple[Any, Columns]:
    draws = jax.vmap(lambda words: scenario.draw(random.from_words(words)))(keys)
    return draws, jax.vmap(describe)(draws)


def solve(
    solver: Solver, options: Settings, precision: str, draws: Any, keys: Array
) -> tuple[Any, Columns]:
    """A chunk's answers by one method, and their columns."""
    real = REAL_TYPES[precision]
    trials = {"draw": draws, "key": keys}
    return map_blocks(_solve_and_score(solver, real), cast_settings(options, real), trials)


@functools.cache
def _solve_and_score(solver: Solver, real: np.dtype) -> Callable:
    def kernel(options: Settings, draw: Any, key: Array) -> tuple[Any, Columns]:
        answer = solver.solve(options, cast_draw(draw, real), random.from_words(key))
        return answer, score(solver, draw, answer)

    return kernel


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

"""The work that CVXPY does on the host, a trial at a time: falling back, checking and solving."""

import itertools
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbf.core.solution import Status, has_failed
from jaxbf.engine import kernels
from jaxbf.families.family import Columns
from jaxbf.numerics import random
from jaxbf.runtime.batching import cast_settings
from jaxbf.study.description import Task

alone = threading.Lock()
"""CVXPY keeps global state, and a Dask worker may run chunks on several threads."""

_UNCONVERGED = (Status.INACCURATE, Status.MAX_ITERATIONS, Status.NUMERICAL_ERROR)
_MOST_BYTES_TO_COPY = 2**27
"""Up to this, copying whole arrays is quicker than compiling a program to pick from them."""


def stack(trees: Iterable[Any]) -> Any:
    """Like pytrees as one, with a new first axis."""
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


def _row(tree: Any, trial: int) -> Any:
    """One trial of some batched arrays, in NumPy. Of large ones, no more leaves the device."""
    arrays = jax.tree.leaves(tree)
    if sum(x.nbytes for x in arrays if isinstance(x, jax.Array)) <= _MOST_BYTES_TO_COPY:
        return jax.tree.map(lambda array: np.asarray(array)[trial], tree)
    shard, place = divmod(trial, len(arrays[0]) // len(arrays[0].addressable_shards))
    held = jax.tree.map(lambda array: array.addressable_shards[shard].data, tree)
    return jax.device_get(_take(held, place))


@jax.jit
def _take(tree: Any, trial: int) -> Any:
    return jax.tree.map(lambda array: array[trial], tree)


class Trials(NamedTuple):
    """One method's trials in a span, for the work that CVXPY does one trial at a time."""

    task: Task
    precision: str
    draws: Any
    keys: jax.Array
    first: int = 0
    """Where the span begins in the arrays, which may hold other spans too."""

    @property
    def first_answer(self) -> int:
        """Where it begins in the answers. Those that `solve` gives are the span's alone."""
        return 0 if self.task.solver.on_host else self.first

    def arguments(self, trial: int) -> tuple[Any, Any, jax.Array]:
        """CVXPY works in double precision, but on the numbers that the fast method was given."""
        given = kernels.cast_draw(self._draw(trial), kernels.REAL_TYPES[self.precision])
        double = kernels.REAL_TYPES["double"]
        key = random.from_words(_row(self.keys, self.first + trial))
        return cast_settings(self.task.options, double), kernels.cast_draw(given, double), key

    def score(self, trial: int, answer: Any) -> Columns:
        """The columns of one answer."""
        return kernels.score(self.task.solver, self._draw(trial), answer)

    def solve(self, count: int) -> tuple[Any, Columns]:
        """The answers and columns of a method that is itself CVXPY."""
        answers = [self.task.solver.solve(*self.arguments(trial)) for trial in range(count)]
        return stack(answers), stack(itertools.starmap(self.score, enumerate(answers)))

    def review(
        self, answers: Any, columns: Columns, checked: np.ndarray, fall_back: bool
    ) -> Columns:
        """Replace unconverged answers, and check the sample's fast ones."""
        solver, status = self.task.solver, columns["status"].copy()
        replaced, errors = np.zeros(len(status), bool), np.full(len(status), np.nan, np.float32)

        def fast(trial: int) -> Any:
            answer = _row(answers, self.first_answer + trial)
            return kernels.cast_draw(answer, kernels.REAL_TYPES["double"])

        if fall_back and solver.fallback:
            for trial in np.flatnonzero(np.isin(status, _UNCONVERGED)).tolist():
                second = solver.fallback(*self.arguments(trial), fast(trial))
                # An unconverged answer is still valid, so only a better status displaces it.
                if second.status < status[trial] or second.status == Status.INFEASIBLE:
                    replaced[trial] = True
                    for name, value in self.score(trial, second).items():
                        if name in columns:
                            columns[name][trial] = value
        if solver.check:
            for trial in np.flatnonzero(checked & ~replaced & ~has_failed(status)).tolist():
                errors[trial] = solver.check.disagreement(*self.arguments(trial), fast(trial))
        return {**columns, "fallback": replaced, "check_error": errors}

    def _draw(self, trial: int) -> Any:
        return _row(self.draws, self.first + trial)

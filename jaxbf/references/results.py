"""Builds what the references return."""

from typing import Any

import numpy as np

from jaxbf.core.solution import Solution, Status
from jaxbf.references.inputs import Precision


def earned(converged: Any, out_of_iterations: bool = False) -> Status:
    """`SOLVED` if the residuals say so, and otherwise the reason why not."""
    if converged:
        return Status.SOLVED
    return Status.MAX_ITERATIONS if out_of_iterations else Status.INACCURATE


def has_weights(status: Any) -> bool:
    """Whether a trial that ended so has valid numbers."""
    return int(status) in (Status.SOLVED, Status.INACCURATE, Status.MAX_ITERATIONS)


def failure(status: Status, size: int) -> Solution:
    """A trial that has no answer: NaN numbers and zero counts."""
    return _solution(
        weights=np.full(size, complex(np.nan, np.nan)),
        objective=np.nan,
        bound=np.nan,
        status=status,
        iterations=0,
        violation=np.nan,
    )


def solution(precision: Precision, unit: float, **fields: Any) -> Solution:
    """A `Solution` of these fields, whose `objective` and `bound` are multiples of `unit`.

    It is a `NUMERICAL_ERROR` if the caller's precision cannot hold it.
    """
    found = _solution(**fields)
    found = found._replace(objective=unit * found.objective, bound=unit * found.bound)
    numbers = np.append(abs(found.weights), found.objective)
    if unit >= precision.smallest and (numbers <= precision.largest).all():
        return found
    return failure(Status.NUMERICAL_ERROR, len(found.weights))


def _solution(status: Status, iterations: int, weights: Any, **numbers: float) -> Solution:
    fields: dict[str, Any] = {name: np.float64(value) for name, value in numbers.items()}
    fields |= {"status": np.int32(status), "iterations": np.int32(iterations)}
    return Solution(weights=weights, **fields)

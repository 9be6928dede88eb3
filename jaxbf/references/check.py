"""What a check is, and the comparisons that all of them make."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbf.core.solution import Solution, Status
from jaxbf.references.results import has_weights

WRONG = 1.0
"""The disagreement of an answer that is wrong in kind, not by some amount."""
_EVIDENT = 1e-2
"""An error that rounding explains in neither precision, so that it needs no word from CVXPY."""


class Check(NamedTuple):
    """How a fast method's answer is judged."""

    disagreement: Callable[..., float]
    """(options, found, **arguments) -> the largest relative error; NaN if CVXPY could not tell."""
    meaning: str
    """What is compared."""


def quietly(function: Callable[..., float]) -> Callable[..., float]:
    """As `np.errstate(all="ignore")`, whose decorated closures cannot go to another process."""

    def call(*args: Any, **named: Any) -> float:
        with np.errstate(all="ignore"):
            return function(*args, **named)

    return call


def difference(value: Any, expected: Any) -> float:
    """The relative error; NaN if nothing is expected, and `WRONG` if the value is not a number."""
    if np.isnan(expected):
        return np.nan
    error = 0.0 if value == expected else abs(np.float64(value) / expected - 1)
    return float(error) if np.isfinite(error) else WRONG


def excess(value: Any, limit: Any) -> float:
    """How far a value is above a limit, relatively. A NaN value claims nothing."""
    return 0.0 if np.isnan(value) or value <= limit else difference(value, limit)


def largest(on_raw_data: list[float], against_cvxpy: list[float]) -> float:
    """The largest error. A NaN is a wrong answer in the first list, and CVXPY's in the second."""
    own = np.nan_to_num(on_raw_data, nan=WRONG, posinf=WRONG)
    known = float(np.nanmax([*own, *against_cvxpy]))
    return np.nan if np.isnan(against_cvxpy).any() and known < _EVIDENT else known


def claims_infeasible(found: Any) -> bool:
    """Whether there is a verdict to check, in place of numbers."""
    return int(found.status) == Status.INFEASIBLE


def against_infeasible(reference: Solution) -> float:
    """The disagreement with a fast method that says that no weights are feasible."""
    if reference.status == Status.INFEASIBLE:
        return 0.0
    # Weights are scaled onto the constraints where any scale will do; otherwise they miss by 1.
    undecided = has_weights(reference.status) and reference.violation >= 1
    return np.nan if undecided or reference.status == Status.NUMERICAL_ERROR else WRONG


def against_fault(fault: Any, found: Any) -> float:
    """The disagreement with a reference that has no answer."""
    if fault == Status.NUMERICAL_ERROR:
        return np.nan
    return 0.0 if int(found.status) == fault else WRONG

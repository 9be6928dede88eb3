"""What the tables of robust methods share: their names, options, fallback and check."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pydantic

from jaxbf.core.settings import Settings
from jaxbf.core.solution import Status
from jaxbf.families.family import Check, Solver
from jaxbf.families.receive.draw import Scenario
from jaxbf.families.receive.rules import WithRadius
from jaxbf.families.receive.scores import Answer
from jaxbf.solvers.methods import Method

Redo = Callable[[Any, Any, Any, Answer], Answer]
"""(options, draw, key, fast answer) -> CVXPY's answer."""

SAME_OPTIMUM = "its objective, against that of CVXPY's cone program"


def named(
    problem: str, methods: Mapping[str, Method], adapt: Callable[[Method], Solver]
) -> dict[str, Solver]:
    """A problem's `auto` goes by the problem's name, and each other method by both names."""
    once = functools.cache(adapt)  # Two names of one method then share their compiled program.
    return {
        problem if name == "auto" else f"{problem}_{name}": once(method)
        for name, method in methods.items()
    }


def extended(options: type[Settings], *more: type[Settings]) -> type[Settings]:
    """A solver's own options, with those that stand for its arguments."""
    return pydantic.create_model(options.__name__, __base__=(options, *more))


def same_objective(redo: Redo, meaning: str) -> Check:
    """The check that CVXPY's objective is the fast method's."""

    def disagreement(options: Any, draw: Any, key: Any, answer: Answer) -> float:
        second = redo(options, draw, key, answer).solution
        if second.status != Status.SOLVED:
            return np.nan
        return float(abs(answer.solution.objective / second.objective - 1))

    return Check(disagreement, meaning)


def lacks_radius(options: WithRadius, scenario: Scenario) -> str | None:
    """For a method with one ball."""
    if options.radius is None and scenario.uncertainty.radius is None:
        return "needs a radius. Add radius to that table, or to [scenario.uncertainty]."
    return None


def lacks_sector(_: Any, scenario: Scenario) -> str | None:
    """For a method that is told a range of angles."""
    if scenario.uncertainty.sector is None:
        return "needs the signal's sector. Add sector = { width = 10 } to [scenario.uncertainty]."
    return None

"""The cone program (1.26) as it stands, given to a conic solver through CVXPY."""

from typing import Any

import numpy as np

from jaxbf.core.solution import is_faulty
from jaxbf.runtime.compiling import Compiled
from jaxbf.solvers import conic
from jaxbf.solvers.minimum_variance import secular
from jaxbf.solvers.minimum_variance.problem import GapOptions, PrimalDual, Problem

_secular = Compiled(secular.solve_from_mean)
_on_host: Any = PrimalDual


def solve(problem: Problem, _: GapOptions) -> PrimalDual:
    """The conic solver's weights, which must then meet the secular equation's dual bound."""
    import cvxpy as cp

    center = np.asarray(problem.data.center)
    nothing = _on_host(center * np.nan, center.real[0] * np.nan, np.int32(0), np.False_)
    if is_faulty(problem.data.fault):
        return nothing
    bound = _secular(problem, secular.SecularOptions()).bound
    values, vectors = np.linalg.eigh(np.asarray(problem.data.covariance, np.complex128))
    # The solver's tolerances are partly absolute, so the optimum should be near 1.
    rows = (vectors * np.sqrt(np.maximum(values, 0) / (float(bound) or 1))).T
    root = np.vstack([conic.stack(rows), conic.stack(1j * rows)])
    ball = np.asarray(problem.pencil.radius) * np.eye(2 * len(center))
    factor = np.asarray(getattr(problem, "axes", ball), np.float64)

    x = cp.Variable(2 * len(center))
    robust = cp.SOC(conic.stack(center) @ x - 1, factor.T @ x)
    program = cp.Problem(cp.Minimize(cp.norm(root @ x)), [robust])
    if not conic.solve(program):
        return nothing
    weights = conic.unstack(np.asarray(x.value)).astype(center.dtype)
    return _on_host(weights, bound, np.int32(program.solver_stats.num_iters or 0), np.False_)

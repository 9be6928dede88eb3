"""Solves the conic programs that tests write out as oracles."""

import warnings

import cvxpy as cp


def conic_value(problem, solver=cp.CLARABEL, **options):
    """The problem's value, which is infinite if it is infeasible.

    Whether a solver ends just inside its tolerance or just outside depends on the processor's
    rounding. The test's own comparison judges the answer, so the warning is ignored here, and
    only here: it is still an error for jaxbf to let one through.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        value = problem.solve(solver, **options)
    assert problem.status != cp.USER_LIMIT, "the oracle ran out of iterations"
    return value

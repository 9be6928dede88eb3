"""What the CVXPY references share. CVXPY is imported only when one of them runs."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import cvxpy


def solve(problem: "cvxpy.Problem", tolerance: float = 1e-9) -> bool:
    """Solve with Clarabel, and say whether there is a point for the caller to judge."""
    # Clarabel can give up, point and all, just short of a tolerance so near to rounding.
    return _attempt(problem, tolerance) or _attempt(problem, 100 * tolerance)


def _attempt(problem: "cvxpy.Problem", tolerance: float) -> bool:
    import cvxpy

    with warnings.catch_warnings():
        # Accuracy is judged from residuals at the returned point, not from the solver's word.
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        try:
            problem.solve(
                solver=cvxpy.CLARABEL,
                tol_gap_abs=tolerance,
                tol_gap_rel=tolerance,
                tol_feas=tolerance,
            )
        except cvxpy.SolverError:
            return False
    return problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)


def stack(vectors: np.ndarray) -> np.ndarray:
    """Complex vectors as (real, imaginary) ones, in double precision."""
    return np.concatenate([vectors.real, vectors.imag], axis=-1).astype(np.float64)


def unstack(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `stack`."""
    real, imaginary = np.split(vectors, 2, axis=-1)
    return real + 1j * imaginary

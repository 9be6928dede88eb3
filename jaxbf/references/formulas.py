"""The check of a baseline: its weights, against those of its formula in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbf.core.solution import Solution
from jaxbf.references.check import WRONG, Check, claims_infeasible


def by_formula(formula: Callable[..., np.ndarray]) -> Check:
    """`formula(options, **arguments)` gives the weights, or NaN if none meet the constraints."""

    def disagreement(options: Any, found: Solution, **arguments: Any) -> float:
        try:
            with np.errstate(all="ignore"):
                expected = formula(options, **arguments)
        except np.linalg.LinAlgError:
            return np.nan
        feasible = np.isfinite(expected).all()
        if claims_infeasible(found) or not feasible:
            return 0.0 if claims_infeasible(found) != feasible else WRONG
        return float(np.linalg.norm(found.weights - expected) / np.linalg.norm(expected))

    return Check(disagreement, "its weights, against its formula in NumPy")


def distortionless(direction: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """Weights along a direction, with wᴴa = 1."""
    return direction / np.vdot(steering, direction)


def capon(covariance: np.ndarray, steering: np.ndarray, loading: float = 0.0) -> np.ndarray:
    """(R + μI)⁻¹a / aᴴ(R + μI)⁻¹a."""
    loaded = covariance + loading * np.eye(len(steering))
    return distortionless(np.linalg.solve(loaded, steering), steering)

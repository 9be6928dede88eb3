"""The front door of the worst-case beamformer, and its table of methods."""

from collections.abc import Callable
from typing import Any

from jaxtyping import ArrayLike

from jaxbf.core.solution import Solution
from jaxbf.runtime.batching import Operand, Tiled, map_trials
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.methods import Method, choose
from jaxbf.solvers.minimum_variance import admm, reference, secular
from jaxbf.solvers.minimum_variance.ball import prepare, terms
from jaxbf.solvers.minimum_variance.problem import GapOptions, PrimalDual, robust_kernel

METHODS = {
    "auto": Method(secular.solve_from_mean, secular.SecularOptions, tiled=True),
    "secular": Method(secular.solve_from_mean, secular.SecularOptions, tiled=True),
    "admm": Method(admm.solve, admm.AdmmOptions),
    "cvxpy": Method(reference.solve, GapOptions, on_host=True),
}


def worst_case(
    covariance: ArrayLike,
    steering: ArrayLike,
    radius: ArrayLike,
    *,
    method: str = "auto",
    **options: Any,
) -> Solution:
    """Minimise wᴴRw subject to |wᴴ(a + e)| ≥ 1 for every error ‖e‖ ≤ ε.

    The constraint is Re wᴴa - ε‖w‖ ≥ 1: (1.26) of Lorenz and Boyd, "Robust Minimum Variance
    Beamforming", with A = εI. It is `INFEASIBLE` unless ε < ‖a‖. A singular R is solved unless
    its null space holds feasible weights, which is `SINGULAR`.

    Args:
        covariance: R, Hermitian and positive semidefinite, shaped (..., N, N).
        steering: The presumed response a, shaped (..., N).
        radius: ε, not its square, in the units of a and shaped (...).
        method: "secular", which is "auto", or "admm" or "cvxpy".
        **options: `tolerance` on the relative gap, and `max_iterations` except for "cvxpy".

    Returns:
        Weights whose least gain is 1, their output power as `objective`, and a lower `bound`.

    Example:
        >>> solution = worst_case([[1, 0], [0, 1]], [3, 4], radius=1)
        >>> print(f"{solution.objective:.4f} of at least {solution.bound:.4f}")
        0.0625 of at least 0.0625
    """
    chosen, settings = choose(METHODS, method, options)
    kernel = solution_kernel(chosen.solve)
    return map_trials(
        Tiled(kernel) if chosen.tiled else kernel,
        settings,
        on_host=chosen.on_host,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        radius=Operand(radius, (), float),
    )


def solution_kernel(solve: Callable[..., PrimalDual]) -> Callable[..., Solution]:
    """A method as `kernel(options, covariance, steering, radius)`, for one trial."""
    return differentiable(terms, robust_kernel(prepare, solve))

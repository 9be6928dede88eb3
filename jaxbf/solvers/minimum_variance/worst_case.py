"""The front door of the worst-case beamformer, and its table of methods."""

from collections.abc import Callable
from typing import Any

from jaxtyping import ArrayLike

from jaxbf.core.solution import Solution
from jaxbf.references import minimum_variance as conic
from jaxbf.runtime.batching import Operand
from jaxbf.runtime.twins import Launch, compiled_as, stopping
from jaxbf.solvers.covariance import solver_launch
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.methods import Method, choose, reference
from jaxbf.solvers.minimum_variance import admm, secular
from jaxbf.solvers.minimum_variance.ball import prepare, terms
from jaxbf.solvers.minimum_variance.problem import GapOptions, robust_kernel


def _launch(options: GapOptions, covariance: Any, steering: Any, radius: Any) -> Launch:
    ball = {"steering": steering, "radius": radius}
    return solver_launch("worst_case", covariance, **ball, **stopping(options, covariance))


def _method(kernel: Callable, options: type[GapOptions]) -> Method:
    kernel = differentiable(terms, kernel)
    return Method(kernel, options, conic.BALL_CHECK, conic.ball_fallback)


_SECULAR = _method(
    compiled_as(_launch)(robust_kernel(prepare, secular.solve_from_mean)),
    secular.SecularOptions,
)
METHODS = {
    "auto": _SECULAR,
    "secular": _SECULAR,
    "admm": _method(robust_kernel(prepare, admm.solve), admm.AdmmOptions),
    "cvxpy": reference(conic.ball, GapOptions),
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
    return chosen.map(
        settings,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        radius=Operand(radius, (), float),
    )

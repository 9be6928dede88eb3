"""The front door of the robust minimum variance beamformer, and its table of methods."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.core.solution import Solution
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.references import minimum_variance as conic
from jaxbf.runtime.batching import Operand
from jaxbf.runtime.twins import Launch, compiled_as, stopping
from jaxbf.solvers.covariance import solver_launch
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.methods import Method, choose, reference
from jaxbf.solvers.minimum_variance import admm, secular
from jaxbf.solvers.minimum_variance.ellipsoid import prepare, terms
from jaxbf.solvers.minimum_variance.problem import GapOptions, robust_kernel


def _launch(options: GapOptions, covariance: Any, center: Any, factor: Any) -> Launch:
    ellipsoid = {"center": center, "factor": factor}
    call = solver_launch("rmvb", covariance, **ellipsoid, **stopping(options, covariance))
    # A full ellipsoid has twice as many rows and axes as there are elements.
    return call._replace(order=max(call.order, (factor.size / 4) ** 0.5))


def _method(kernel: Callable, options: type[GapOptions]) -> Method:
    kernel = differentiable(terms, kernel)
    return Method(kernel, options, conic.ELLIPSOID_CHECK, conic.ellipsoid_fallback)


_SECULAR = _method(
    compiled_as(_launch)(robust_kernel(prepare, secular.solve_from_lower_bound)),
    secular.SecularOptions,
)
METHODS = {
    "auto": _SECULAR,
    "secular": _SECULAR,
    "admm": _method(robust_kernel(prepare, admm.solve), admm.AdmmOptions),
    "cvxpy": reference(conic.ellipsoid, GapOptions),
}


def rmvb(
    covariance: ArrayLike, ellipsoid: Ellipsoid, *, method: str = "auto", **options: Any
) -> Solution:
    """Minimise wᴴRw subject to Re wᴴa ≥ 1 for every response a in an ellipsoid.

    This is (1.18) of Lorenz and Boyd, "Robust Minimum Variance Beamforming". It is `INFEASIBLE`
    if the ellipsoid holds the origin. The ellipsoid may be flat and R singular; `SINGULAR` means
    that the optimum is then not unique.

    Args:
        covariance: R, Hermitian and positive semidefinite, shaped (..., N, N).
        ellipsoid: The responses, as stacked (real, imaginary) parts: a centre (..., 2N) and a
            factor (..., 2N, r).
        method: "secular", which is "auto", or "admm" or "cvxpy".
        **options: `tolerance` on the relative gap, and `max_iterations` except for "cvxpy".

    Returns:
        Weights whose least real gain is 1, a lower `bound`, and as `objective` their output
        power, which is the power estimate (1.61).

    Example:
        >>> segment = Ellipsoid(center=[1, 1, 0, 0], factor=[[0], [2], [0], [0]])
        >>> abs(rmvb([[1, 0], [0, 1]], segment).weights).round(4)
        array([1., 0.])
    """
    chosen, settings = choose(METHODS, method, options)
    if not isinstance(ellipsoid, Ellipsoid):
        raise InputError(
            f"ellipsoid must be a jaxbf.Ellipsoid(center, factor), not a "
            f"{type(ellipsoid).__name__}. For a ball, use jaxbf.worst_case."
        )
    covariance, center = as_numbers("covariance", covariance), as_numbers("center", ellipsoid[0])
    sizes = jnp.shape(covariance)[-1:] + center.shape[-1:]
    if len(sizes) == 2 and sizes[1] != 2 * sizes[0]:
        raise InputError(
            f"The ellipsoid's center has {sizes[1]} entries, but {sizes[0]} elements need "
            f"{2 * sizes[0]}: stack the real parts and then the imaginary ones."
        )
    return chosen.map(
        settings,
        covariance=Operand(covariance, ("N", "N")),
        center=Operand(center, ("2N",), float),
        factor=Operand(ellipsoid.factor, ("2N", "r"), float),
    )

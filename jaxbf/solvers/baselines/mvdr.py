"""Capon's beamformer, with or without diagonal loading."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxbf.core.solution import Solution
from jaxbf.references.formulas import by_formula, capon
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.runtime.twins import Launch, compiled_as
from jaxbf.solvers.covariance import solver_launch
from jaxbf.solvers.implicit import Terms, differentiable
from jaxbf.solvers.methods import Method
from jaxbf.solvers.minimum_variance.ball import prepare, terms
from jaxbf.solvers.minimum_variance.problem import GapOptions, PrimalDual, judge


def mvdr(covariance: ArrayLike, steering: ArrayLike, *, loading: ArrayLike = 0.0) -> Solution:
    """Minimise wᴴ(R + μI)w subject to wᴴa = 1.

    These are (1.5) and (1.11) of Lorenz and Boyd, "Robust Minimum Variance Beamforming". Given the
    true interference-plus-noise covariance and the true response, it has the greatest SINR.

    Args:
        covariance: R, Hermitian and shaped (..., N, N). R + μI must be positive semidefinite.
        steering: The presumed response a, shaped (..., N).
        loading: μ ≥ 0, a power in the units of R, shaped (...).

    Returns:
        The weights and their output power, loading included; `SINGULAR` if R + μI is.

    Example:
        >>> mvdr([[1, 0], [0, 3]], [1, 1]).weights.real.round(4)
        array([0.75, 0.25])
    """
    return map_trials(
        mvdr_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        loading=Operand(loading, (), float),
    )


def _terms(
    weights: Array, covariance: Array, steering: Array, loading: Array | None = None
) -> Terms:
    return terms(weights, covariance, steering, 0, loading)


def _launch(_: None, covariance: Array, steering: Array, loading: Array | None = None) -> Launch:
    tolerance = GapOptions().tolerance_for(covariance)
    return solver_launch(
        "mvdr", covariance, steering=steering, loading=loading, tolerance=tolerance
    )


@functools.partial(differentiable, _terms)
@compiled_as(_launch)
def mvdr_kernel(
    _: None, covariance: Array, steering: Array, loading: Array | None = None
) -> Solution:
    """One trial of `mvdr`, which is the worst case over a ball of radius zero."""
    problem = prepare(covariance, steering, jnp.zeros((), covariance.real.dtype), loading)
    coordinates = problem.pencil.power.first_inverse_column()
    weights, bound = problem.restore(coordinates, 1 / coordinates[0])
    return judge(problem, PrimalDual(weights, bound, jnp.int32(0), jnp.bool_(False)), GapOptions())


METHOD = Method(
    mvdr_kernel, options=None, check=by_formula(lambda _, **trial: capon(**trial)), fallback=None
)

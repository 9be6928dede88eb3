"""The `Solution` of a baseline that is a formula rather than an optimum."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.precision import epsilon
from jaxbf.core.solution import (
    Solution,
    Status,
    blank_if_failed,
    earned_status,
    first_fault,
    settle,
)
from jaxbf.numerics.linalg import quadratic, scale
from jaxbf.solvers.covariance import rescale
from jaxbf.solvers.minimum_variance.problem import Scaled, unit_vector


def scaled(covariance: Array, steering: Array) -> Scaled:
    """One trial without its units. Definiteness is left to the caller."""
    matrix, unit, fault = rescale(covariance)
    center, length = unit_vector(steering)
    fault = first_fault(
        fault,
        (~jnp.isfinite(steering).all(), Status.INVALID_INPUT),
        (length == 0, Status.INFEASIBLE),
    )
    return Scaled(matrix, center, unit, length, fault)


def with_unit_gain(
    data: Scaled, direction: Array, *faults: tuple[Array, Array | Status]
) -> Solution:
    """Scale weights so that wᴴa = 1. There is no bound, so only that constraint can be checked."""
    weights = direction / (data.center.conj() * direction).sum()
    violation = abs((data.center.conj() * weights).sum() - 1)
    power = jnp.maximum(quadratic(data.covariance, weights), 0)
    objective = data.power_unit / data.length / data.length * power
    status = settle(
        earned_status(violation <= epsilon(violation) ** 0.4, False),
        first_fault(data.fault, *faults),
        jnp.isfinite(objective),
    )
    weights = scale(weights, 1 / data.length)
    found = Solution(weights, objective, objective * jnp.nan, status, jnp.int32(0), violation)
    return blank_if_failed(found, status)


def overrule(solution: Solution, *faults: Array | tuple[Array, Array | Status]) -> Solution:
    """Let faults found on the way to a solver outrank its own status."""
    return blank_if_failed(solution, first_fault(*faults, (jnp.bool_(True), solution.status)))

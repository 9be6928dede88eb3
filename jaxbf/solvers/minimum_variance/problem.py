"""What a method may ask of a robust problem, and how its answer is judged."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxbf.core.settings import Certified
from jaxbf.core.solution import (
    Solution,
    Status,
    blank_if_failed,
    earned_status,
    settle,
    status_where,
)
from jaxbf.numerics.linalg import abs2, norm, quadratic, scale
from jaxbf.solvers.covariance import optimum_error, rounding
from jaxbf.solvers.minimum_variance.pencil import Pencil


class GapOptions(Certified):
    """What every method takes. Single precision must allow for a covariance's wide range."""

    single_tolerance = 1e-2


class Scaled(NamedTuple):
    """A trial's data without their units, so that rescaling them changes nothing else."""

    covariance: Complex[Array, "N N"]
    center: Complex[Array, " N"]
    """Of unit length."""
    power_unit: Array
    length: Array
    """The length that `center` had."""
    fault: Array
    error_growth: Array | float = 1.0
    """The reduction's rounding error, over that of merely storing `covariance`."""


class Problem(Protocol):
    """A set of responses, in the units of `Scaled`."""

    @property
    def data(self) -> Scaled:
        """The covariance and the set's centre."""

    @property
    def pencil(self) -> Pencil:
        """The reduced problem."""

    def restore(self, coordinates: Float[Array, " n"], bound: Array) -> tuple[Array, Array]:
        """Weights and a bound on their power, from those of the reduced problem."""

    def margin(self, weights: Complex[Array, " N"]) -> Array:
        """‖Aᵀx‖ of (1.25): the most that the set's responses fall short of its centre's."""


class PrimalDual(NamedTuple):
    """A method's weights, of any positive scale, and its dual bound on the optimum."""

    weights: Complex[Array, " N"]
    bound: Array
    iterations: Array
    out_of_iterations: Array


def unit_vector(vector: Array) -> tuple[Array, Array]:
    """A vector's direction and length, with no square out of range. Zero points anywhere."""
    peak = jnp.maximum(abs(vector.real), abs(vector.imag)).max()
    usable = (peak > 0) & jnp.isfinite(vector).all()
    shrunk = jnp.where(usable, scale(vector, 1 / peak), 1)
    length = norm(shrunk)
    return scale(shrunk, 1 / length), peak * length


def power_error(data: Scaled, weights: Array, power: Array) -> Array:
    """How far rounding may move a scaled optimum: through R's entries, and through the gain."""
    size = abs2(weights).sum()
    # Errors in N entries, of no common sign, add up to about √N times one.
    return len(weights) ** 0.5 * optimum_error(data.error_growth * size, power * jnp.sqrt(size))


@functools.cache
def robust_kernel(
    prepare: Callable[..., Problem], solve: Callable[..., PrimalDual]
) -> Callable[..., Solution]:
    """Join a reduction and a method into a function from one trial's data to its `Solution`."""

    def kernel(options: GapOptions, *arrays: Array, **named: Array) -> Solution:
        problem = prepare(*arrays, **named)
        return judge(problem, solve(problem, options), options)

    return kernel


@jax.jit
def judge(problem: Problem, answer: PrimalDual, options: GapOptions) -> Solution:
    """Scale the weights onto the constraint, and measure their gap on the unreduced data."""
    data = problem.data

    def least_gain(weights: Array) -> Array:
        return (weights.conj() * data.center).real.sum() - problem.margin(weights)

    weights = jnp.asarray(answer.weights)
    gain = least_gain(weights)
    weights = scale(weights, 1 / jnp.where(gain > 0, gain, jnp.nan))
    power, size = quadratic(data.covariance, weights), abs2(weights).sum()
    error = power_error(data, weights, power)
    bound = jnp.maximum(answer.bound - error, 0)
    converged = jnp.maximum(abs(power - bound), error) <= options.relative(power) * power
    status = earned_status(converged, answer.out_of_iterations)
    status = status_where(power <= rounding(data.covariance) * size / 2, Status.SINGULAR, status)

    unit = data.power_unit / data.length / data.length
    violation, iterations = jnp.maximum(1 - least_gain(weights), 0), jnp.asarray(answer.iterations)
    weights, objective, bound = scale(weights, 1 / data.length), unit * power, unit * bound
    found = Solution(weights, objective, bound, status, iterations, violation)
    in_range = jnp.isfinite(objective) & jnp.isfinite(weights).all() & (unit > 0)
    return blank_if_failed(found, settle(status, data.fault, in_range))

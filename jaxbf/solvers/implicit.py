"""Derivatives of a receive solver's answer, from its optimality conditions.

Every such problem minimises a power subject to gains of at least 1. At an optimum the
Lagrangian is stationary and the binding constraints hold, and differentiating those equations
gives the change of the weights. No iteration is differentiated, so all methods share the result.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import zero_from_primal
from jaxtyping import Array, Bool, Float

from jaxbf.core.precision import by_precision, epsilon, is_traced
from jaxbf.core.solution import Solution, has_failed
from jaxbf.numerics.linalg import abs2, matvec, norm, quadratic, scale, solve_general


class Terms(NamedTuple):
    """A problem's objective and constraints at some weights. The constraints have no units."""

    power: Float[Array, ""]
    gains: Float[Array, " m"]
    """Each must be at least 1, and grows in proportion to the weights."""
    zeros: Float[Array, " k"] | None = None
    """Further equations that the answer meets, such as the one that fixes a free phase."""
    held: Bool[Array, ""] | bool = True
    """Whether `zeros` apply to this trial."""


def loaded_power(weights: Array, covariance: Array, loading: Array | None = None) -> Array:
    """wᴴ(R + μI)w."""
    power = quadratic(covariance, weights)
    return power if loading is None else power + loading * abs2(weights).sum()


def phase_of(response: Array) -> Float[Array, " 1"]:
    """The sine of a response's phase, as `Terms.zeros`."""
    return (response.imag / abs(response))[None]


@functools.cache
def differentiable(
    terms: Callable[..., Terms], kernel: Callable[..., Solution]
) -> Callable[..., Solution]:
    """Give `kernel(options, *data)` the derivatives of the problem `terms(weights, *data)`."""

    def solve(options: Any, *arrays: Any, **named: Any) -> Solution:
        data = (arrays, named)
        if not is_traced(data):
            return kernel(options, *arrays, **named)
        options, arrays, named = lax.stop_gradient((options, *data))
        return _at_optimum(terms, kernel(options, *arrays, **named), data)

    if hasattr(kernel, "launch"):  # A call on NumPy's arrays needs no derivatives.
        solve.launch = kernel.launch  # type: ignore[attr-defined]
    return solve


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_optimum(terms: Callable[..., Terms], solution: Solution, data: Any) -> Solution:
    return solution


@_at_optimum.defjvp
def _with_change(terms: Callable[..., Terms], primals: Any, tangents: Any) -> tuple[Any, Any]:
    (solution, data), (_, nudge) = primals, tangents
    solution = _at_optimum(terms, solution, data)  # Which makes higher derivatives right too.

    # Masking both ways keeps a failed trial's NaN out of the gradient of a shared parameter.
    def if_answered(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(~has_failed(solution.status), x, 0), tree)

    weights, objective = if_answered(_change(terms, solution, data, if_answered(nudge)))
    still = jax.tree.map(zero_from_primal, solution)
    return solution, still._replace(weights=weights, objective=objective, bound=objective)


def _change(terms: Callable[..., Terms], solution: Solution, data: Any, nudge: Any) -> Any:
    """The tangents of the weights and the objective, worked out where both have the size 1."""
    length, unit = lax.stop_gradient((norm(solution.weights), solution.objective))
    size = 2 * len(solution.weights)

    def weights_of(point: Array) -> Array:
        return scale(lax.complex(*jnp.split(point[:size], 2)), length)

    found = terms(solution.weights, *data[0], **data[1])
    slack = by_precision(unit, double=1e-5, single=2e-3)
    binding = found.gains <= found.gains.min() * (1 + slack)
    # By Euler's theorem the gains' multipliers sum to twice the power.
    multipliers = 2 * binding.astype(unit.dtype) / binding.sum(dtype=unit.dtype)
    if found.zeros is not None:
        binding = jnp.append(binding, jnp.full(found.zeros.shape, found.held))
        multipliers = jnp.append(multipliers, jnp.zeros_like(found.zeros))

    def lagrangian(point: Array, data: Any) -> Array:
        power, gains, zeros, _ = terms(weights_of(point), *data[0], **data[1])
        excess = gains - 1 if zeros is None else jnp.append(gains - 1, zeros)
        return power / unit - jnp.where(binding, point[size:] * excess, 0).sum()

    stationarity = jax.grad(lagrangian)

    def newton(point: Array, residual: Array) -> Array:
        # The diagonal frees slack constraints, and lets binding ones repeat each other.
        diagonal = jnp.where(binding, 4 * epsilon(unit), jnp.ones_like(multipliers))
        curvature = jax.jacfwd(stationarity)(point, data)
        return -_solve_symmetric(curvature - jnp.diag(jnp.pad(diagonal, (size, 0))), residual)

    direction = scale(solution.weights, 1 / length)
    point = jnp.concatenate([direction.real, direction.imag, multipliers])
    if len(multipliers) > 1:  # The conditions are linear in them, so one step finds them.
        point = point.at[size:].add(newton(point, stationarity(point, data))[size:])
    at_point = functools.partial(jax.value_and_grad(lagrangian), point)
    value, residual = jax.jvp(at_point, (data,), (nudge,))[1]
    return weights_of(newton(point, residual)), unit * value


def _solve_symmetric(matrix: Array, right: Array) -> Array:
    """Linear in `right` as JAX sees it, so that reverse mode can transpose it."""
    inverse = solve_general(lax.stop_gradient(matrix), jnp.eye(len(matrix), dtype=matrix.dtype))
    product = functools.partial(matvec, matrix)
    return lax.custom_linear_solve(product, right, lambda _, b: matvec(inverse, b), symmetric=True)

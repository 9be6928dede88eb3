"""The front door of the union-of-balls problem, and its table of methods."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.core.settings import Settings
from jaxbf.core.solution import Solution, Status, blank_if_failed, first_fault, settle, status_where
from jaxbf.numerics.linalg import abs2, matvec, phasor, scale
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.covariance import rounding
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.methods import Method, choose
from jaxbf.solvers.multi_ball import admm, barrier, reference, sca, sdp
from jaxbf.solvers.multi_ball.problem import Answer, Balls, accuracy, prepare
from jaxbf.solvers.multi_ball.terms import no_terms, terms
from jaxbf.solvers.nonconvex.admm import AdmmOptions
from jaxbf.solvers.nonconvex.eigenbasis import Eigenbasis

METHODS = {
    "auto": Method(sca.solve, sca.ScaOptions),
    "sca": Method(sca.solve, sca.ScaOptions),
    "admm": Method(admm.solve, AdmmOptions),
    "iterative_sdp": Method(sdp.solve_iteratively, sdp.IterativeOptions),
    "sdr": Method(sdp.solve_once, sdp.SdrOptions),
    "cvxpy": Method(reference.solve, sca.SequenceOptions, on_host=True),
}


def multi_ball(
    covariance: ArrayLike,
    steerings: ArrayLike,
    radii: ArrayLike,
    *,
    method: str = "auto",
    initial_weights: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Minimise wᴴRw subject to |wᴴa| ≥ 1 for every a in a union of balls ‖a - aₘ‖ ≤ εₘ.

    This is problem (13) of Lin, Huang, Yang and Xu, "Robust Adaptive Beamforming with Multiple
    Signal Mismatch Constraints: A Sequential Convex Approximation Method". It is not convex: the
    methods are local, and `bound` is NaN.

    Args:
        covariance: R, shaped (..., N, N), Hermitian and positive semidefinite.
        steerings: The centres aₘ, shaped (..., balls, N).
        radii: The radii εₘ, not their squares, shaped (..., balls); or (..., 1) or () for one size.
        method: "sca", which is "auto", or "admm", "iterative_sdp", "sdr" or "cvxpy".
        initial_weights: Earlier weights (..., N) to start from. "sdr" has no start.
        **options: The method's own, such as `tolerance`; see docs/multi-ball.md.

    Returns:
        Weights whose least gain over the balls is 1, and their output power as `objective`.
        `violation` is how far |wᴴaₘ| - εₘ‖w‖ falls short of 1 at the worst ball.

    Example:
        >>> from jaxbf.solvers.multi_ball.api import multi_ball
        >>> solution = multi_ball([[1, 0], [0, 1]], [[2, 0], [0, 2]], 1.0)
        >>> print(f"{solution.objective:.4f}, and {solution.violation:.4f} short")
        5.8284, and 0.0000 short
    """
    chosen, settings = choose(METHODS, method, options)
    if initial_weights is not None and method == "sdr":
        raise InputError("sdr has no starting point. Leave initial_weights out, or use sca.")
    sizes = as_numbers("radii", radii)
    shared = sizes.shape[-1:] in ((), (1,))
    sizes = sizes.reshape(sizes.shape[:-1]) if shared else sizes
    return map_trials(
        solution_kernel(chosen.solve),
        settings,
        on_host=chosen.on_host,
        covariance=Operand(covariance, ("N", "N")),
        steerings=Operand(steerings, ("balls", "N")),
        radii=Operand(sizes, () if shared else ("balls",), float),
        initial_weights=Operand(initial_weights, ("N",), optional=True),
    )


@functools.cache
def solution_kernel(solve: Callable[..., Answer]) -> Callable[..., Solution]:
    """Wrap a method into a function from one trial's arguments to its `Solution`."""

    def kernel(
        options: Settings,
        covariance: Array,
        steerings: Array,
        radii: Array,
        initial_weights: Array | None = None,
    ) -> Solution:
        radii = jnp.broadcast_to(radii, len(steerings))
        balls, basis, shortest, fault = prepare(covariance, steerings, radii)
        if initial_weights is not None:
            initial_weights, fault = basis.starting_point(initial_weights, fault)
        return _solution(balls, basis, shortest, fault, solve(balls, options, initial_weights))

    relaxed = solve in (sdp.solve_once, sdp.solve_iteratively)
    return differentiable(no_terms if relaxed else terms, kernel)


@jax.jit
def _solution(
    balls: Balls, basis: Eigenbasis, shortest: Array, fault: Array, answer: Answer
) -> Solution:
    # The overall phase is free; making the first centre's response positive makes it repeatable.
    turned = answer.weights * phasor(balls.responses(answer.weights)[0]).conj()
    weights = matvec(basis.vectors, turned)
    power, gains = basis.power(weights), balls.gains(turned)
    violation = jnp.maximum(1 - gains.min(), 0)
    feasible = gains.min() > 0

    # With no feasible weights in hand, a relaxation may prove that there are none.
    ones = jnp.ones_like(balls.spectrum)
    cover = barrier.Sdp(ones, balls.directions, 0 * balls.radii, balls.radii**2)
    impossible = ~feasible & (barrier.maximise(cover, 1.0, ~feasible).value >= 1)
    # Only a binding ball of some size keeps the weights from drifting in R's null space.
    anchored = ((gains <= gains.min() * (1 + accuracy(balls))) & (balls.radii > 0)).any()
    powerless = power <= rounding(basis.matrix) * abs2(weights).sum()
    fault = first_fault(
        (fault != Status.UNSOLVED, fault),
        (impossible, Status.INFEASIBLE),
        (feasible & (powerless | (basis.null().any() & ~anchored)), Status.SINGULAR),
    )

    error = jnp.maximum(violation, basis.doubt(weights, balls.needs.min()))
    doubtful = (answer.status == Status.SOLVED) & ~(error <= accuracy(balls))
    objective = basis.unit / shortest * (power / shortest)
    status = status_where(doubtful, Status.INACCURATE, answer.status)
    status = settle(status, fault, jnp.isfinite(objective) & (objective > 0))
    no_bound = jnp.full_like(objective, jnp.nan)
    found = Solution(
        scale(weights, 1 / shortest), objective, no_bound, status, answer.iterations, violation
    )
    return blank_if_failed(found, status)

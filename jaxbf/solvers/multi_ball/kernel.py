"""From one trial's raw arguments, through a method, to its judged `Solution`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.settings import Settings
from jaxbf.core.solution import Solution, Status, blank_if_failed, first_fault, settle, status_where
from jaxbf.numerics.linalg import abs2, matvec, phasor, scale
from jaxbf.runtime.twins import Launch, compiled_as, stopping
from jaxbf.solvers.covariance import rounding, solver_launch
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.multi_ball import barrier
from jaxbf.solvers.multi_ball.problem import Balls, LocalOptimum, accuracy, prepare
from jaxbf.solvers.nonconvex.eigenbasis import Eigenbasis


@functools.cache
def solution_kernel(
    solve: Callable[..., LocalOptimum], terms: Callable, launch: Callable[..., Launch] | None = None
) -> Callable[..., Solution]:
    """Wrap a method into a kernel for one trial, with the derivatives of `terms` or `no_terms`."""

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

    return differentiable(terms, compiled_as(launch)(kernel) if launch else kernel)


def launch_sca(
    options: Any,
    covariance: Array,
    steerings: Array,
    radii: Array,
    initial_weights: Array | None = None,
) -> Launch:
    """The call of the compiled default method."""
    balls = {"steerings": steerings, "radii" if radii.ndim else "radius": radii}
    start = {"starts": options.starts, "initial_weights": initial_weights}
    call = solver_launch(
        "multi_ball", covariance, **balls, **start, **stopping(options, covariance)
    )
    return call._replace(order=max(steerings.shape))


@jax.jit
def _solution(
    balls: Balls, basis: Eigenbasis, shortest: Array, fault: Array, answer: LocalOptimum
) -> Solution:
    # The overall phase is free; making the first centre's response positive makes it repeatable.
    turned = answer.weights * phasor(balls.responses(answer.weights)[0]).conj()
    weights = matvec(basis.vectors, turned)
    power, gains = basis.power(weights), balls.gains(turned)
    violation = jnp.maximum(1 - gains.min(), 0)
    feasible = gains.min() > 0

    # With no feasible weights in hand, a relaxation may prove that there are none.
    ones = jnp.ones_like(balls.spectrum)
    cover = barrier.Sdp(ones, balls.directions, penalties=0 * balls.radii, targets=balls.radii**2)
    impossible = ~feasible & (barrier.maximise(cover, 1.0, ~feasible).value >= 1)
    # Only a binding ball of some size keeps the weights from drifting in R's null space.
    anchored = ((gains <= gains.min() * (1 + accuracy(balls))) & (balls.radii > 0)).any()
    powerless = power <= rounding(basis.matrix) * abs2(weights).sum()
    fault = first_fault(
        fault,
        (impossible, Status.INFEASIBLE),
        (feasible & (powerless | (basis.null().any() & ~anchored)), Status.SINGULAR),
    )

    error = jnp.maximum(violation, basis.rounding_error(weights, balls.thresholds.min()))
    unproven = (answer.status == Status.SOLVED) & ~(error <= accuracy(balls))
    objective = basis.unit / shortest * (power / shortest)
    status = status_where(unproven, Status.INACCURATE, answer.status)
    status = settle(status, fault, jnp.isfinite(objective) & (objective > 0))
    weights, bound = scale(weights, 1 / shortest), jnp.full_like(objective, jnp.nan)
    found = Solution(weights, objective, bound, status, answer.iterations, violation)
    return blank_if_failed(found, status)

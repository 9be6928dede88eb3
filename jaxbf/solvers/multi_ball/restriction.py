"""Algorithm 1 from one start: solve the SOCP (23), take the responses' phases, and repeat.

With bₘ the centre turned to its phase, the SOCP's value is 1 / min h(μ) over μ ≥ 0, Σ nₘμₘ = 1.
Here h = wᴴDw for w = (D + λI)⁻¹ Σ μₘbₘ, with λ‖w‖ = Σ μₘρₘ. It is convex, its gradient is twice
the margins Re bₘᴴw - ρₘ‖w‖, and it vanishes only if the SOCP is infeasible. An active-set Newton
method minimises it, starting from the last SOCP's μ. Newton steps and phase updates share one
loop, so that no trial in a batch waits for another's inner iterations.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.precision import epsilon
from jaxbf.core.solution import Status, earned_status, has_ended, status_where
from jaxbf.numerics.linalg import abs2, norm, phasor, real_gram, scale
from jaxbf.numerics.positive import solve_positive
from jaxbf.runtime import stages
from jaxbf.runtime.iteration import iterate, select
from jaxbf.solvers.multi_ball.problem import Balls, LocalOptimum, accuracy
from jaxbf.solvers.nonconvex.eigenbasis import inverse_loading

_IDLE_STEPS = 3
"""Steps that leave h unchanged to rounding, after which an SOCP is as solved as it can be."""


class Run(NamedTuple):
    """The last iterate. Its objective is infinite if the first SOCP was infeasible."""

    weights: Array
    objective: Array
    status: Array
    iterations: Array


class _Data(NamedTuple):
    balls: Balls
    tolerance: Array
    max_iterations: Array


class _State(NamedTuple):
    run: Run
    phases: Array
    trial: Array
    """The μ to evaluate next."""
    accepted: Array
    value: Array
    """h at the accepted μ."""
    predicted_fall: Array
    """The fall in h that its slope predicts at the trial μ."""
    inverse_loading: Array
    steps: Array
    idle: Array


def descend(
    balls: Balls,
    phases: Array,
    tolerance: Array | float,
    max_iterations: Array | int,
    wanted: Array,
    incumbent: Array | None = None,
) -> Run:
    """Iterate until an SOCP's dual shows that it cannot improve on the weights it came from."""
    real, zero = balls.thresholds.dtype, jnp.int32(0)
    weights = balls.combine(phases) if incumbent is None else incumbent
    objective = jnp.asarray(jnp.inf, real) if incumbent is None else balls.objective(incumbent)
    run = Run(weights, objective, status_where(wanted, Status.UNSOLVED, Status.INACCURATE), zero)
    hardest = jnp.argmax(balls.thresholds / (1 - balls.radii))
    vertex = jnp.where(jnp.arange(len(phases)) == hardest, 1 / balls.thresholds, 0)
    unknown, nothing = jnp.asarray(jnp.inf, real), jnp.zeros((), real)
    state = _State(run, phases, vertex, vertex, unknown, unknown, nothing, zero, zero)
    data = _Data(balls, jnp.asarray(tolerance, real), jnp.asarray(max_iterations, jnp.int32))
    return iterate(_step, _finished, data, state, stages.BRIEF).run


def judge(balls: Balls, weights: Array, iterations: Array, exhausted: Array) -> LocalOptimum:
    """Another method's weights are `SOLVED` if they solve the SOCP at their own phases."""
    phases = phasor(balls.responses(weights))
    feasible = jnp.isfinite(balls.objective(weights))
    run = descend(balls, phases, accuracy(balls), 1, feasible, weights)
    status = earned_status(run.status == Status.SOLVED, exhausted)
    return LocalOptimum(balls.tighten(weights), status, iterations)


def _finished(_: _Data, state: _State) -> Array:
    return has_ended(state.run.status)


def _step(data: _Data, state: _State) -> _State:
    """Evaluate the trial μ; then backtrack, take a Newton step, or accept the SOCP's solution."""
    balls, duals, run = data.balls, state.trial, state.run
    spectrum, eps = balls.spectrum, epsilon(duals)
    centre = balls.combine(scale(state.phases, duals))
    powers = abs2(centre)
    reach, total = jnp.sqrt(powers.sum()), duals.sum()
    radius = jnp.maximum((duals * balls.radii).sum(), eps**2 * total)
    infeasible = ~(reach - radius > 16 * eps * total)
    inverse = inverse_loading(spectrum, powers, radius, state.inverse_loading)
    resolvent = 1 / (spectrum + 1 / inverse)
    weights = scale(centre, resolvent)
    length = norm(weights)
    value = (spectrum * abs2(weights)).sum()
    responses = balls.responses(weights)
    margins = (responses * state.phases.conj()).real - balls.radii * length
    shortfall = 1 - margins / (balls.thresholds * value)

    noise = 16 * eps * total * length
    fall = state.value - value
    fresh = state.steps == 0
    rejected = ~fresh & (fall < 0.05 * state.predicted_fall - noise)
    idle = jnp.where(fall > noise, 0, state.idle + 1)
    direction = _newton(balls, state, weights, resolvent, inverse, value, shortfall)
    room = jnp.where(direction < 0, duals / -direction, jnp.inf)
    stride = jnp.minimum(room.min(), 1)
    stepped = state._replace(
        trial=jnp.where(room <= stride, 0, duals + stride * direction),
        accepted=duals,
        value=value,
        predicted_fall=2 * stride * value * (direction * balls.thresholds * shortfall).sum(),
        inverse_loading=inverse,
        steps=state.steps + 1,
        idle=idle,
    )
    halved = state._replace(
        trial=(duals + state.accepted) / 2,
        predicted_fall=state.predicted_fall / 2,
        steps=state.steps + 1,
    )

    gain = ((jnp.sqrt(abs2(responses)) - balls.radii * length) / balls.thresholds).min()
    objective = jnp.where(gain > 0, value / gain**2, jnp.inf)
    stalled = (~rejected & (idle >= _IDLE_STEPS)) | (state.steps >= 200 + 10 * len(duals))
    solved = (shortfall.max() <= data.tolerance / 8) | stalled
    spent = status_where(
        run.iterations + 1 >= data.max_iterations, Status.MAX_ITERATIONS, Status.UNSOLVED
    )
    advanced = stepped._replace(
        run=Run(weights, objective, spent, run.iterations + 1),
        phases=phasor(responses),
        trial=duals,
        value=jnp.full_like(value, jnp.inf),
        steps=jnp.int32(0),
        idle=jnp.int32(0),
    )

    # 1 / h bounds the SOCP's value, and so what is left to gain on the last iterate.
    gap = 1 - 1 / (value * run.objective)
    fruitless = solved & ~(objective < run.objective * (1 - data.tolerance / 2))
    proven = ~infeasible & (gap <= jnp.maximum(data.tolerance, accuracy(balls)))
    ended = state._replace(
        run=run._replace(status=earned_status(proven, False), iterations=run.iterations + 1)
    )
    state = select(solved, advanced, select(rejected, halved, stepped))
    return select(infeasible | fruitless | (gap <= data.tolerance), ended, state)


def _newton(
    balls: Balls,
    state: _State,
    weights: Array,
    resolvent: Array,
    inverse: Array,
    value: Array,
    shortfall: Array,
) -> Array:
    """The Newton step in μ on the binding balls, joined by the one that most needs to be."""
    duals, thresholds = state.trial, balls.thresholds
    binding = duals > 0
    outside = jnp.where(binding, 0, shortfall)
    # A step of no length means that the last ball to join was sent straight back.
    entering = (outside.max() > jnp.where(binding, abs(shortfall), 0).max()) & (
        state.predicted_fall != 0
    )
    free = binding | (entering & (jnp.arange(len(duals)) == jnp.argmax(outside)))

    # Half of h's Hessian is Gᵀ(D + λ(I - ŵŵᵀ))⁻¹G, where G holds the margins' gradients.
    heading = scale(weights, 1 / norm(weights))
    slopes = state.phases[:, None] * balls.directions - scale(heading, balls.radii[:, None])
    along = ((slopes.real * heading.real + slopes.imag * heading.imag) * resolvent).sum(-1)
    stiffness = inverse * (abs2(heading) * balls.spectrum * resolvent).sum()
    hessian = real_gram(slopes, resolvent) + jnp.outer(along, along / stiffness)
    hessian = hessian / value + jnp.outer(thresholds, thresholds)

    # A ridge the size of rounding lets repeated balls share a multiplier.
    ridge = jnp.where(free, 4 * (len(duals) + 4) * epsilon(duals) * jnp.diag(hessian), 1)
    system = jnp.where(free[:, None] & free, hessian, 0) + jnp.diag(ridge)
    change = solve_positive(system, jnp.where(free, thresholds * shortfall, 0))
    growth = (thresholds * change).sum()
    return (change - growth * duals) / (1 + growth)

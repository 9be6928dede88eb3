"""The method of §5 of Yasotharan, "Solving the Max-Min SNR Optimization Problem of Array Antenna
Signal Processing": fix the users' phases, solve the QP (33)-(34), and update the phases by (35).

Each QP is a least-distance problem, solved exactly by the active-set method of Lawson and Hanson,
"Solving Least Squares Problems", which also detects infeasibility. It starts from the last QP's
active set, so most QPs take one linear solve. Pivots and phase updates share one loop, so that
no run in a batch waits for another's inner iterations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.precision import epsilon
from jaxbf.core.settings import Count, Limit, Positive, Settings
from jaxbf.core.solution import Status, earned_status, has_ended, status_where
from jaxbf.numerics.linalg import matmul, matvec, phasor, scale
from jaxbf.numerics.positive import solve_positive
from jaxbf.numerics.random import rough_normal, rough_phasors, stream
from jaxbf.runtime import stages
from jaxbf.runtime.iteration import iterate, select
from jaxbf.solvers.max_min.problem import CommonBeam, Runs, Users, best_run


class PhaseOptions(Settings):
    """The defaults are those of Table 1."""

    starts: Count = 20
    delta: Positive = 1e-3
    max_iterations: Limit = 5000


class _Data(NamedTuple):
    thresholds: Array
    gram: Array | None
    directions: Array | None
    """Used in place of `gram` when users far outnumber antennas."""
    spare_phases: Array
    delta: Array | float
    max_iterations: Array | int


class _State(NamedTuple):
    phases: Array
    multipliers: Array
    """Non-negative, and proportional to the QP's Lagrange multipliers once it is solved."""
    binding: Array
    coefficients: Array
    """The last solved QP's w, as a combination of the users' directions."""
    pivots: Array
    iterations: Array
    status: Array


def solve(users: Users, key: Array, options: PhaseOptions, initial: Array | None) -> CommonBeam:
    """Run from random phases, the first run from `initial` weights if given; keep the best."""
    phases, spare_phases = starting_phases(users, key, options.starts, initial)
    runs = descend(users, phases, spare_phases, options.delta, options.max_iterations)
    return best_run(users, runs)


def starting_phases(
    users: Users, key: Array, starts: int, initial: Array | None
) -> tuple[Array, Array]:
    """Uniform phases for each run, and spare ones that cannot make the first QP infeasible."""
    (count, antennas), dtype = users.directions.shape, users.directions.dtype
    phases = phasor(rough_phasors(stream(key, "phases"), (starts, count), dtype))
    if initial is not None:
        phases = phases.at[0].set(phasor(users.responses(initial)))
    random_weights = rough_normal(stream(key, "weights"), (starts, antennas), dtype)
    return phases, phasor(jax.vmap(users.responses)(random_weights))


def descend(
    users: Users,
    phases: Array,
    spare_phases: Array,
    delta: Array | float,
    max_iterations: Array | int,
    wanted: Array | bool = True,
) -> Runs:
    """One run from each row of phases. Runs that are not `wanted` cost nothing and give w = 0."""
    count, antennas = users.directions.shape
    few = count <= 2 * antennas
    gram, directions = (users.gram(), None) if few else (None, users.directions)
    binding = users.present & few

    def run(phases: Array, spare: Array, wanted: Array) -> Runs:
        data = _Data(users.thresholds, gram, directions, spare, delta, max_iterations)
        status = status_where(wanted, Status.UNSOLVED, Status.INACCURATE)
        multipliers = binding.astype(users.thresholds.dtype) / count
        zero = jnp.int32(0)
        state = _State(phases, multipliers, binding, jnp.zeros_like(phases), zero, zero, status)
        state = iterate(_step, _finished, data, state, stages.LONG_TAILED)
        return Runs(users.combine(state.coefficients), state.status, state.iterations)

    return jax.vmap(run)(phases, spare_phases, jnp.broadcast_to(wanted, len(phases)))


def _finished(_: _Data, state: _State) -> Array:
    return has_ended(state.status)


def _step(data: _Data, state: _State) -> _State:
    """Solve on the binding set; then release a user, bind one, or accept the QP's solution."""
    thresholds, count, eps = data.thresholds, len(data.thresholds), epsilon(data.thresholds)
    index = jnp.arange(count)
    trial = _solve_binding(data, state.phases, state.binding)

    blocking = state.binding & (trial <= 0)
    room = state.multipliers / jnp.maximum(state.multipliers - trial, eps**2)
    room = jnp.where(blocking, room, 1)
    releasing = blocking.any()
    released = blocking & (index == jnp.argmin(jnp.where(blocking, room, 2)))
    multipliers = jnp.maximum(state.multipliers + room.min() * (trial - state.multipliers), 0)

    # With slack = 1 / (1 + ‖w‖²), these responses are slack times those of the QP's w.
    coefficients = scale(state.phases, trial)
    responses = _responses(data, coefficients)
    turned = responses * state.phases.conj()
    slack = 1 - (thresholds * trial).sum()
    rounding = 8 * eps * (1 + abs(trial).sum())
    shortfall = jnp.where(state.binding, 0, thresholds * slack - turned.real)
    # Exact arithmetic cannot cycle; the limit is for users that differ only by rounding.
    stalled = state.pivots >= 6 * count + 20
    infeasible = ~releasing & ~(slack > rounding)
    binding_one = ~releasing & (shortfall.max() > rounding)
    bound = binding_one & (index == jnp.argmax(shortfall))
    state = state._replace(
        multipliers=jnp.where(released, 0, multipliers),
        binding=(state.binding & ~released) | bound,
        pivots=state.pivots + 1,
    )

    stopped = (
        (abs(turned.imag) < data.delta * thresholds * slack) | (thresholds == 0)
    ).all()  # (36)
    exact = (turned.real >= thresholds * slack * (1 - data.delta) - rounding).all()
    spent = state.iterations + 1 >= data.max_iterations
    solved = state._replace(
        phases=phasor(responses),  # (35)
        coefficients=coefficients,
        pivots=jnp.int32(0),
        iterations=state.iterations + 1,
        status=status_where(
            stopped | spent, earned_status(stopped & exact, spent), Status.UNSOLVED
        ),
    )
    # Only a first QP can be infeasible: later ones admit the previous solution.
    failed = (state.phases == data.spare_phases).all() | (state.iterations > 0)
    restarted = state._replace(
        phases=data.spare_phases,
        multipliers=jnp.zeros_like(multipliers),
        binding=jnp.zeros_like(state.binding),
        pivots=jnp.int32(0),
        status=status_where(failed, Status.INACCURATE, Status.UNSOLVED),
    )
    state = select(releasing | (binding_one & ~stalled), state, solved)
    return select(infeasible, restarted, state)


def _responses(data: _Data, coefficients: Array) -> Array:
    if data.directions is None:
        assert data.gram is not None
        return matvec(data.gram, coefficients)
    return matvec(data.directions.conj(), matvec(data.directions.T, coefficients))


def _solve_binding(data: _Data, phases: Array, binding: Array) -> Array:
    """The multipliers that hold the binding users' constraints with equality."""
    thresholds = jnp.where(binding, data.thresholds, 0)
    if data.directions is None:
        assert data.gram is not None
        kept = jnp.where(binding, phases, 0)
        matrix = (kept.conj()[:, None] * data.gram * kept).real + jnp.outer(thresholds, thresholds)
        return _solve_semidefinite(matrix, thresholds)
    # At most 2N + 1 users bind at once, so only their rows enter the system.
    slots = jnp.arange(2 * data.directions.shape[1] + 1, dtype=jnp.int32)
    holds = binding & (jnp.cumsum(binding, dtype=jnp.int32) == slots[:, None] + 1)
    chosen, filled = jnp.argmax(holds, axis=1), holds.any(axis=1, keepdims=True)
    turned = data.directions[chosen] * phases[chosen, None]
    rows = jnp.where(filled, jnp.hstack([turned.real, turned.imag, thresholds[chosen, None]]), 0)
    found = _solve_semidefinite(matmul(rows, rows.T), rows[:, -1])
    return jnp.where(holds, found[:, None], 0).sum(0)


def _solve_semidefinite(matrix: Array, right: Array) -> Array:
    """A ridge the size of rounding lets repeated users share a multiplier, and zeroes others."""
    ridge = 2 * (len(right) + 4) * epsilon(right)
    return solve_positive(matrix + ridge * jnp.eye(len(right), dtype=right.dtype), right)

"""The report's methods as it ran them: every convex step goes to a conic solver, through CVXPY."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxbf.core.settings import Certified
from jaxbf.core.solution import Status
from jaxbf.runtime.compiling import Compiled
from jaxbf.solvers import conic
from jaxbf.solvers.max_min import certificate, phase, problem, sdr
from jaxbf.solvers.max_min.certificate import Relaxation
from jaxbf.solvers.max_min.problem import CommonBeam, Runs, Users

_certify = Compiled(certificate.certify)
_starting_phases = Compiled(phase.starting_phases, static_argnums=2)
_best_run = Compiled(problem.best_run)
_round_relaxation = Compiled(sdr.round_relaxation)


class SdpResult(NamedTuple):
    """What the conic solver reports, in the unit of levels. `value` is NaN if it failed."""

    value: float
    duals: np.ndarray
    relaxed: np.ndarray
    iterations: int


def solve_sdp(users: Users, second_form: bool = False) -> SdpResult:
    """SDR1, (20)-(22), or SDR2, (23)-(25), in real arithmetic."""
    import cvxpy as cp

    directions, thresholds = np.asarray(users.directions), np.asarray(users.thresholds, np.float64)
    present, antennas = thresholds > 0, directions.shape[1]
    # Z stands for xxᵀ, where x stacks w. Leaving out X's block structure changes no value.
    lifted = cp.Variable((2 * antennas, 2 * antennas), PSD=True)
    parts = [conic.stack(turn * directions[present]) for turn in (1, 1j)]
    powers = sum(cp.sum(cp.multiply(part @ lifted, part), axis=1) for part in parts)
    if second_form:
        level = cp.Variable()
        served = powers >= level * thresholds[present] ** 2
        sdp = cp.Problem(cp.Maximize(level), [served, cp.trace(lifted) <= 1])
    else:
        served = powers >= thresholds[present] ** 2
        sdp = cp.Problem(cp.Minimize(cp.trace(lifted)), [served])
    duals = np.ones_like(thresholds)
    if not conic.solve(sdp):
        return SdpResult(np.nan, duals, np.eye(antennas, dtype=complex), 0)
    duals[present] = served.dual_value
    unstack = np.hstack([np.eye(antennas), 1j * np.eye(antennas)])
    return SdpResult(
        float(sdp.value if second_form else 1 / sdp.value),
        duals,
        unstack @ lifted.value @ unstack.conj().T,
        sdp.solver_stats.num_iters or 0,
    )


def solve_bound(users: Users, options: Certified, second_form: bool = False) -> Relaxation:
    """The conic solver's answer, held to the same certificate as the fast ones."""
    found = solve_sdp(users, second_form)
    return _certify(
        users,
        found.duals.astype(users.thresholds.dtype),
        found.relaxed.astype(users.directions.dtype),
        np.int32(found.iterations),
        certificate.BoundOptions.model_construct(tolerance=options.tolerance),
    )


def solve_sdr(users: Users, key: Array, options: sdr.SdrOptions, second_form: bool) -> CommonBeam:
    """A relaxation by the conic solver, and then the same randomisation as the fast method."""
    return _round_relaxation(users, solve_bound(users, options, second_form), key, options)


def solve(
    users: Users, key: Array, options: phase.PhaseOptions, initial: Array | None
) -> CommonBeam:
    """The method of §5, from the starts that `phase` draws for the same key, and the bound."""
    phases, spare_phases = _starting_phases(users, key, options.starts, initial)
    answer = descend(users, np.asarray(phases), np.asarray(spare_phases), options)
    return answer._replace(bound=solve_bound(users, Certified()).bound)


def descend(
    users: Users, phases: np.ndarray, spare_phases: np.ndarray, options: phase.PhaseOptions
) -> CommonBeam:
    """The best of one run from each row of phases."""
    import cvxpy as cp

    thresholds = np.asarray(users.thresholds, np.float64)
    present = thresholds > 0
    directions, thresholds = np.asarray(users.directions)[present], thresholds[present]
    stacked = cp.Variable(2 * directions.shape[1])
    rows = cp.Parameter((len(thresholds), stacked.size))
    restriction = cp.Problem(cp.Minimize(cp.sum_squares(stacked)), [rows @ stacked >= thresholds])

    def solve_at(turns: np.ndarray) -> bool:
        rows.value = conic.stack(turns[:, None] * directions)
        return conic.solve(restriction)

    def run(turns: np.ndarray, spare: np.ndarray) -> tuple[np.ndarray, Status, int]:
        weights = np.zeros(directions.shape[1], complex)
        for done in range(options.max_iterations):
            if not solve_at(turns):
                if done or not solve_at(spare):
                    return weights, Status.INACCURATE, done
                turns = spare
            weights = conic.unstack(np.asarray(stacked.value))
            responses = directions.conj() @ weights / thresholds
            if (abs((responses / turns).imag) < options.delta).all():
                feasible = abs(responses).min() >= 1 - options.delta
                return weights, Status.SOLVED if feasible else Status.INACCURATE, done + 1
            turns = np.exp(1j * np.angle(responses))
        return weights, Status.MAX_ITERATIONS, int(options.max_iterations)

    ends = map(run, phases[:, present], spare_phases[:, present])
    types: tuple[Any, ...] = (users.directions.dtype, np.int32, np.int32)
    columns = zip(*ends, strict=True)
    return _best_run(users, Runs._make(map(np.array, columns, types)))

"""Max-min SNR at the report's size: 8 users, 8 antennas, Rayleigh channels.

jaxbf solves all the trials. Each peer solves the first few, and qualities are compared on those.
"""

import functools
import warnings
from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

import jaxbf
from benchmarks import batched_conic
from benchmarks.harness import Row, Side, Timing, gaps, measure, on_every_core
from benchmarks.nonconvex_problems import gaussian

TRIALS, USERS, ANTENNAS, STARTS, DELTA = 4096, 8, 8, 20, 1e-3
_ONES, _LAST_AXIS = np.ones(USERS), np.eye(2 * ANTENNAS + 1)[-1]
QpSolver = Callable[[np.ndarray], np.ndarray | None]


def clarabel_bounds(channels: np.ndarray) -> tuple[np.ndarray, float]:
    """The bounds, and the time that Clarabel itself reports, on its fastest formulation.

    That is the dual in user space. It beats the primal and the dual in antenna space.
    """
    inverse_gram, duals = cp.Parameter((2 * USERS,) * 2, symmetric=True), cp.Variable(USERS)
    room = inverse_gram - cp.diag(cp.hstack([duals, duals]))
    problem = cp.Problem(cp.Maximize(cp.sum(duals)), [room >> 0, duals >= 0])
    bounds, seconds = [], []
    for users in channels:
        inverse = np.linalg.inv(users.conj() @ users.T)
        stacked = np.block([[inverse.real, -inverse.imag], [inverse.imag, inverse.real]])
        inverse_gram.value = (stacked + stacked.T) / 2
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 5e-7)
        try:
            with warnings.catch_warnings(action="ignore"):  # The table shows its accuracy.
                problem.solve(cp.CLARABEL, direct_solve_method="faer", max_threads=1, **tolerances)
        except cp.SolverError:  # A failure costs it no time.
            bounds.append(np.nan)
            continue
        bounds.append(1 / problem.value)
        seconds.append(problem.solver_stats.solve_time)
    return np.array(bounds), sum(seconds)


@functools.cache
def _parametrised_qp() -> tuple[cp.Problem, cp.Parameter, cp.Variable]:
    x, rows = cp.Variable(2 * ANTENNAS), cp.Parameter((USERS, 2 * ANTENNAS))
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [rows @ x >= 1]), rows, x


def cvxpy_qp(values: np.ndarray) -> np.ndarray | None:
    """The least x with values @ x ≥ 1, by one parametrised problem that every call reuses."""
    problem, rows, x = _parametrised_qp()
    rows.value = values
    problem.solve(cp.CLARABEL)
    return x.value


def scipy_qp(rows: np.ndarray) -> np.ndarray:
    """The same, by Lawson and Hanson's reduction to non-negative least squares."""
    system = np.vstack([rows.T, _ONES])
    residual = system @ nnls(system, _LAST_AXIS)[0] - _LAST_AXIS
    return -residual[:-1] / residual[-1]


def phase_method(solve_qp: QpSolver, channels: np.ndarray) -> np.ndarray:
    """Each trial's least SNR by the report's method."""
    rng, best = np.random.default_rng(1), np.zeros(len(channels))
    for trial, users in enumerate(channels):
        for turns in np.exp(2j * np.pi * rng.random((STARTS, USERS))):
            moving = True
            while moving:
                turned = turns[:, None] * users
                if (x := solve_qp(np.hstack([turned.real, turned.imag]))) is None:
                    break
                responses = users.conj() @ (x[:ANTENNAS] + 1j * x[ANTENNAS:])
                best[trial] = max(best[trial], abs(responses).min() ** 2 / (x @ x))
                moving = abs((responses / turns).imag).max() >= DELTA
                turns = responses / abs(responses)
    return best


def _bound_rows(channels: np.ndarray, exact: np.ndarray) -> Iterator[Row]:
    def side(name: str, bounds: np.ndarray, timing: Timing) -> Side:
        return Side(name, timing, gaps(bounds / exact[: len(bounds)] - 1))

    def ours(name: str, given: np.ndarray, method: str = "auto") -> Side:
        solve = lambda: jaxbf.max_min_bound(given, method=method).bound
        return side(f"Max-min bound{name}", *measure(solve, len(given)))

    interior = ours("", channels)
    clarabel = side("Clarabel alone", *on_every_core(clarabel_bounds, channels[:200]))
    yield Row(interior, clarabel, 100)
    moreau = side("Moreau", *measure(batched_conic.max_min_bounds(channels[:200]), 200))
    yield Row(interior, moreau, 50)
    yield Row(ours(", single", channels.astype("F")), clarabel)
    yield Row(ours(", ADMM", channels[:256], "admm"), clarabel)


def rows() -> Iterator[Row]:
    """The comparisons. A beam's quality is its least SNR as a share of the bound."""
    channels = gaussian(np.random.default_rng(0), TRIALS, USERS, ANTENNAS)
    exact = jaxbf.max_min_bound(channels, tolerance=1e-8).bound
    yield from _bound_rows(channels, exact)

    def side(name: str, levels: np.ndarray, timing: Timing, trials: int) -> Side:
        shares = levels[:trials] / exact[:trials]
        return Side(name, timing, f"{shares.mean():.4f}, {shares.min():.3f}")

    peers = {
        name: on_every_core(functools.partial(phase_method, solve_qp), channels[:trials])
        for name, solve_qp, trials in (("CVXPY", cvxpy_qp, 24), ("SciPy NNLS", scipy_qp, 400))
    }
    for name, method, given, targets in (
        ("`phase`", "phase", channels, {"CVXPY": 500, "SciPy NNLS": 15}),
        ("`auto`", "auto", channels, {"CVXPY": 1500, "SciPy NNLS": None}),
        ("`auto`, single", "auto", channels.astype("F"), {"SciPy NNLS": None}),
        ("`admm`", "admm", channels, {"SciPy NNLS": None}),
    ):
        found, timing = measure(functools.partial(jaxbf.max_min_snr, given, method=method), TRIALS)
        for peer, target in targets.items():
            trials = len(peers[peer][0])
            ours = side(f"Max-min {name}", found.objective, timing, trials)
            yield Row(ours, side(peer, *peers[peer], trials), target)

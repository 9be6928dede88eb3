"""Max-min SNR at the report's size: 8 users, 8 antennas, Rayleigh channels.

jaxbf solves all the trials. Each peer solves the first few, and qualities are compared on those.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

import jaxbf
from benchmarks.harness import Row, Timing, measure, print_table

TRIALS, USERS, ANTENNAS, STARTS, DELTA = 4096, 8, 8, 20, 1e-3
QpSolver = Callable[[np.ndarray], np.ndarray | None]


def clarabel_bounds(channels: np.ndarray) -> tuple[np.ndarray, Timing]:
    """The bounds, and the time that Clarabel itself reports, on its fastest formulation.

    That is the dual in user space. It beats the primal and the dual in antenna space.
    """
    inverse_gram, prices = cp.Parameter((2 * USERS,) * 2, symmetric=True), cp.Variable(USERS)
    room = inverse_gram - cp.diag(cp.hstack([prices, prices]))
    problem = cp.Problem(cp.Maximize(cp.sum(prices)), [room >> 0, prices >= 0])
    bounds, seconds = [], []
    for users in channels:
        inverse = np.linalg.inv(users.conj() @ users.T)
        stacked = np.block([[inverse.real, -inverse.imag], [inverse.imag, inverse.real]])
        inverse_gram.value = (stacked + stacked.T) / 2
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-7)
        problem.solve(cp.CLARABEL, direct_solve_method="faer", max_threads=1, **tolerances)
        bounds.append(1 / problem.value)
        seconds.append(problem.solver_stats.solve_time)
    return np.array(bounds), Timing(np.mean(seconds), np.mean(seconds))


def cvxpy_qp() -> QpSolver:
    """The least x with rows @ x ≥ 1, by one parametrised problem that every call reuses."""
    x, rows = cp.Variable(2 * ANTENNAS), cp.Parameter((USERS, 2 * ANTENNAS))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [rows @ x >= 1])

    def solve(values: np.ndarray) -> np.ndarray | None:
        rows.value = values
        problem.solve(cp.CLARABEL)
        return x.value

    return solve


def scipy_qp(rows: np.ndarray) -> np.ndarray:
    """The same, by Lawson and Hanson's reduction to non-negative least squares."""
    system, target = np.vstack([rows.T, np.ones(USERS)]), np.eye(2 * ANTENNAS + 1)[-1]
    residual = system @ nnls(system, target)[0] - target
    return -residual[:-1] / residual[-1]


def phase_method(channels: np.ndarray, solve_qp: QpSolver) -> np.ndarray:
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


def timed_once(call: Callable[[], np.ndarray], trials: int) -> tuple[np.ndarray, Timing]:
    """For work that is too slow to repeat."""
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    result = call()
    return result, Timing(
        (time.perf_counter() - wall) / trials, (sum(os.times()[:4]) - cpu) / trials
    )


def cold_study() -> Timing:
    """The bundled Rayleigh study in a new process, with compilation, check and report."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "jaxbf", "run", "max-min-rayleigh", "--out", out]
        cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        return timed_once(
            lambda: subprocess.run(command, env=cold, capture_output=True, check=True), 1
        )[1]


def rows() -> Iterator[Row]:
    """The comparisons."""
    rng = np.random.default_rng(0)
    channels = rng.normal(size=(TRIALS, USERS, ANTENNAS, 2)) @ np.array([1, 1j]) / 2**0.5

    found, ours = measure(lambda: jaxbf.max_min_bound(channels), TRIALS)
    bounds, clarabel = clarabel_bounds(channels[:100])
    reached = np.einsum("tki,tij,tkj->tk", channels.conj(), found.relaxed_matrix, channels)
    gap = 1 - reached.real.min(-1) / found.bound
    apart = abs(bounds / found.bound[: len(bounds)] - 1)
    qualities = f"gap {gap.mean():.0e}, worst {gap.max():.0e}", f"within {apart.max():.0e} of ours"
    yield Row("Max-min bound", ours, "Clarabel alone", clarabel, 100, *qualities)

    def share(levels: np.ndarray, trials: int) -> str:
        shares = levels[:trials] / found.bound[:trials]
        return f"{shares.mean():.4f} of the bound, worst {shares.min():.3f}"

    solve_qp = cvxpy_qp()
    phase_method(channels[:1], solve_qp)
    peers = {
        "CVXPY": timed_once(lambda: phase_method(channels[:12], solve_qp), 12),
        "SciPy NNLS": timed_once(lambda: phase_method(channels[:200], scipy_qp), 200),
    }
    targets = {
        "phase": {"CVXPY": 500, "SciPy NNLS": 15},
        "auto": {"CVXPY": 1500, "SciPy NNLS": None},
    }
    for method in targets:
        solution, ours = measure(lambda m=method: jaxbf.max_min_snr(channels, method=m), TRIALS, 3)
        for name, (levels, peer) in peers.items():
            qualities = share(solution.objective, len(levels)), share(levels, len(levels))
            yield Row(f"Max-min `{method}`", ours, name, peer, targets[method][name], *qualities)

    hundred = Timing(*(100 * seconds for seconds in peers["CVXPY"][1]))
    qualities = "1,000 trials, five methods", "100 trials, `phase` alone"
    yield Row("`run max-min-rayleigh`, cold", cold_study(), "CVXPY x 100", hundred, 1, *qualities)


if __name__ == "__main__":
    print_table(rows())

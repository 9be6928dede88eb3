"""`multi_ball` on thousands of random problems, judged by CVXPY.

Run as `python -m benchmarks.multi_ball_accuracy [N ...]`. It fails if a `SOLVED` trial breaks a
constraint, or if the SOCP at its own phases improves on it by more than 1e-6.
"""

import sys
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from benchmarks.nonconvex_problems import random_balls
from jaxbf.core.solution import Status
from jaxbf.references import conic
from jaxbf.solvers.multi_ball.api import multi_ball

BALLS = 5


def referee(size: int) -> Callable[..., float]:
    """A function from a trial and its weights to the best power that the SOCP (23) finds there."""
    stacked, length = cp.Variable(2 * size), cp.Variable()
    roots, sizes = cp.Parameter(2 * size), cp.Parameter(BALLS)
    rows = cp.Parameter((BALLS, 2 * size))
    limits = [rows @ stacked >= 1 + sizes * length, cp.norm(stacked) <= length]
    socp = cp.Problem(cp.Minimize(cp.norm(cp.multiply(roots, stacked))), limits)

    def best(
        covariance: np.ndarray, centres: np.ndarray, radii: np.ndarray, weights: np.ndarray
    ) -> float:
        spectrum, basis = np.linalg.eigh(covariance)
        turned = np.exp(1j * np.angle(centres.conj() @ weights))[:, None] * centres @ basis.conj()
        roots.value, sizes.value, rows.value = np.tile(spectrum**0.5, 2), radii, conic.stack(turned)
        if not conic.solve(socp):
            return np.nan
        found = conic.unstack(stacked.value)
        gain = (abs(turned.conj() @ found) - radii * np.linalg.norm(found)).min()
        return spectrum @ abs(found) ** 2 / gain**2

    return best


def check(size: int, beamwidths: float, trials: int) -> bool:
    """Print a row for each method, and say whether every `SOLVED` trial deserved it."""
    problems = random_balls(np.random.default_rng(size), trials, size, BALLS, beamwidths)
    best, held = referee(size), True
    results = {method: multi_ball(*problems, method=method) for method in ("sca", "admm")}
    least = np.fmin.reduce(
        [r.objective for r in (*results.values(), multi_ball(*problems, starts=24))]
    )
    for method, result in results.items():
        solved = result.status == Status.SOLVED
        covariance, centres, radii, weights = (x[solved] for x in (*problems, result.weights))
        responses = abs((centres * weights.conj()[:, None]).sum(-1))
        violation = (1 - responses + radii * np.linalg.norm(weights, axis=-1)[:, None]).max()
        judged = np.array(list(map(best, covariance, centres, radii, weights)))
        excess = np.nanmax(result.objective[solved] / judged - 1)
        held &= bool(excess <= 1e-6 and violation <= 1e-9)
        cells = (
            f"N = {size}, within {beamwidths} beamwidths",
            trials,
            method,
            solved.sum(),
            (result.status == Status.INFEASIBLE).sum(),
            np.isnan(judged).sum(),
            f"{excess:.0e}",
            f"{violation:.0e}",
            (result.objective[solved] > least[solved] * (1 + 1e-4)).sum(),
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return held


def main(sizes: list[int]) -> int:
    """Check clustered and scattered balls at each size."""
    print(
        "| Problems | Count | Method | Solved | Infeasible | CVXPY failed | Worst excess "
        "| Worst violation | Other starts did better |\n|---|--:|---|--:|--:|--:|--:|--:|--:|"
    )
    held = [check(n, reach, 512 if n <= 10 else 32) for n in sizes for reach in (0.3, 5)]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main([int(size) for size in sys.argv[1:]] or [2, 10, 64]))

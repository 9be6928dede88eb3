"""Check `worst_case` and `rmvb` on thousands of random problems. Fails if any answer is wrong.

Run it as `python -m benchmarks.receive_accuracy [ELEMENTS ...]`. Every method's weights are scored
in extended precision, against the best that any method or CVXPY found and against the dual bound.
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.receive_problems import ConicProgram, Problems, draw, least_gain, power_at_unit_gain
from jaxbf.core.solution import Solution, Status
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.solvers.minimum_variance.rmvb import rmvb
from jaxbf.solvers.minimum_variance.worst_case import worst_case

TRIALS = {2: 1024, 4: 1024, 10: 1024, 24: 512, 64: 128}
TRIALS_BY_CVXPY = {2: 256, 4: 256, 10: 256, 24: 64, 64: 16}
ALLOWED_ERROR = {"secular": 1e-6, "admm": 1e-4}
MOST_DB = 60


def solve(problems: Problems, ball: bool, method: str) -> Solution:
    """Call the public solver."""
    if ball:
        return worst_case(problems.covariance, problems.steering, problems.radius, method=method)
    return rmvb(problems.covariance, Ellipsoid(problems.center, problems.factor), method=method)


def check(elements: int, ball: bool) -> Iterator[tuple[str, bool]]:
    """A table row for each method, and whether it passes."""
    problems = draw(elements, TRIALS[elements], elements, MOST_DB, 2 * elements)
    some = problems.first(TRIALS_BY_CVXPY[elements])
    conic = power_at_unit_gain(some, ConicProgram(elements, ball).solve(some), ball)
    found = {method: solve(problems, ball, method) for method in ALLOWED_ERROR}
    powers = {name: power_at_unit_gain(problems, s.weights, ball) for name, s in found.items()}
    best = np.fmin(*powers.values())
    best[: len(conic)] = np.fmin(best[: len(conic)], conic)

    for method, solution in found.items():
        solved, power = solution.status == Status.SOLVED, powers[method]
        over_conic = np.nanmax(power[: len(conic)] / conic - 1)
        error = np.maximum(power / best - 1, abs(solution.objective / power - 1))
        gap = 1 - solution.bound / power
        violation = 1 - least_gain(problems, solution.weights, ball)
        right = (np.maximum(error, gap) <= ALLOWED_ERROR[method]) & (abs(violation) <= 1e-9)
        wrong = (solved & ~right) | (solution.bound > best)
        cells = (
            "worst_case" if ball else "rmvb",
            method,
            elements,
            f"{solved.sum()} of {len(solved)}",
            wrong.sum(),
            *(f"{x:.0e}" for x in (over_conic, gap.max(), abs(violation).max())),
            f"{solution.iterations.mean():.1f}, {solution.iterations.max()}",
        )
        passed = not wrong.any() and solved.mean() >= 0.99
        yield f"| {' | '.join(map(str, cells))} |", passed


def main(sizes: list[int]) -> int:
    """Print the table, and return the exit code."""
    print(
        "| Problem | Method | N | Solved | Wrong | Most above CVXPY | Largest gap | Violation "
        "| Steps: mean, most |\n|---|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    failures = 0
    for elements in sizes:
        for ball in (True, False):
            for row, passed in check(elements, ball):
                print(row, flush=True)
                failures += not passed
    return 1 if failures else 0


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(map(str, TRIALS)):
        sys.exit(f"No problems of size {', '.join(unknown)}. Choose from: {list(TRIALS)}.")
    sys.exit(main([int(size) for size in sys.argv[1:]] or list(TRIALS)))

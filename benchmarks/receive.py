"""`worst_case` and `rmvb` against CVXPY and batched NumPy, on 10 elements."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, measure, print_table
from benchmarks.receive_accuracy import solve
from benchmarks.receive_problems import ConicProgram, Problems, draw, power_at_unit_gain

ELEMENTS, SNAPSHOTS, MOST_DB = 10, 30, 40
TRIALS, TRIALS_BY_CVXPY = 8192, 128


def worst_case_by_numpy(problems: Problems) -> np.ndarray:
    """One batched `eigh`, then Newton's method on every trial's secular equation at once."""
    values, vectors = np.linalg.eigh(problems.covariance)
    center = (problems.steering[:, None] @ vectors.conj())[:, 0]
    shares, radius = center.real**2 + center.imag**2, problems.radius
    length = np.sqrt(shares.sum(1))
    # In 1 / loading, Newton's method climbs to the root from this bound without overshooting.
    inverse = (length - radius) * length**2 / (radius * (shares * values).sum(1))
    for _ in range(50):
        damping = 1 / (1 + inverse[:, None] * values)
        terms = shares * damping**2
        reach = np.sqrt(terms.sum(1))
        if abs(reach / radius - 1).max() < 1e-9:
            break
        inverse += (reach / radius - 1) * reach**2 / (terms * values * damping).sum(1)
    gain = (shares * damping).sum(1) - radius * reach
    return (vectors @ (center * damping / gain[:, None])[..., None])[..., 0]


def rows() -> Iterator[Row]:
    """Each solver against its peers. Quality is the power's excess over the dual bound."""
    problems = draw(0, TRIALS, ELEMENTS, MOST_DB, SNAPSHOTS)
    for ball, name, target in ((True, "worst_case", 200), (False, "rmvb", 50)):
        found, ours = measure(functools.partial(solve, problems, ball, "auto"), TRIALS)
        quality = functools.partial(_quality, problems, found.bound, ball)
        work, our_quality = f"`{name}`, N = {ELEMENTS}", quality(found.weights)

        some = problems.first(TRIALS_BY_CVXPY)
        by_cvxpy = functools.partial(ConicProgram(ELEMENTS, ball).solve, some)
        weights, conic = measure(by_cvxpy, TRIALS_BY_CVXPY, repeats=3)
        peer_name, peer_quality = "parametrised CVXPY", quality(weights)
        yield Row(work, ours, peer_name, conic, target, our_quality, peer_quality)
        if ball:
            weights, peer = measure(functools.partial(worst_case_by_numpy, problems), TRIALS)
            yield Row(work, ours, "batched NumPy", peer, 2, our_quality, quality(weights))
        found, admm = measure(functools.partial(solve, problems, ball, "admm"), TRIALS, repeats=3)
        yield Row(
            f"{work}, ADMM", admm, peer_name, conic, None, quality(found.weights), peer_quality
        )


def _quality(problems: Problems, bound: np.ndarray, ball: bool, weights: np.ndarray) -> str:
    count = len(weights)
    gaps = power_at_unit_gain(problems.first(count), weights, ball) / bound[:count] - 1
    failures = f", {np.isnan(gaps).sum()} failed" if np.isnan(gaps).any() else ""
    return f"gap {np.nanmean(gaps):.0e}, worst {np.nanmax(gaps):.0e}{failures}"


if __name__ == "__main__":
    print_table(rows())

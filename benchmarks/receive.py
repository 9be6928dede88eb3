"""`worst_case` and `rmvb` against CVXPY, Moreau and batched NumPy, on 10 elements."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import batched_conic
from benchmarks.harness import Row, Side, Timing, gaps, measure, on_every_core
from benchmarks.receive_accuracy import solve
from benchmarks.receive_problems import ConicProgram, Problems, draw, power_at_unit_gain
from jaxbf.references.conic import unstack

ELEMENTS, SNAPSHOTS, MOST_DB = 10, 30, 40
TRIALS, TRIALS_BY_CVXPY, TRIALS_BY_MOREAU = 16384, 512, 2048


def worst_case_by_numpy(*arrays: np.ndarray) -> np.ndarray:
    """One batched `eigh`, then Newton's method on every trial's secular equation at once."""
    problems = Problems(*arrays)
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


def rmvb_by_numpy(*arrays: np.ndarray) -> np.ndarray:
    """One batched Cholesky factor and `eigh`, and then Newton's method as for the ball."""
    problems = Problems(*arrays)
    whitener = np.linalg.inv(np.linalg.cholesky(problems.covariance))
    whitener = np.block([[whitener.real, -whitener.imag], [whitener.imag, whitener.real]])
    factor = whitener @ problems.factor
    values, vectors = np.linalg.eigh(factor @ factor.mT)
    values = np.maximum(values, np.finfo(float).eps * values[:, -1:])  # A flat set, thickened.
    basis = whitener.mT @ vectors
    center = (problems.center[:, None] @ basis)[:, 0]
    pulls = center**2 * values
    inverse = np.maximum((np.sqrt(pulls) - values).max(1), 0)
    for _ in range(50):
        damping = 1 / (inverse[:, None] + values)
        terms = pulls * damping**2
        reach = np.sqrt(terms.sum(1))
        if abs(reach - 1).max() < 1e-9:
            break
        inverse += (reach - 1) * reach**2 / (terms * damping).sum(1)
    gain = (center**2 * damping).sum(1) - reach
    return unstack((basis @ (center * damping / gain[:, None])[..., None])[..., 0])


_program = functools.cache(ConicProgram)


def by_cvxpy(ball: bool, alone: bool, *arrays: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The weights, and for the solver `alone`, its own seconds."""
    program = _program(arrays[1].shape[1], ball, 1e-6)
    return program.solve(Problems(*arrays)), program.seconds if alone else None


def rows() -> Iterator[Row]:
    """Each solver against its peers. Quality is the power's excess over the dual bound."""
    problems = draw(0, TRIALS, ELEMENTS, MOST_DB, SNAPSHOTS)
    yield from _rows(problems, "`worst_case`", True, batched_conic.worst_case_weights, 200, 15)
    yield from _rows(problems, "`rmvb`", False, batched_conic.rmvb_weights, 50, 3)


def _rows(
    problems: Problems, work: str, ball: bool, in_moreau: Callable, *targets: int
) -> Iterator[Row]:
    def side(name: str, weights: np.ndarray, timing: Timing) -> Side:
        count = len(weights)
        excess = power_at_unit_gain(problems.first(count), weights, ball) / found.bound[:count] - 1
        return Side(name, timing, gaps(excess))

    found, timing = measure(functools.partial(solve, problems, ball, "auto"), TRIALS)
    ours, some = side(work, found.weights, timing), problems.first(TRIALS_BY_CVXPY)
    cvxpy = side("CVXPY", *on_every_core(functools.partial(by_cvxpy, ball, False), *some))
    yield Row(ours, cvxpy, targets[0])
    alone = on_every_core(functools.partial(by_cvxpy, ball, True), *some)
    yield Row(ours, side("Clarabel alone", *alone))
    batched = measure(in_moreau(problems.first(TRIALS_BY_MOREAU)), TRIALS_BY_MOREAU)
    yield Row(ours, side("Moreau", *batched), targets[1])
    by_numpy = on_every_core(worst_case_by_numpy if ball else rmvb_by_numpy, *problems)
    yield Row(ours, side("NumPy", *by_numpy), 2 if ball else None)
    for name, given, method in (("single", problems.single(), "auto"), ("ADMM", problems, "admm")):
        other, timing = measure(functools.partial(solve, given, ball, method), TRIALS)
        yield Row(side(f"{work}, {name}", other.weights, timing), cvxpy)

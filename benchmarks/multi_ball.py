"""`multi_ball` against the same Algorithm 1 in parametrised CVXPY, on the paper's experiment."""

import functools
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from benchmarks.harness import Row, Side, gaps, measure, on_every_core
from benchmarks.nonconvex_problems import multi_ball_experiment, power
from jaxbf.references.conic import stack, unstack
from jaxbf.solvers.multi_ball.api import multi_ball

TRIALS, PEER_TRIALS = 4096, 256


class Sequence:
    """The SOCP (23), built once. It stops as early as an error of 1e-6 allows."""

    def __init__(self, centres: np.ndarray, radii: np.ndarray) -> None:
        self.centres, size = centres, 2 * centres.shape[1]
        self.weights, length = cp.Variable(size), cp.Variable()
        self.spectrum = cp.Parameter(size, nonneg=True)
        self.rows = cp.Parameter((len(centres), size))
        self.socp = cp.Problem(
            cp.Minimize(self.spectrum @ cp.square(self.weights)),
            [self.rows @ self.weights >= 1 + radii * length, cp.norm(self.weights) <= length],
        )

    def solve(self, covariance: np.ndarray) -> np.ndarray:
        """Work in the covariance's eigenbasis, where the SOCP is sparse."""
        spectrum, basis = np.linalg.eigh(covariance)
        centres = self.centres @ basis.conj()
        self.spectrum.value = np.tile(spectrum, 2)
        weights, value = centres[len(centres) // 2], np.inf
        while True:
            self.rows.value = stack(
                np.exp(1j * np.angle(centres.conj() @ weights))[:, None] * centres
            )
            previous, value = value, self.socp.solve(solver=cp.CLARABEL)
            weights = unstack(self.weights.value)
            if previous - value <= 1e-5 * value:
                return basis @ weights


@functools.cache
def _sequence() -> Sequence:
    return Sequence(*multi_ball_experiment(np.random.default_rng(0), np.zeros(1)).arguments[1:])


def by_cvxpy(covariances: np.ndarray) -> np.ndarray:
    """Each trial's weights."""
    return np.array([_sequence().solve(covariance) for covariance in covariances])


def rows() -> Iterator[Row]:
    """Each method's time, and its excess over the least power that either side found."""
    rng = np.random.default_rng(0)
    covariances, centres, radii = multi_ball_experiment(rng, rng.uniform(-10, 30, TRIALS)).arguments

    def powers(weights: np.ndarray) -> np.ndarray:
        weights = weights[:PEER_TRIALS].astype(complex)
        gains = abs(weights.conj() @ centres.T) - radii * np.linalg.norm(weights, axis=-1)[:, None]
        return power(covariances[:PEER_TRIALS], weights) / gains.min(-1) ** 2

    theirs, peer_timing = on_every_core(by_cvxpy, covariances[:PEER_TRIALS])
    single = covariances.astype("F"), centres.astype("F"), radii.astype("f")
    for name, given, method, target in (
        ("", (covariances, centres, radii), "auto", 50),
        (", single", single, "auto", None),
        (", ADMM", (covariances, centres, radii), "admm", None),
    ):
        found, timing = measure(functools.partial(multi_ball, *given, method=method), TRIALS)
        least = np.minimum(powers(theirs), powers(found.weights))
        ours = Side(f"`multi_ball`{name}", timing, gaps(powers(found.weights) / least - 1))
        yield Row(ours, Side("CVXPY", peer_timing, gaps(powers(theirs) / least - 1)), target)

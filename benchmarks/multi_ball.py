"""`multi_ball` against the same Algorithm 1 in parametrised CVXPY, on the paper's experiment."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from benchmarks.harness import Row, measure, print_table
from benchmarks.nonconvex_problems import multi_ball_experiment, power
from jaxbf.core.solution import Status
from jaxbf.solvers.conic import stack, unstack
from jaxbf.solvers.multi_ball.api import multi_ball

TRIALS, PEER_TRIALS = 4096, 64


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


def rows() -> Iterator[Row]:
    """Each method's time, and its excess over the least power that anything found."""
    rng = np.random.default_rng(0)
    covariances, centres, radii = multi_ball_experiment(rng, rng.uniform(-10, 30, TRIALS)).arguments
    peer, shared = Sequence(centres, radii), covariances[:PEER_TRIALS]
    weights, peer_time = measure(lambda: np.array([peer.solve(r) for r in shared]), PEER_TRIALS, 3)
    gains = abs(weights.conj() @ centres.T) - radii * np.linalg.norm(weights, axis=-1)[:, None]
    peer_power = power(shared, weights) / gains.min(-1) ** 2

    for method, target in (("auto", 50), ("admm", None)):
        ours, time = measure(
            lambda method=method: multi_ball(covariances, centres, radii, method=method), TRIALS, 3
        )
        least = np.minimum(peer_power, ours.objective[:PEER_TRIALS])
        excess = (ours.objective[:PEER_TRIALS] / least - 1, peer_power / least - 1)
        mine, theirs = (f"excess {e.mean():.0e}, worst {e.max():.0e}" for e in excess)
        mine += f"; {(ours.status == Status.SOLVED).mean():.1%} solved"
        work = f"`multi_ball` `{method}`, N = 10, 5 balls"
        yield Row(work, time, "parametrised CVXPY", peer_time, target, mine, theirs)


if __name__ == "__main__":
    print_table(rows())

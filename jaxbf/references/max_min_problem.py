"""Maximise minᵢ |vᵢᴴw|² / ‖w‖², and the local method of §5 for it.

Section and equation numbers in the max-min references are those of Yasotharan, "Solving the Max-Min
SNR Optimization Problem of Array Antenna Signal Processing".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxbf.core.solution import Status
from jaxbf.references import conic, inputs, results

DEFAULT_STARTS, DEFAULT_DELTA, DEFAULT_MAX_ITERATIONS = 20, 1e-3, 5000
"""Those of Table 1."""


class Users(NamedTuple):
    """The active users. As vᵢ = √unit uᵢ / bᵢ, unequal gains leave the conditioning alone."""

    directions: np.ndarray
    """The unit vectors uᵢ."""
    thresholds: np.ndarray
    """bᵢ, which is 1 for the weakest user."""
    unit: float
    active: np.ndarray
    """Which of the caller's users they are."""
    precision: inputs.Precision

    def responses(self, weights: np.ndarray) -> np.ndarray:
        """uᵢᴴw / bᵢ, for one vector of weights or for each row."""
        return weights @ self.directions.conj().T / self.thresholds

    def least_snr(self, weights: np.ndarray) -> np.ndarray:
        """Over `unit`, for one vector or for each row; -1 for weights that are zero."""
        least = abs(self.responses(weights)).min(-1) / np.linalg.norm(weights, axis=-1)
        return np.nan_to_num(least**2, nan=-1)

    def outer_sum(self, multipliers: np.ndarray) -> np.ndarray:
        """Σ yᵢuᵢuᵢᴴ."""
        return (self.directions.T * multipliers) @ self.directions.conj()

    def powers(self, relaxed: np.ndarray) -> np.ndarray:
        """uᵢᴴXuᵢ."""
        return ((self.directions.conj() @ relaxed) * self.directions).real.sum(-1)


class Run(NamedTuple):
    """Where the local method ended. The weights are zero if not even one QP was solved."""

    weights: np.ndarray
    status: Status
    iterations: int


def read_users(channels: ArrayLike, active: ArrayLike | None = None) -> Users | Status:
    """The users, or the trial's fault."""
    vectors, precision = inputs.as_complex(channels), inputs.precision_of(channels)
    counted = np.ones(len(vectors), bool) if active is None else np.asarray(active, bool)
    if not (counted.any() and np.isfinite(vectors[counted]).all()):
        return Status.INVALID_INPUT
    gains = inputs.lengths(vectors[counted])
    if not gains.all():
        return Status.INFEASIBLE
    directions = vectors[counted] / gains[:, None]
    if not np.isfinite(directions).all():
        return Status.NUMERICAL_ERROR
    return Users(
        directions=directions,
        # The floor keeps a threshold's square, and products of those, in range.
        thresholds=np.maximum(gains.min() / gains, inputs.DOUBLE.smallest**0.25),
        unit=gains.min() ** 2,
        active=counted,
        precision=precision,
    )


def phase_method(users: Users, delta: float, max_iterations: int) -> Callable[[np.ndarray], Run]:
    """A function that runs from the users' phases. It builds the QP (33)-(34) only once."""
    import cvxpy as cp

    antennas = users.directions.shape[1]
    stacked = cp.Variable(2 * antennas)
    rows = cp.Parameter((len(users.thresholds), 2 * antennas))
    program = cp.Problem(cp.Minimize(cp.sum_squares(stacked)), [rows @ stacked >= users.thresholds])

    def run(phases: np.ndarray) -> Run:
        weights = np.zeros(antennas, complex)
        for done in range(max_iterations):
            rows.value = conic.stack(phases[:, None] * users.directions)
            if not conic.solve(program):
                return Run(weights=weights, status=Status.INACCURATE, iterations=done)
            weights = conic.unstack(stacked.value)
            responses = users.responses(weights)
            if (abs((responses / phases).imag) < delta).all():  # (36)
                status = results.earned(abs(responses).min() >= 1 - delta)
                return Run(weights=weights, status=status, iterations=done + 1)
            phases = inputs.phasors(responses)  # (35)
        return Run(weights=weights, status=Status.MAX_ITERATIONS, iterations=max_iterations)

    return run

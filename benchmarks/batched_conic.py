"""Each convex problem in Moreau's batched CPU solver, which uses every core.

Each has the fastest of the formulations, linear solvers and tolerances that reach a gap near 1e-6.
"""

from collections.abc import Callable
from typing import Any

import moreau
import numpy as np
from scipy import sparse

from benchmarks.receive_problems import Problems

Solve = Callable[[], np.ndarray]


def _solver(
    curvature: np.ndarray, rows: np.ndarray, trials: int, method: str, gap: float, **cones: Any
) -> moreau.CompiledSolver:
    """For minimising xᵀPx / 2 + qᵀx with b - Ax in the cones, from the patterns of P and A."""
    p, a = sparse.csr_array(curvature), sparse.csr_array(rows)
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), gap)
    steps = moreau.IPMSettings(
        direct_solve_method=method, chordal_decomposition_enable=False, **tolerances
    )
    settings = moreau.Settings(device="cpu", solver="ipm", batch_size=trials, ipm_settings=steps)
    pattern = (p.indptr, p.indices, a.indptr, a.indices)
    return moreau.CompiledSolver(*rows.shape[::-1], *pattern, moreau.Cones(**cones), settings)


def _embedded(matrices: np.ndarray) -> np.ndarray:
    stacked = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    return (stacked + stacked.mT) / 2


def max_min_bounds(channels: np.ndarray) -> Solve:
    """The dual in user space: maximise Σy with y ≥ 0 and G⁻¹ - diag(y) ⪰ 0."""
    trials, users, _ = channels.shape
    column, row = np.tril_indices(2 * users)
    on_diagonal = (row == column)[:, None] & (row[:, None] % users == np.arange(users))
    rows = np.vstack([-np.eye(users), on_diagonal])
    cones = {"num_nonneg_cones": users, "psd_dims": [2 * users]}
    solver = _solver(np.zeros((users, users)), rows, trials, "faer-1t", 5e-7, **cones)
    solver.setup(np.zeros((trials, 0)), np.tile(rows[rows != 0], (trials, 1)))

    def solve() -> np.ndarray:
        inverse = _embedded(np.linalg.inv(channels.conj() @ channels.mT))[:, row, column]
        limits = np.pad(inverse * np.where(row == column, 1, 2**0.5), ((0, 0), (users, 0)))
        return 1 / solver.solve(-np.ones((trials, users)), limits).x.sum(1)

    return solve


def worst_case_weights(problems: Problems) -> Solve:
    """In R's eigenbasis, where the power is diagonal, with (‖x‖, x) as a direct cone."""
    trials, size = problems.center.shape
    cone = moreau.DirectConeSpec(kind="soc", indices=list(range(size + 1)))
    patterns = np.pad(np.eye(size), (1, 0)), np.ones((1, size + 1))
    solver = _solver(*patterns, trials, "qdldl", 1e-6, num_zero_cones=1, dir_cones=[cone])

    def solve() -> np.ndarray:
        values, vectors = np.linalg.eigh(problems.covariance)
        center = (problems.steering[:, None] @ vectors.conj())[:, 0]
        gain = np.hstack([-problems.radius[:, None], center.real, center.imag])
        solver.setup(np.tile(values, 2), gain)
        x = solver.solve(np.zeros((trials, size + 1)), np.ones((trials, 1))).x[:, 1:]
        return (vectors @ _complex(x)[..., None])[..., 0]

    return solve


def rmvb_weights(problems: Problems) -> Solve:
    """Minimise xᵀRx with (cᵀx - 1, Aᵀx) in the second-order cone."""
    trials, size = problems.center.shape
    patterns = np.ones((size, size)), np.ones((size + 1, size))
    solver = _solver(*patterns, trials, "qdldl", 1e-6, so_cone_dims=[size + 1])
    power = _embedded(problems.covariance).reshape(trials, -1)
    rows = -np.concatenate([problems.center[:, None], problems.factor.mT], 1).reshape(trials, -1)
    limits = np.tile(-np.eye(size + 1)[0], (trials, 1))

    def solve() -> np.ndarray:
        solver.setup(power, rows)
        return _complex(solver.solve(np.zeros((trials, size)), limits).x)

    return solve


def _complex(stacked: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(stacked, 2, axis=-1)
    return real + 1j * imaginary

"""Random robust receive problems, and CVXPY written straight from their statement."""

import contextlib
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Problems(NamedTuple):
    """A batch. The ball is (steering, radius), and the ellipsoid (center, factor)."""

    covariance: np.ndarray
    steering: np.ndarray
    radius: np.ndarray
    factor: np.ndarray

    @property
    def center(self) -> np.ndarray:
        """The steering vectors as (real, imaginary) parts."""
        return np.concatenate([self.steering.real, self.steering.imag], axis=-1)

    def first(self, trials: int) -> "Problems":
        """A smaller batch, for a slow solver."""
        return Problems(*(array[:trials] for array in self))

    def single(self) -> "Problems":
        """Rounded to single precision."""
        return Problems(*(x.astype("F" if np.iscomplexobj(x) else "f") for x in self))


def draw(seed: int, trials: int, elements: int, most_db: float, snapshots: int) -> Problems:
    """A line array with a mismatched signal and two interferers, of up to `most_db` each.

    Ellipsoids take turns: full, flat, of axes that span eight decades, and covering a sector.
    """
    rng, size = np.random.default_rng(seed), 2 * elements

    def normal(*shape: int) -> np.ndarray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    def line(sines: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * sines[..., None] * (np.arange(elements) - (elements - 1) / 2))

    sines = rng.uniform(-1, 1, (trials, 3))
    decibels = rng.uniform([-10, 0, 0], [min(30, most_db), most_db, most_db], (trials, 1, 3))
    x = (normal(trials, snapshots, 3) * 10 ** (decibels / 20)) @ line(sines)
    x += normal(trials, snapshots, elements)
    look = sines[:, 0] + rng.uniform(-0.3, 0.3, trials) / elements
    steering = line(look)
    radius = rng.uniform(0.01, 0.95, trials) * np.sqrt(elements)

    factor = rng.normal(size=(trials, size, size))
    factor[1::4] *= np.arange(size) < rng.integers(1, size, (len(factor[1::4]), 1, 1))
    factor[2::4] *= np.logspace(0, -8, size)
    sector = line(look[3::4, None] + np.linspace(-0.5, 0.5, size) / elements) - steering[3::4, None]
    factor[3::4] = np.concatenate([sector.real, sector.imag], axis=-1).mT
    factor *= (radius / np.linalg.norm(factor, 2, axis=(1, 2)))[:, None, None]
    return Problems(x.mT @ x.conj() / snapshots, steering, radius, factor)


def power_at_unit_gain(problems: Problems, weights: np.ndarray, ball: bool) -> np.ndarray:
    """wᴴRw once w is scaled onto the constraint, in extended precision; NaN if it cannot be."""
    gain = least_gain(problems, weights, ball)
    w = weights.astype(np.clongdouble)
    power = np.einsum("ti,tij,tj->t", w.conj(), problems.covariance, w).real
    return (power / np.where(gain > 0, gain, np.nan) ** 2).astype(float)


def least_gain(problems: Problems, weights: np.ndarray, ball: bool) -> np.ndarray:
    """The least Re wᴴa over the ball or the ellipsoid."""
    x = np.concatenate([weights.real, weights.imag], axis=-1).astype(np.longdouble)
    spread = problems.radius[:, None] * x if ball else np.einsum("tir,ti->tr", problems.factor, x)
    return (problems.center * x).sum(-1) - np.sqrt((spread**2).sum(-1))


class ConicProgram:
    """Minimise ‖R^½ x‖ subject to ‖Aᵀx‖ ≤ cᵀx - 1. CVXPY compiles it once for all trials."""

    def __init__(self, elements: int, ball: bool, tolerance: float = 1e-8) -> None:
        size, self.ball, self.seconds = 2 * elements, ball, 0.0
        self.tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        self.x, self.center = cp.Variable(size), cp.Parameter(size)
        self.root = cp.Parameter((size, size))
        self.spread = cp.Parameter() if ball else cp.Parameter((size, size))
        margin = self.spread * self.x if ball else self.spread @ self.x
        cone = cp.SOC(self.center @ self.x - 1, margin)
        self.program = cp.Problem(cp.Minimize(cp.norm(self.root @ self.x)), [cone])

    def solve(self, problems: Problems) -> np.ndarray:
        """Each trial's weights; NaN where the solver gives up. It leaves its own `seconds`."""
        self.seconds = 0.0
        values, vectors = np.linalg.eigh(problems.covariance)
        roots = (
            (vectors * np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))[:, None])
            .conj()
            .mT
        )
        roots = np.block([[roots.real, -roots.imag], [roots.imag, roots.real]])
        spreads = problems.radius if self.ball else problems.factor.mT
        found = np.full(problems.center.shape, np.nan)
        for trial, data in enumerate(zip(roots, problems.center, spreads, strict=True)):
            self.root.value, self.center.value, self.spread.value = data
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
                self.program.solve(solver=cp.CLARABEL, **self.tolerances)
                self.seconds += self.program.solver_stats.solve_time
                if self.x.value is not None:
                    found[trial] = self.x.value
        real, imaginary = np.split(found, 2, axis=-1)
        return real + 1j * imaginary

"""The papers' experiments and random problems for `multi_ball` and `general_rank`, in NumPy."""

from typing import NamedTuple

import numpy as np


class Experiment(NamedTuple):
    """A solver's arguments for each trial, and the truth that scores its weights."""

    arguments: tuple[np.ndarray, ...]
    signal: np.ndarray
    interference: np.ndarray

    def sinr(self, weights: np.ndarray) -> np.ndarray:
        """Linear output SINR."""
        return power(self.signal, weights) / power(self.interference, weights)


def power(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """wᴴMw."""
    return np.einsum("...i,...ij,...j->...", weights.conj(), matrix, weights).real


def line_response(degrees: np.ndarray | float, size: int = 10) -> np.ndarray:
    """Steering vectors of a half-wavelength line."""
    return np.exp(1j * np.pi * np.arange(size) * np.sin(np.radians(degrees))[..., None])


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian numbers of unit variance."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def sample(rng: np.random.Generator, covariances: np.ndarray, snapshots: int) -> np.ndarray:
    """A sample covariance for each true one."""
    data = np.linalg.cholesky(covariances) @ gaussian(rng, *covariances.shape[:2], snapshots)
    return data @ data.conj().mT / snapshots


def multi_ball_experiment(rng: np.random.Generator, snr_db: np.ndarray) -> Experiment:
    """§IV of Lin, Huang, Yang and Xu, with a trial for each SNR given."""
    distortion = rng.normal(0, 0.03, (len(snr_db), 10)).cumsum(-1)
    actual = line_response(5.0) * np.exp(1j * distortion) * 10 ** (snr_db[:, None] / 20)
    signal = actual[:, :, None] * actual[:, None].conj()
    jammers = line_response(np.array([-5.0, 15.0]))
    interference = np.eye(10) + 1000 * jammers.T @ jammers.conj()
    centres, radii = line_response(np.arange(3.0, 8.0)), np.full(5, (0.15 * 10) ** 0.5)
    arguments = (sample(rng, signal + interference, 100), centres, radii)
    return Experiment(arguments, signal, interference)


def scattered(angles: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The covariance of a scattered source of unit power, by the midpoint rule."""
    responses = line_response(angles)
    return (responses.T * density / density.sum()) @ responses.conj()


def general_rank_experiment(rng: np.random.Generator, snr_db: np.ndarray) -> Experiment:
    """Example 1 of Khabbazibasmenj and Vorobyov, with its loading of 10 in the covariance."""
    angles, level = np.arange(-89.99, 90, 0.02), 10 ** (snr_db[:, None, None] / 10)
    signal = level * scattered(angles, np.exp(-(((angles - 30) / 4) ** 2) / 2))
    presumed = level * scattered(angles, np.exp(-(((angles - 34) / 6) ** 2) / 2))
    interference = np.eye(10) + 1000 * scattered(angles, 1.0 * (abs(angles - 10) < 5))
    covariance = sample(rng, signal + interference, 50) + 10 * np.eye(10)
    radius = 0.5 * np.sqrt(10 * level[:, 0, 0])
    return Experiment((covariance, presumed, radius), signal, interference)


def jammed(rng: np.random.Generator, trials: int, size: int) -> np.ndarray:
    """Sample covariances of unit noise and up to three interferers of up to 60 dB."""
    count = min(3, size - 1)
    jammers = line_response(rng.uniform(-60, 60, (trials, count)), size)
    jammers = jammers * 10 ** rng.uniform(0, 3, (trials, count, 1))
    return sample(rng, np.eye(size) + jammers.mT @ jammers.conj(), 3 * size)


def random_balls(
    rng: np.random.Generator, trials: int, size: int, balls: int, beamwidths: float
) -> tuple[np.ndarray, ...]:
    """Centres of unequal length within so many beamwidths of a direction, and unequal radii."""
    offsets = rng.uniform(-1, 1, (trials, balls)) * min(beamwidths * 100 / size, 50)
    centres = line_response(rng.uniform(-35, 35, (trials, 1)) + offsets, size)
    centres = centres * rng.uniform(0.7, 1.4, (trials, balls, 1))
    shares = rng.uniform(0.2, 1, (trials, balls)) * 10 ** rng.uniform(-1.5, -0.3, (trials, 1))
    return jammed(rng, trials, size), centres, shares * np.linalg.norm(centres, axis=-1)


def random_signals(rng: np.random.Generator, trials: int, size: int) -> tuple[np.ndarray, ...]:
    """Signal covariances of every rank, and radii from small to nearly infeasible."""
    kept = np.arange(size) < rng.integers(1, size + 1, (trials, 1))
    root = (
        gaussian(rng, trials, size, size) * (kept * 10 ** rng.uniform(-1, 0, kept.shape))[..., None]
    )
    radius = np.linalg.norm(root, 2, axis=(1, 2)) * rng.uniform(0.01, 0.99, trials)
    return jammed(rng, trials, size), root.conj().mT @ root, radius


def competing_modes(rng: np.random.Generator, trials: int, size: int) -> tuple[np.ndarray, ...]:
    """Commuting R and R_s whose eigenvectors are local optima of nearly equal worth."""
    noise = 10 ** rng.uniform(0, 3, (trials, size))
    signal = noise**0.7 * 10 ** rng.uniform(-0.3, 0.3, noise.shape)
    radius = signal.max(-1) ** 0.5 * 10 ** rng.uniform(-2, -0.1, trials)
    basis = np.linalg.qr(gaussian(rng, trials, size, size)).Q
    matrices = ((basis * values[:, None]) @ basis.conj().mT for values in (noise, signal))
    return *matrices, radius

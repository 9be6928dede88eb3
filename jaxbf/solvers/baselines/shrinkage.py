"""Diagonal loading whose level comes from the data."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxbf.core.solution import Solution
from jaxbf.numerics.linalg import abs2, matmul, scale
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.baselines.mvdr import mvdr_kernel


def shrinkage(snapshots: ArrayLike, steering: ArrayLike) -> Solution:
    """MVDR for αI + βR̂, the estimate of R of least mean squared error among such mixes.

    This is the general linear combination (GLC) of Du, Li and Stoica, "Fully Automatic Computation
    of Diagonal Loading Levels for Robust Adaptive Beamforming". With ν = tr R̂ / N and
    ρ = Σ‖x‖⁴ / T² - ‖R̂‖² / T, it takes α = ν min(ρ / ‖R̂ - νI‖², 1) and β = 1 - α / ν. The
    `objective` and `bound` are those of the mix.

    Args:
        snapshots: The vectors x, shaped (..., T, N). R̂ alone lacks their fourth moment.
        steering: The presumed response a, shaped (..., N).

    Example:
        >>> shrinkage([[3, 0], [3, 0], [3, 0], [0, 1]], [1, 1]).weights.real.round(3)
        array([0.12, 0.88])
    """
    return map_trials(
        shrinkage_kernel,
        None,
        snapshots=Operand(snapshots, ("T", "N")),
        steering=Operand(steering, ("N",)),
    )


def shrinkage_kernel(_: None, snapshots: Array, steering: Array) -> Solution:
    """One trial of `shrinkage`."""
    return mvdr_kernel(None, shrunk_covariance(snapshots), steering)


def shrunk_covariance(snapshots: Array) -> Array:
    """αI + βR̂, for one trial."""
    count, elements = snapshots.shape
    peak = abs(snapshots).max()
    shrunk = scale(snapshots, 1 / jnp.where(peak > 0, peak, 1))  # Fourth powers must not overflow.
    sample = scale(matmul(shrunk.T, shrunk.conj()), 1 / count)
    target = jnp.trace(sample) / elements * jnp.eye(elements, dtype=sample.dtype)
    error = jnp.maximum((abs2(shrunk).sum(1) ** 2).mean() - abs2(sample).sum(), 0) / count
    distance = abs2(sample - target).sum()
    share = jnp.where(error < distance, error / distance, 1)
    mix = scale(target, share) + scale(sample, 1 - share)
    return scale(mix, peak**2)

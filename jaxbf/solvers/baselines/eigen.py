"""Beamformers that edit the covariance's eigenvalues."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.core.settings import Limit, Settings
from jaxbf.core.solution import Solution, Status
from jaxbf.numerics.linalg import abs2, adjoint, eigh, from_eigen, matvec, scale
from jaxbf.references.formulas import by_formula, capon, distortionless
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.runtime.twins import Launch, compiled_as
from jaxbf.solvers.baselines.distortionless import overrule, scaled, with_unit_gain
from jaxbf.solvers.baselines.mvdr import mvdr_kernel
from jaxbf.solvers.covariance import rescale, rounding, solver_launch
from jaxbf.solvers.methods import Method


class EigenspaceOptions(Settings):
    """The number of sources in the covariance, the wanted one included."""

    sources: Limit
    """How many of the strongest eigenvectors are kept: one for each source, the signal included."""


def eigenvalue_threshold(covariance: ArrayLike, steering: ArrayLike, ratio: ArrayLike) -> Solution:
    """MVDR after raising every eigenvalue of R to at least μ times the largest.

    This is (1.12) of Lorenz and Boyd, "Robust Minimum Variance Beamforming". The `objective` and
    `bound` are those of the raised covariance.

    Args:
        covariance: R, shaped (..., N, N).
        steering: The presumed response a, shaped (..., N).
        ratio: μ, shaped (...), from 0, which is MVDR, to 1, which is delay-and-sum.

    Example:
        >>> eigenvalue_threshold([[1, 0], [0, 6]], [1, 1], ratio=0.5).weights.real.round(4)
        array([0.6667, 0.3333])
    """
    return map_trials(
        threshold_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        ratio=Operand(ratio, (), float),
    )


def threshold_kernel(_: None, covariance: Array, steering: Array, ratio: Array) -> Solution:
    """One trial of `eigenvalue_threshold`."""
    matrix, unit, fault = rescale(covariance)
    values, vectors = eigh(matrix)
    raised = matrix + from_eigen(jnp.maximum(ratio * values[-1] - values, 0), vectors)
    valid = (values[0] > -rounding(matrix)) & (ratio >= 0) & (ratio <= 1)
    return overrule(
        mvdr_kernel(None, scale(raised, unit), steering),
        fault,
        (~valid, Status.INVALID_INPUT),
    )


def eigenspace(covariance: ArrayLike, steering: ArrayLike, sources: int) -> Solution:
    """MVDR for the presumed response projected onto the sources' subspace: w ∝ EΛ⁻¹Eᴴa.

    E and Λ hold R's `sources` largest eigenpairs, as in Chang and Yeh, "Performance of DMI and
    Eigenspace-Based Beamformers". It is `SINGULAR` if that subspace is not unique or holds a zero
    eigenvalue, and `INFEASIBLE` if a is orthogonal to it.

    Args:
        covariance: R, with the wanted signal in it, shaped (..., N, N).
        steering: The presumed response a, shaped (..., N).
        sources: The number of interferers plus one.

    Example:
        >>> abs(eigenspace([[1, 0], [0, 3]], [1, 2], sources=1).weights).round(4)
        array([0. , 0.5])
    """
    options = EigenspaceOptions.parse({"sources": sources})
    steering = as_numbers("steering", steering)
    shape = jnp.shape(steering)
    if shape and sources > shape[-1] > 0:
        raise InputError(
            f"sources is {sources}, but {shape[-1]} elements resolve no more than that."
        )
    return map_trials(
        eigenspace_kernel,
        options,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
    )


def _launch(options: EigenspaceOptions, covariance: Array, steering: Array) -> Launch:
    return solver_launch("eigenspace", covariance, steering=steering, sources=options.sources)


@compiled_as(_launch)
def eigenspace_kernel(options: EigenspaceOptions, covariance: Array, steering: Array) -> Solution:
    """One trial of `eigenspace`."""
    data = scaled(covariance, steering)
    values, vectors = eigh(data.covariance)
    level = rounding(data.covariance)
    kept = jnp.arange(len(values), dtype=jnp.int32)[::-1] < options.sources
    projection = jnp.where(kept, matvec(adjoint(vectors), data.center), 0)
    separation = jnp.where(kept, values, jnp.inf).min() - jnp.where(kept, 0, values).max()
    return with_unit_gain(
        data,
        matvec(vectors, scale(projection, 1 / jnp.where(kept, values, 1))),
        ((values[0] < -level) | (options.sources > len(values)), Status.INVALID_INPUT),
        (separation <= level, Status.SINGULAR),
        (abs2(projection).sum() <= level**2, Status.INFEASIBLE),
    )


def _threshold_formula(
    _: None, covariance: np.ndarray, steering: np.ndarray, ratio: float
) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return capon(vectors * np.maximum(values, ratio * values[-1]) @ vectors.conj().T, steering)


def _eigenspace_formula(
    options: EigenspaceOptions, covariance: np.ndarray, steering: np.ndarray
) -> np.ndarray:
    values, vectors = (part[..., -options.sources :] for part in np.linalg.eigh(covariance))
    return distortionless(vectors / values @ (vectors.conj().T @ steering), steering)


THRESHOLD = Method(threshold_kernel, None, check=by_formula(_threshold_formula), fallback=None)
EIGENSPACE = Method(
    eigenspace_kernel, EigenspaceOptions, check=by_formula(_eigenspace_formula), fallback=None
)

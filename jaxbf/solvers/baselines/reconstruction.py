"""Interference-plus-noise covariance reconstruction, with its estimate of the response."""

import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxbf.core.precision import epsilon
from jaxbf.core.solution import Solution, Status, has_failed
from jaxbf.numerics.linalg import abs2, adjoint, eigh, from_eigen, matmul, matvec, quadratic, scale
from jaxbf.numerics.roots import bisect
from jaxbf.references.formulas import by_formula, capon
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.baselines.distortionless import overrule, scaled
from jaxbf.solvers.baselines.mvdr import mvdr_kernel
from jaxbf.solvers.covariance import rounding
from jaxbf.solvers.methods import Method


def reconstruction(covariance: ArrayLike, steering: ArrayLike, outside: ArrayLike) -> Solution:
    """MVDR for a covariance rebuilt without the wanted signal, and for a corrected response.

    From Gu and Leshem, "Robust Adaptive Beamforming Based on Interference Covariance Matrix
    Reconstruction and Steering Vector Estimation". The Capon spectrum outside the signal's sector
    gives R̃ = Σ ddᴴ / dᴴR⁻¹d. The response ã = a + e minimises ãᴴR⁻¹ã subject to aᴴe = 0 and
    ãᴴR̃ã ≤ aᴴR̃a. It is `SINGULAR` if R or R̃ is.

    Args:
        covariance: R, shaped (..., N, N).
        steering: The presumed response a, shaped (..., N).
        outside: The presumed responses d, shaped (..., directions, N), on an even grid of the
            directions outside the sector. The grid must be fine enough to land on the interferers.

    Returns:
        w = R̃⁻¹ã / ãᴴR̃⁻¹ã, and wᴴRw as `objective`.

    Example:
        >>> import numpy as np, jaxbf
        >>> line = np.arange(8)[:, None] * [0, 0.5, 0]
        >>> actual, presumed = jaxbf.steering(line, [2, 0])
        >>> covariance = np.eye(8) + 1000 * np.outer(actual, actual.conj())
        >>> outside = jaxbf.steering(line, np.r_[-90:-7, 8:91])
        >>> weights = reconstruction(covariance, presumed, outside).weights
        >>> print(f"{abs(weights.conj() @ actual):.1f}")
        1.0
    """
    return map_trials(
        reconstruction_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        outside=Operand(outside, ("directions", "N")),
    )


def reconstruction_kernel(_: None, covariance: Array, steering: Array, outside: Array) -> Solution:
    """One trial of `reconstruction`."""
    data = scaled(covariance, steering)
    values, vectors = eigh(data.covariance)
    level = rounding(data.covariance)
    # In R's eigenbasis its inverse is diagonal, and exact for weak and strong sources alike.
    inverse = 1 / jnp.maximum(values, level)
    grid = matmul(scale(outside, 1 / abs(outside).max()), vectors.conj())
    spectrum = 1 / (abs2(grid) * inverse).sum(1)
    rebuilt = from_eigen(jnp.where(jnp.isinf(spectrum), 0, spectrum), grid.T)
    estimate = _estimate_response(inverse, rebuilt, matvec(adjoint(vectors), data.center))

    found = mvdr_kernel(None, rebuilt, estimate)
    weights = matvec(vectors, found.weights)
    objective = data.power_unit / data.length / data.length * quadratic(data.covariance, weights)
    return overrule(
        found._replace(
            weights=scale(weights, 1 / data.length), objective=objective, bound=objective * jnp.nan
        ),
        data.fault,
        ((values[0] < -level) | ~jnp.isfinite(outside).all(), Status.INVALID_INPUT),
        (values[0] <= level, Status.SINGULAR),
        (has_failed(found.status), found.status),
        (~jnp.isfinite(objective), Status.NUMERICAL_ERROR),
    )


def _estimate_response(inverse: Array, rebuilt: Array, presumed: Array) -> Array:
    """The paper's QCQP. Its answer is a multiple of (R⁻¹ + μR̃)⁻¹a, for the least feasible μ."""
    power = jnp.diag((inverse / (inverse * abs2(presumed)).sum()).astype(rebuilt.dtype))
    leakage = scale(rebuilt, 1 / quadratic(rebuilt, presumed))
    # A basis that makes both forms diagonal, with entries that sum to one.
    totals, rotation = eigh(power + leakage)
    whitener = scale(rotation, lax.rsqrt(totals))
    shares, rotation = eigh(matmul(adjoint(whitener), matmul(leakage, whitener)))
    basis, eps = matmul(whitener, rotation), epsilon(shares)
    shares = jnp.clip(shares, eps, 1 - eps)
    target = matvec(adjoint(basis), presumed)

    def gains(log_multiplier: Array) -> Array:
        unscaled = 1 / (1 - shares + jnp.exp(log_multiplier) * shares)
        return unscaled / (unscaled * abs2(target)).sum()

    def is_feasible(log_multiplier: Array) -> Array:
        return (shares * abs2(target) * gains(log_multiplier) ** 2).sum() <= 1

    reach = -2 * jnp.log(jnp.asarray(eps, shares.dtype))
    _, least = bisect(is_feasible, (-reach, reach), jnp.finfo(shares.dtype).nmant + 6)
    return matvec(basis, scale(target, gains(least)))


def _formula(
    _: None, covariance: np.ndarray, steering: np.ndarray, outside: np.ndarray
) -> np.ndarray:
    inverse = np.linalg.inv(covariance / np.trace(covariance).real)
    rebuilt = outside.T / (outside.conj() @ inverse * outside).sum(1).real @ outside.conj()
    leakage = lambda response: np.vdot(response, rebuilt @ response).real

    def estimate(log_multiplier: float) -> np.ndarray:
        weighted = inverse + np.exp(log_multiplier) * rebuilt
        return capon(weighted, steering) * np.vdot(steering, steering)

    excess = lambda log_multiplier: leakage(estimate(log_multiplier)) - leakage(steering)
    if excess(-100) <= 0:
        return capon(rebuilt, estimate(-100))
    least = scipy.optimize.brentq(excess, -100, 100) if excess(100) < 0 else 100
    return capon(rebuilt, estimate(least))


METHOD = Method(reconstruction_kernel, options=None, check=by_formula(_formula), fallback=None)

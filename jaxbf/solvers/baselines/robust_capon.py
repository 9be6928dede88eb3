"""The robust Capon beamformer, which estimates the signal's response and power."""

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike

from jaxbf.core.solution import Solution
from jaxbf.numerics.linalg import abs2, scale
from jaxbf.references.formulas import by_formula, capon, distortionless
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.methods import Method
from jaxbf.solvers.minimum_variance import secular
from jaxbf.solvers.minimum_variance.problem import unit_vector
from jaxbf.solvers.minimum_variance.worst_case import METHODS as WORST_CASE


def robust_capon(covariance: ArrayLike, steering: ArrayLike, radius: ArrayLike) -> Solution:
    """MVDR for the response â, within ε of the presumed a, that has the most Capon power.

    From Li, Stoica and Wang, "On Robust Capon Beamforming and Diagonal Loading", whose ε is the
    square of this one. Minimising âᴴR⁻¹â is the dual of `worst_case`, so both have one SINR.
    They differ in scale: here â is stretched to the length of a, which removes the ambiguity
    between response and power, and wᴴâ = 1.

    Args:
        covariance: R, with the wanted signal in it, shaped (..., N, N).
        steering: The presumed response a, shaped (..., N).
        radius: ε, shaped (...).

    Returns:
        The signal's power estimate ‖â‖² / (‖a‖² âᴴR⁻¹â) as `objective`. It equals wᴴRw.

    Example:
        >>> print(f"{robust_capon([[101, 100], [100, 101]], [1, 1], radius=0.5).objective:.2f}")
        100.50
    """
    return map_trials(
        robust_capon_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
        radius=Operand(radius, (), float),
    )


def robust_capon_kernel(_: None, covariance: Array, steering: Array, radius: Array) -> Solution:
    """One trial of `robust_capon`."""
    found = WORST_CASE["secular"].kernel(secular.SecularOptions(), covariance, steering, radius)
    presumed, length = unit_vector(steering)
    # The worst-case weights are MVDR's for the response that they serve worst, which is â.
    estimate = presumed - scale(unit_vector(found.weights)[0], radius / length)
    stretch = abs2(estimate).sum()
    return found._replace(
        weights=scale(found.weights, jnp.sqrt(stretch)),
        objective=found.objective * stretch,
        bound=found.bound * jnp.nan,
    )


def _formula(_: None, covariance: np.ndarray, steering: np.ndarray, radius: float) -> np.ndarray:
    """The paper's steps: â = a - (I + λR)⁻¹a, with the λ that puts it on the ball's surface."""
    if radius == 0:
        return capon(covariance, steering)
    if radius >= np.linalg.norm(steering) * (1 - 4 * np.finfo(steering.dtype).eps):
        return steering * np.nan
    values, vectors = np.linalg.eigh(covariance)
    values, parts = np.maximum(values / values[-1], 0), vectors.conj().T @ steering
    error = lambda log_multiplier: parts / (1 + np.exp(log_multiplier) * values)
    least = error(scipy.optimize.brentq(lambda x: np.linalg.norm(error(x)) - radius, -100, 100))
    estimate = (parts - least) * np.linalg.norm(parts) / np.linalg.norm(parts - least)
    return vectors @ distortionless(least, estimate)  # R⁻¹â is a multiple of that error.


METHOD = Method(robust_capon_kernel, options=None, check=by_formula(_formula), fallback=None)

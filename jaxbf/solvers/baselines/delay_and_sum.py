"""The conventional beamformer."""

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxbf.core.solution import Solution, Status
from jaxbf.references.formulas import by_formula, distortionless
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.baselines.distortionless import scaled, with_unit_gain
from jaxbf.solvers.covariance import is_semidefinite
from jaxbf.solvers.methods import Method


def delay_and_sum(covariance: ArrayLike, steering: ArrayLike) -> Solution:
    """w = a / ‖a‖², which has the most white-noise gain and ignores interference.

    Args:
        covariance: R, shaped (..., N, N). It only gives the `objective`, Bartlett's power wᴴRw.
        steering: The presumed response a, shaped (..., N).

    Example:
        >>> delay_and_sum([[1, 0], [0, 3]], [1, 1]).weights.real.round(4)
        array([0.5, 0.5])
    """
    return map_trials(
        delay_and_sum_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        steering=Operand(steering, ("N",)),
    )


def delay_and_sum_kernel(_: None, covariance: Array, steering: Array) -> Solution:
    """One trial of `delay_and_sum`."""
    data = scaled(covariance, steering)
    indefinite = ~is_semidefinite(data.covariance)
    return with_unit_gain(data, data.center, (indefinite, Status.INVALID_INPUT))


def _formula(_: None, covariance: np.ndarray, steering: np.ndarray) -> np.ndarray:
    return distortionless(steering, steering)


METHOD = Method(delay_and_sum_kernel, options=None, check=by_formula(_formula), fallback=None)

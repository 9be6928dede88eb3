"""Problem (12) as it is stated, which gives its derivatives."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.numerics.linalg import matvec, norm
from jaxbf.solvers.general_rank.problem import anchor
from jaxbf.solvers.implicit import Terms, loaded_power, phase_of


def terms(
    weights: Array,
    covariance: Array,
    signal_covariance: Array,
    radius: Array,
    loading: Array,
    **_: Any,
) -> Terms:
    """A starting point only picks the local optimum."""
    gain = jnp.sqrt(loaded_power(weights, signal_covariance)) - radius * norm(weights)
    phase = phase_of(anchor(matvec(signal_covariance, weights)))
    return Terms(loaded_power(weights, covariance, loading), gain[None], phase)

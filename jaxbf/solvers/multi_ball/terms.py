"""Problem (13) as it is stated, which gives its derivatives."""

from typing import Any

from jaxtyping import Array

from jaxbf.core.errors import InputError
from jaxbf.numerics.linalg import matvec, norm
from jaxbf.solvers.implicit import Terms, loaded_power, phase_of


def terms(
    weights: Array, covariance: Array, steerings: Array, radii: Array, initial_weights: Any = None
) -> Terms:
    """The start only picks the local optimum, and the first centre's response fixes the phase."""
    responses = matvec(steerings, weights.conj())
    gains = abs(responses) - radii * norm(weights)
    return Terms(loaded_power(weights, covariance), gains, phase_of(responses[0]))


def no_terms(*_: Any, **__: Any) -> Terms:
    """A relaxation's weights need not meet the optimality conditions."""
    raise InputError("sdr and iterative_sdp have no derivatives. Use the method sca or admm.")

"""The two eigenvector beamformers that the paper compares with, (6) and (7)."""

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, ArrayLike

from jaxbf.core.solution import (
    Solution,
    Status,
    blank_if_failed,
    earned_status,
    first_fault,
    settle,
)
from jaxbf.numerics.linalg import abs2, scale
from jaxbf.references.check import Check, claims_infeasible, difference, largest
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.general_rank.kernel import restore
from jaxbf.solvers.general_rank.problem import accuracy, disarm, is_singular, pencil, transform
from jaxbf.solvers.methods import Method


def general_rank_mvdr(
    covariance: ArrayLike,
    signal_covariance: ArrayLike,
    *,
    loading: ArrayLike = 0.0,
    mismatch: ArrayLike = 0.0,
) -> Solution:
    """Minimise wᴴ(R + γI)w subject to wᴴ(R_s - εI)w = 1, by a generalised eigenvector.

    With γ = ε = 0 this is the general-rank sample MVDR beamformer, (6) of the paper cited at
    `general_rank`. Otherwise it is the closed form (7), which guards against any error in R_s of
    norm up to ε. From ε = λmax(R_s) up no weights meet the constraint, but (7) is still defined
    and still used: its weights are then scaled to wᴴR_s w = 1, with `INACCURATE` and a `violation`.

    Args:
        covariance: R, shaped (..., N, N), Hermitian and positive semidefinite.
        signal_covariance: The presumed R_s, shaped (..., N, N), of any rank.
        loading: γ ≥ 0, shaped (...), in the units of R.
        mismatch: ε ≥ 0, shaped (...), in the units of R_s.

    Example:
        >>> from jaxbf.solvers.general_rank.baselines import general_rank_mvdr
        >>> abs(general_rank_mvdr([[1, 0], [0, 100]], [[4, 0], [0, 100]]).weights).round(3)
        array([0.5, 0. ])
    """
    return map_trials(
        mvdr_kernel,
        None,
        covariance=Operand(covariance, ("N", "N")),
        signal_covariance=Operand(signal_covariance, ("N", "N")),
        loading=Operand(loading, (), float),
        mismatch=Operand(mismatch, (), float),
    )


def mvdr_kernel(
    _: None, covariance: Array, signal_covariance: Array, loading: Array, mismatch: Array
) -> Solution:
    """`general_rank_mvdr` for one trial."""
    problem, units, sound = transform(covariance, signal_covariance, jnp.sqrt(mismatch), loading)
    fault = first_fault(
        (~sound, Status.INVALID_INPUT),
        (units.signal == 0, Status.INFEASIBLE),
        (is_singular(problem, units), Status.SINGULAR),
    )
    problem = disarm(problem, fault)
    shift = problem.radius**2
    found = pencil(problem, shift)
    nominal, energy = problem.signal_power(found.weights), abs2(found.weights).sum()
    worst = nominal - shift * energy
    gain = jnp.where(worst > 0, worst, jnp.where(nominal > 0, nominal, energy))
    weights = restore(problem, units, scale(found.weights, gain**-0.5))

    power, unit = units.basis.power(weights), units.basis.unit / units.signal
    rounding_error = units.basis.rounding_error(weights, jnp.ones_like(power))
    bound = jnp.where(worst > 0, jnp.maximum(1 - rounding_error, 0) / found.ceiling, jnp.nan)
    status = earned_status(bound >= power * (1 - accuracy(problem)), False)
    status = settle(status, fault, jnp.isfinite(unit * power) & (unit * power > 0))
    weights, violation = scale(weights, units.signal**-0.5), 1 - worst / gain
    solution = Solution(weights, unit * power, unit * bound, status, jnp.int32(1), violation)
    return blank_if_failed(solution, status)


def _disagreement(
    _: None,
    found: Solution,
    covariance: np.ndarray,
    signal_covariance: np.ndarray,
    loading: float,
    mismatch: float,
) -> float:
    """A top eigenvector has any phase and need not be unique, so its eigenvalue is compared."""
    if claims_infeasible(found):
        return float(signal_covariance.any())
    identity = np.eye(len(covariance))
    pair = signal_covariance - mismatch * identity, covariance + loading * identity
    try:
        top = scipy.linalg.eigh(*pair, eigvals_only=True)[-1]
    except np.linalg.LinAlgError:
        top = np.nan
    gain, power = (np.vdot(found.weights, matrix @ found.weights).real for matrix in pair)
    on_data = [difference(found.objective, power), abs(gain - 1) if gain > 0 else 0.0]
    return largest(on_data, [difference(gain / power, top)])


METHOD = Method(
    mvdr_kernel,
    options=None,
    check=Check(_disagreement, "its objective, against the top generalised eigenvalue in NumPy"),
    fallback=None,
)

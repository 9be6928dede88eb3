"""`worst_case` and `rmvb`: minimise wᴴRw with Re wᴴa ≥ 1 for every a = c + Au, ‖u‖ ≤ 1.

This is the cone program (1.26) of Lorenz and Boyd, "Robust Minimum Variance Beamforming". Each
response a of the set proves a bound: 1 ≤ (Re wᴴa)² ≤ (wᴴRw)(aᴴR⁻¹a) for any feasible w, by Cauchy
and Schwarz. The conic solver's dual point is the u of the best one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxbf.core.solution import Solution, Status
from jaxbf.references import check, conic, inputs, results
from jaxbf.references.check import Check
from jaxbf.references.inputs import DOUBLE, Covariance, as_complex, as_real

_THINNEST = DOUBLE.eps**0.75
"""A semiaxis, over the longest, that is taken for zero."""
_CLOSE_GAP = 1e-7
"""A wider gap is worth a second solve, scaled by the first one's value."""
_USABLE_GAP = 1e-3
"""With a wider gap of its own, CVXPY cannot confirm an answer."""


class _Responses(NamedTuple):
    """The set, in stacked (real, imaginary) parts."""

    center: np.ndarray
    factor: np.ndarray

    def least_gain(self, weights: np.ndarray) -> float:
        stacked = conic.stack(weights)
        return self.center @ stacked - inputs.lengths(self.factor.T @ stacked)

    def along(self, vectors: np.ndarray) -> "_Responses":
        """The coordinates along some orthonormal complex columns."""
        rows = conic.real_form(vectors).T
        return _Responses(center=rows @ self.center, factor=rows @ self.factor)

    def gauge(self) -> float:
        """The least ‖u‖ at which c + Au = 0; huge if there is none."""
        axes, semiaxes, _ = np.linalg.svd(self.factor)
        semiaxes = np.pad(semiaxes, (0, len(axes) - len(semiaxes)))
        floor = max(_THINNEST * semiaxes[0], DOUBLE.smallest)
        return float(inputs.lengths(axes.T @ self.center / np.maximum(semiaxes, floor)))


class _Optimum(NamedTuple):
    weights: np.ndarray
    """Scaled to a least gain of 1."""
    power: float
    bound: float
    iterations: int


def ball(options: Any, covariance: ArrayLike, steering: ArrayLike, radius: ArrayLike) -> Solution:
    """The reference for `worst_case`."""
    precision = inputs.precision_of(covariance, steering)
    return _solve(options, covariance, _ball(steering, radius), precision)


def ellipsoid(
    options: Any, covariance: ArrayLike, center: ArrayLike, factor: ArrayLike
) -> Solution:
    """The reference for `rmvb`."""
    precision = inputs.precision_of(covariance, center, factor)
    return _solve(options, covariance, _ellipsoid(center, factor), precision)


def ball_fallback(options: Any, found: Solution, covariance: ArrayLike, **ball_: Any) -> Solution:
    """The problem is convex, so the unconverged weights are of no use."""
    return ball(options, inputs.promoted(covariance), **ball_)


def ellipsoid_fallback(
    options: Any, found: Solution, covariance: ArrayLike, **ellipsoid_: Any
) -> Solution:
    """As `ball_fallback`."""
    return ellipsoid(options, inputs.promoted(covariance), **ellipsoid_)


def _ball(steering: ArrayLike, radius: ArrayLike) -> _Responses:
    center = conic.stack(as_complex(steering))
    size = as_real(radius) if inputs.is_size(radius) else np.nan
    return _Responses(center=center, factor=size * np.eye(len(center)))


def _ellipsoid(center: ArrayLike, factor: ArrayLike) -> _Responses:
    return _Responses(center=as_real(center), factor=as_real(factor))


@np.errstate(all="ignore")
def _solve(
    options: Any, raw: ArrayLike, responses: _Responses, precision: inputs.Precision
) -> Solution:
    covariance, size = inputs.decompose(raw, precision), len(responses.center) // 2
    if covariance is None or not all(np.isfinite(part).all() for part in responses):
        return results.failure(Status.INVALID_INPUT, size)
    length = inputs.lengths(responses.center)
    if length == 0:
        return results.failure(Status.INFEASIBLE, size)
    responses = _Responses(center=responses.center / length, factor=responses.factor / length)
    optimum = _fault(covariance, responses) or _optimise(covariance, responses)
    if isinstance(optimum, Status):
        return results.failure(optimum, size)
    allowance = _rounding_allowance(optimum, precision)
    bound = max(min(optimum.bound, optimum.power) - allowance, 0)
    tolerance = inputs.option(options, "tolerance", precision.pick(double=1e-6, single=1e-2))
    return results.solution(
        precision,
        unit=covariance.unit / length / length,
        weights=optimum.weights / length,
        objective=optimum.power,
        bound=bound,
        status=results.earned(optimum.power - bound <= tolerance * optimum.power),
        iterations=optimum.iterations,
        violation=max(1 - responses.least_gain(optimum.weights), 0),
    )


def _fault(covariance: Covariance, responses: _Responses) -> Status | None:
    """A subspace holds feasible weights unless the set's projection on it holds the origin."""
    if not np.isfinite(responses.factor).all():
        return Status.NUMERICAL_ERROR
    if responses.gauge() <= 1 + 4 * covariance.precision.eps:
        return Status.INFEASIBLE
    if not covariance.null_space.size:
        return None
    hidden = responses.along(covariance.null_space)
    # Along a null vector of both R and Aᵀ, weights can move at no cost.
    least = covariance.resolution**0.5 * abs(responses.factor).max()
    flat = np.linalg.matrix_rank(hidden.factor, tol=least) < len(hidden.center)
    return Status.SINGULAR if flat or hidden.gauge() >= 1 else None


def _optimise(covariance: Covariance, responses: _Responses) -> _Optimum | Status:
    # The solver's tolerances are partly absolute, so Capon's power serves as the first unit.
    shares = abs(covariance.vectors.conj().T @ conic.unstack(responses.center)) ** 2
    best = _cone_program(covariance, responses, 1 / (shares / (covariance.values + 1e-8)).sum())
    if best is None or best.bound < best.power * (1 - _CLOSE_GAP):
        unit = max(best.power, DOUBLE.eps) if best else 1.0
        best = _better(best, _cone_program(covariance, responses, unit))
    if best is None:
        return Status.NUMERICAL_ERROR
    powerless = best.power <= covariance.resolution * np.linalg.norm(best.weights) ** 2 / 2
    return Status.SINGULAR if powerless else best


def _better(first: _Optimum | None, second: _Optimum | None) -> _Optimum | None:
    if first is None or second is None:
        return first or second
    return min(first, second, key=lambda optimum: optimum.power)._replace(
        bound=max(first.bound, second.bound), iterations=first.iterations + second.iterations
    )


def _cone_program(covariance: Covariance, responses: _Responses, unit: float) -> _Optimum | None:
    import cvxpy as cp

    root = conic.real_form(covariance.vectors * np.sqrt(covariance.values / unit)).T
    stacked = cp.Variable(len(responses.center))
    robust = cp.SOC(responses.center @ stacked - 1, responses.factor.T @ stacked)
    program = cp.Problem(cp.Minimize(cp.norm(root @ stacked)), [robust])
    if not conic.solve(program):
        return None
    gain = responses.least_gain(conic.unstack(stacked.value))
    if not gain > 0:
        return None
    weights = conic.unstack(stacked.value) / gain
    multiplier, dual = (np.ravel(part) for part in robust.dual_value)
    return _Optimum(
        weights=weights,
        power=covariance.power(weights),
        bound=_dual_bound(covariance, responses, dual / multiplier),
        iterations=program.solver_stats.num_iters or 0,
    )


def _dual_bound(covariance: Covariance, responses: _Responses, dual: np.ndarray) -> float:
    """1 / aᴴR⁻¹a, once u has been moved into the unit ball and a into R's range."""
    null = covariance.values <= DOUBLE.resolution(len(covariance.values))
    hidden = responses.along(covariance.vectors[:, null])
    inverse = np.linalg.pinv(hidden.factor)
    fixed, free = -inverse @ hidden.center, dual - inverse @ (hidden.factor @ dual)
    room = 1 - fixed @ fixed
    if not (room >= 0 and np.isfinite(free).all()):
        return 0.0
    # An interior-point method stops short of the sphere, where the best u usually lies.
    stretch = np.nan_to_num(np.sqrt(room / (free @ free)), posinf=0)
    seen = responses.along(covariance.vectors[:, ~null])
    points = (fixed + scale * free for scale in (min(stretch, 1), stretch))
    shares = (abs(conic.unstack(seen.center + seen.factor @ point)) ** 2 for point in points)
    return max(1 / (share / covariance.values[~null]).sum() for share in shares)


def _rounding_allowance(optimum: _Optimum, precision: inputs.Precision) -> float:
    """How far rounding may move the optimum, to first order.

    An error E in R moves it by wᴴEw, where ‖E‖ is about eps ‖R‖ ≤ eps N. An error e in the
    responses moves it by 2 Re wᴴe of itself, where ‖e‖ is a few times eps √N.
    """
    size, length = len(optimum.weights), float(np.linalg.norm(optimum.weights))
    through_entries = max(size, 2 * size**0.5) * length**2
    return precision.eps * (through_entries + 8 * size**0.5 * optimum.power * length)


def _check(reference: Callable[..., Solution], describe: Callable[..., _Responses]) -> Check:
    @check.quietly
    def disagreement(options: Any, found: Solution, covariance: ArrayLike, **set_: Any) -> float:
        if check.claims_infeasible(found):
            return check.against_infeasible(reference(None, covariance, **set_))
        weights = as_complex(found.weights)
        on_raw_data = [
            check.difference(found.objective, inputs.quadratic(as_complex(covariance), weights)),
            1 - describe(**set_).least_gain(weights),
        ]
        second = reference(None, inputs.promoted(covariance), **set_)
        return check.largest(on_raw_data, _against_optimum(found, second))

    return Check(
        disagreement=disagreement,
        meaning="its objective, constraint and bound, against CVXPY's cone program",
    )


def _against_optimum(found: Solution, second: Solution) -> list[float]:
    """The optimum lies between the reference's own bound and its objective."""
    if not results.has_weights(second.status):
        return [check.against_fault(second.status, found)]
    errors = [
        check.excess(found.objective, second.objective),
        check.excess(found.bound, second.objective),
        check.excess(second.bound, found.objective),
    ]
    return errors if second.bound >= second.objective * (1 - _USABLE_GAP) else [*errors, np.nan]


BALL_CHECK = _check(ball, _ball)
ELLIPSOID_CHECK = _check(ellipsoid, _ellipsoid)

"""The ellipsoid of least volume around a union of ellipsoids (§1.6.1), through CVXPY."""

import warnings
from collections.abc import Sequence

import numpy as np

from jaxbf.ellipsoids.ellipsoid import Ellipsoid

_Member = tuple[np.ndarray, np.ndarray]


def cover_union(members: Sequence[Ellipsoid]) -> Ellipsoid:
    """One trial's cover, with a square factor; NaN if a member is faulty or the solver fails."""
    dtype, size = members[0].center.dtype, len(members[0].center)
    centers = np.array([member.center for member in members], np.float64)
    factors = [np.asarray(member.factor, np.float64) for member in members]
    center, factor = np.full(size, np.nan), np.full((size, size), np.nan)
    data = np.hstack([centers.T, *factors])
    if np.isfinite(data).all():
        # The SDP is posed in the members' affine hull, in units that make their union round.
        mean = centers.mean(0)
        spread = np.hstack([(centers - mean).T, *factors])
        axes, lengths, _ = np.linalg.svd(spread, full_matrices=False)
        kept = lengths > 8 * np.finfo(dtype).eps * np.linalg.norm(data, 2)
        inward, outward = (axes[:, kept] / lengths[kept]).T, axes[:, kept] * lengths[kept]
        round_members = [
            (inward @ (c - mean), inward @ f) for c, f in zip(centers, factors, strict=True)
        ]
        found = _solve(round_members) if kept.any() else round_members[0]
        if found is not None:
            center, factor = mean + outward @ found[0], np.zeros((size, size))
            factor[:, : kept.sum()] = (outward @ found[1])[:, : kept.sum()]
    return Ellipsoid._make(part.astype(dtype) for part in (center, factor))


def _solve(members: Sequence[_Member]) -> _Member | None:
    """Maximise log det F, with ‖Fx - g‖ ≤ 1 on every member by the S-procedure.

    Written for c + Au, the inequality needs no inverse of a member's shape, which may be flat.
    """
    import cvxpy as cp

    size = len(members[0][0])
    matrix, offset = cp.Variable((size, size), symmetric=True), cp.Variable(size)
    constraints = []
    for center, factor in members:
        factor = np.linalg.qr(factor.T).R.T  # The same ellipsoid, with no spare columns.
        multiplier = cp.Variable()
        image = cp.hstack([(matrix @ center - offset)[:, None], matrix @ factor])
        corner = cp.diag(cp.hstack([1 - multiplier, multiplier * np.ones(factor.shape[1])]))
        constraints.append(cp.bmat([[np.eye(size), image], [image.T, corner]]) >> 0)
    problem = cp.Problem(cp.Maximize(cp.log_det(matrix)), constraints)
    with warnings.catch_warnings():
        # Covering does not rest on the solver's accuracy: the answer is rescaled below.
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    reach = max(_reach(matrix.value @ c - offset.value, matrix.value @ f) for c, f in members)
    inverse = np.linalg.inv(matrix.value)
    return inverse @ offset.value, inverse * reach


def _reach(center: np.ndarray, factor: np.ndarray) -> float:
    """The largest ‖center + factor @ u‖ with ‖u‖ ≤ 1, from above.

    Every p in (1.65) covers the sum of the centre and the axes; the best is tight.
    """
    from scipy.optimize import minimize_scalar

    def longest_axis(log_p: float) -> float:
        stretches = np.sqrt(1 + np.exp([-log_p, log_p]))
        return float(np.linalg.norm(np.c_[center * stretches[0], factor * stretches[1]], 2))

    search = minimize_scalar(longest_axis, bounds=(-36, 36), options={"xatol": 1e-10})
    return float(search.fun)

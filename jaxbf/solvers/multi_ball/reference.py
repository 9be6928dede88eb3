"""Algorithm 1 as the paper ran it: every SOCP goes to a conic solver, through CVXPY."""

import numpy as np
from jaxtyping import Array

from jaxbf.runtime.compiling import Compiled
from jaxbf.solvers import conic
from jaxbf.solvers.multi_ball import restriction, sca
from jaxbf.solvers.multi_ball.problem import Balls, LocalOptimum

_first_phases = Compiled(sca.first_phases)
_judge = Compiled(restriction.judge)
_sca = Compiled(sca.solve)


def solve(balls: Balls, options: sca.SequenceOptions, initial: Array | None) -> LocalOptimum:
    """Run from the first start of `sca`, or from its feasible point if that start is not one."""
    import cvxpy as cp

    spectrum, radii, thresholds = (
        np.asarray(part, np.float64) for part in (balls.spectrum, balls.radii, balls.thresholds)
    )
    directions = np.asarray(balls.directions)
    stacked, length = cp.Variable(2 * len(spectrum)), cp.Variable()
    rows = cp.Parameter((len(thresholds), stacked.size))
    # The solver's tolerances are partly absolute, so the objective is brought to about 1 or more.
    unit = 1 / (abs(directions) ** 2 / (spectrum + 1e-8)).sum(-1).min()
    socp = cp.Problem(
        cp.Minimize(cp.norm(cp.multiply(np.tile(np.sqrt(spectrum / unit), 2), stacked))),
        [rows @ stacked >= thresholds + radii * length, cp.norm(stacked) <= length],
    )

    def solve_at(phases: np.ndarray) -> bool:
        rows.value = conic.stack(phases[:, None] * directions)
        return conic.solve(socp)

    def phases_of(weights: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.angle(directions.conj() @ weights))

    if not solve_at(np.asarray(_first_phases(balls, initial))):
        search = sca.ScaOptions(starts=1, max_iterations=1)
        weights = np.asarray(_sca(balls, search, initial).weights)
        if not solve_at(phases_of(weights)):
            return _judge(balls, weights, np.int32(1), False)
    threshold, iterations = float(options.relative(balls.radii)), 1
    while True:
        weights, value = conic.unstack(np.asarray(stacked.value)), socp.value**2
        if exhausted := iterations >= options.max_iterations:
            break
        iterations += 1
        if not solve_at(phases_of(weights)) or socp.value**2 >= value * (1 - threshold):
            break
    return _judge(balls, weights.astype(directions.dtype), np.int32(iterations), bool(exhausted))

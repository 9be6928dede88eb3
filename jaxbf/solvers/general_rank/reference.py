"""Algorithm 1 as the paper ran it: every SDP goes to a conic solver, through CVXPY."""

import numpy as np

from jaxbf.core.solution import Status
from jaxbf.runtime.compiling import Compiled
from jaxbf.solvers import conic
from jaxbf.solvers.general_rank import potdc, relaxation
from jaxbf.solvers.general_rank.problem import Candidate, Problem, Start, judge

_limits = Compiled(relaxation.limits)
_judge = Compiled(judge)


def solve(problem: Problem, options: potdc.PotdcOptions, start: Start) -> Candidate:
    """Repeat the SDP (28), and recover weights from the last one's matrix."""
    import cvxpy as cp

    within = _limits(problem)
    first, inside = potdc.first_alpha(within, options.start, start.alpha)
    least, most, radius, centre = (float(x) for x in (*within, problem.radius, first))
    spectrum = np.asarray(problem.spectrum, np.float64)
    # The solver's tolerances are partly absolute, so W is whitened and the value kept near 1.
    loading = radius * float(spectrum @ abs(np.asarray(problem.principal)) ** 2)
    whitener = (spectrum + min(loading, 1e-3) + 1e-8) ** -0.5
    signal = np.asarray(problem.signal, np.complex128) * np.outer(whitener, whitener)
    stretch = np.linalg.eigvalsh(signal)[-1] ** -0.5
    whitener, signal = whitener * stretch, signal * stretch**2
    powers = spectrum * whitener**2 / stretch**2

    # Z stands for xxᵀ / α_c, where x stacks w. Leaving out W's block structure changes no value.
    lifted = cp.Variable((2 * len(spectrum),) * 2, PSD=True)
    stacked = np.block([[signal.real, -signal.imag], [signal.imag, signal.real]])
    alpha, energy = cp.sum(cp.multiply(stacked, lifted)), np.tile(whitener**2, 2) @ cp.diag(lifted)
    slope, offset, low, reciprocal_high = (cp.Parameter(nonneg=True) for _ in range(4))
    sdp = cp.Problem(
        cp.Minimize(np.tile(powers, 2) @ cp.diag(lifted)),
        [radius**2 * energy + offset <= slope * alpha, alpha >= low, reciprocal_high * alpha <= 1],
    )

    threshold, iterations = float(options.relative(problem.radius)), 0
    weights, value, falling = np.asarray(problem.principal), np.inf, bool(inside)
    while falling and iterations < options.max_iterations:
        slope.value, offset.value = max(1 - centre**-0.5, 0), max(centre**0.5 - 1, 0) / centre
        low.value, reciprocal_high.value = least / centre, centre / most
        iterations += 1
        if falling := conic.solve(sdp):
            unstack = np.hstack([np.diag(whitener), 1j * np.diag(whitener)])
            weights = rank_one(problem, unstack @ lifted.value @ unstack.conj().T)
            falling = sdp.value * centre < value * (1 - threshold)
            value, centre = sdp.value * centre, np.clip(alpha.value * centre, least, most)
    weights = weights.astype(problem.signal.dtype)
    answer = _judge(problem, weights, threshold, np.int32(iterations), bool(falling))
    return answer if inside else answer._replace(status=np.int32(Status.INVALID_INPUT))


def rank_one(problem: Problem, lifted: np.ndarray) -> np.ndarray:
    """Weights that do at least as well in (12) as W does in its relaxation, whatever W's rank.

    Rotations split W into outer products that all share its ratio of tr W to tr PW (Sturm and
    Zhang's decomposition), so the best of them has no more power for its signal than W.
    """
    signal, spectrum = np.asarray(problem.signal), np.asarray(problem.spectrum)
    values, vectors = np.linalg.eigh(lifted)
    parts = list((vectors * np.sqrt(np.maximum(values, 0))).T[values > 0])
    candidates = [parts[-1]]
    form = signal * np.trace(lifted).real - np.eye(len(signal)) * np.trace(signal @ lifted).real

    def excess(weights: np.ndarray) -> float:
        return float((weights.conj() @ form @ weights).real)

    while len(parts) > 1:
        parts.sort(key=excess)
        low, high = parts[0], parts[-1]
        if not excess(low) < 0 < excess(high):
            break
        high = high * 1j * np.exp(-1j * np.angle(low.conj() @ form @ high))
        angle = np.arctan(np.sqrt(-excess(low) / excess(high)))
        candidates.append(np.cos(angle) * low + np.sin(angle) * high)
        parts = [*parts[1:-1], np.cos(angle) * high - np.sin(angle) * low]

    def merit(weights: np.ndarray) -> float:
        gain = abs(weights.conj() @ signal @ weights) ** 0.5
        gain -= float(problem.radius) * np.linalg.norm(weights)
        return float(gain / (spectrum @ abs(weights) ** 2) ** 0.5)

    return max(candidates + parts, key=merit)

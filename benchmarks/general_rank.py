"""`general_rank` against the time that conic solvers alone spend on POTDC, on Example 1."""

import functools
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.harness import Row, Side, Timing, gaps, measure, on_every_core
from benchmarks.nonconvex_problems import general_rank_experiment, power
from jaxbf.references.conic import unstack
from jaxbf.solvers.general_rank.api import general_rank

TRIALS, PEER_TRIALS = 16384, 24
SOLVERS = {"SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6}, "CLARABEL": {}}


def potdc(
    covariance: np.ndarray, signal: np.ndarray, radius: float, solver: str, **options: Any
) -> tuple[float, float]:
    """Algorithm 1 with ζ = 1e-6, relative: the power reached, and the solver's own seconds.

    The SDP is whitened and scaled, and each solve starts from the last, which all help the solver.
    """
    top = np.linalg.eigvalsh(signal)[-1]
    spectrum, basis = np.linalg.eigh(covariance)
    whitener = basis * np.sqrt(spectrum[0] / spectrum)
    whitened = whitener.conj().T @ signal @ whitener / top
    principal = np.linalg.eigh(signal).eigenvectors[:, -1]
    least = (1 - radius / top**0.5) ** -2
    most = np.linalg.eigvalsh(whitened)[-1] * power(covariance, principal) / spectrum[0] * least

    lifted = cp.Variable((2 * len(signal),) * 2, PSD=True)
    stacked = np.block([[whitened.real, -whitened.imag], [whitened.imag, whitened.real]])
    alpha = cp.sum(cp.multiply(stacked, lifted))
    energy = np.tile(spectrum[0] / spectrum, 2) @ cp.diag(lifted)
    slope, offset = cp.Parameter(), cp.Parameter()
    limits = [radius**2 / top * energy + offset <= slope * alpha, least <= alpha, alpha <= most]
    sdp = cp.Problem(cp.Minimize(cp.trace(lifted)), limits)
    centre, value, seconds = (least + most) / 2, np.inf, 0.0
    while True:
        slope.value, offset.value = 1 - centre**-0.5, centre**0.5 - 1
        previous, value = value, sdp.solve(solver=solver, warm_start=True, **options)
        centre, seconds = alpha.value, seconds + sdp.solver_stats.solve_time
        if previous - value <= 1e-6 * value:
            break
    weights = whitener @ unstack(np.linalg.eigh(lifted.value).eigenvectors[:, -1])
    gain = power(signal, weights) ** 0.5 - radius * np.linalg.norm(weights)
    return power(covariance, weights) / gain**2, seconds


def by_solver(solver: str, *arguments: np.ndarray) -> tuple[np.ndarray, float]:
    """Each trial's power, and the solver's own seconds in all."""
    found = [potdc(*trial, solver, **SOLVERS[solver]) for trial in zip(*arguments, strict=True)]
    objective, seconds = np.array(found).T
    return objective, seconds.sum()


def rows() -> Iterator[Row]:
    """Each side's time, and its excess over the proven bound."""
    rng = np.random.default_rng(0)
    arguments = general_rank_experiment(rng, rng.uniform(-10, 30, TRIALS)).arguments
    best, timing = measure(lambda: general_rank(*arguments), TRIALS)

    def side(name: str, objective: np.ndarray, timing: Timing) -> Side:
        return Side(name, timing, gaps(objective / best.bound[: len(objective)] - 1))

    some = [part[:PEER_TRIALS] for part in arguments]
    peers = [
        side(f"POTDC in {name} alone", *on_every_core(functools.partial(by_solver, name), *some))
        for name in SOLVERS
    ]
    yield from (Row(side("`general_rank`", best.objective, timing), peer, 500) for peer in peers)
    single = [part.astype("F" if np.iscomplexobj(part) else "f") for part in arguments]
    for name, given, method in (
        ("POTDC", arguments, "potdc"),
        ("single", single, "auto"),
        ("ADMM", arguments, "admm"),
    ):
        found, timing = measure(functools.partial(general_rank, *given, method=method), TRIALS)
        yield Row(side(f"`general_rank`, {name}", found.objective, timing), peers[0])

"""The front doors of the max-min SNR problem, and its tables of methods."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxbf.core.errors import InputError
from jaxbf.core.settings import Certified
from jaxbf.core.solution import Solution
from jaxbf.numerics.random import key_words
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.solvers.max_min import admm, admm_bound, auto, interior, mmev, phase, reference, sdr
from jaxbf.solvers.max_min.certificate import BoundOptions
from jaxbf.solvers.max_min.kernel import MaxMinBound, bound_kernel, solution_kernel
from jaxbf.solvers.methods import Method, choose

METHODS = {
    "auto": Method(auto.solve, auto.AutoOptions),
    "phase": Method(phase.solve, phase.PhaseOptions),
    "admm": Method(admm.solve, admm.AdmmOptions),
    "sdr1": Method(sdr.solve_first, sdr.SdrOptions),
    "sdr2": Method(sdr.solve_second, sdr.SdrOptions),
    "mmev": Method(mmev.solve, mmev.MmevOptions),
    "cvxpy": Method(reference.solve, phase.PhaseOptions, on_host=True),
}
BOUND_METHODS = {
    "auto": Method(interior.solve_sdr1, BoundOptions),
    "interior": Method(interior.solve_sdr1, BoundOptions),
    "admm": Method(admm_bound.solve, admm_bound.AdmmBoundOptions),
    "mmev": Method(mmev.solve_bound, mmev.MmevBoundOptions),
    "cvxpy": Method(reference.solve_bound, Certified, on_host=True),
}
_WARM_STARTED = ("auto", "phase", "admm", "cvxpy")


def max_min_snr(
    channels: ArrayLike,
    *,
    method: str = "auto",
    key: ArrayLike | None = None,
    active: ArrayLike | None = None,
    initial_weights: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Maximise minᵢ |vᵢᴴw|² / ‖w‖², the least SNR of several users who share one beam.

    This is problem (2) of Yasotharan, "Solving the Max-Min SNR Optimization Problem of Array
    Antenna Signal Processing". It is NP-hard; where `objective` meets `bound`, the answer is
    proven to be the global optimum.

    Args:
        channels: The vectors vᵢ, shaped (..., users, N), in noise of unit power.
        method: "auto", "phase", "admm", "sdr1", "sdr2", "mmev" or "cvxpy".
        key: A seed or JAX key for the random starts, or an array of keys, which broadcasts.
        active: Booleans (..., users) that say who counts, for batches whose users vary in number.
        initial_weights: Earlier weights (..., N), which replace the first random start.
        **options: The method's own, such as `starts`; see docs/max-min.md.

    Returns:
        Weights of unit norm, and their least SNR as `objective`.

    Example:
        >>> import jaxbf
        >>> solution = jaxbf.max_min_snr([[1, 0], [0, 1]])
        >>> print(f"{solution.objective:.4f} of at most {solution.bound:.4f}")
        0.5000 of at most 0.5000
    """
    chosen, settings = choose(METHODS, method, options)
    if initial_weights is not None and method not in _WARM_STARTED:
        raise InputError(
            f"{method} has no starting point to replace. Leave initial_weights out, "
            f"or use one of: {', '.join(_WARM_STARTED)}."
        )
    return map_trials(
        solution_kernel(chosen.solve),
        settings,
        on_host=chosen.on_host,
        channels=Operand(channels, ("users", "N")),
        key=Operand(key_words(key), ("words",), np.uint32),
        active=Operand(active, ("users",), bool, optional=True),
        initial_weights=Operand(initial_weights, ("N",), optional=True),
    )


def max_min_bound(
    channels: ArrayLike, *, method: str = "auto", active: ArrayLike | None = None, **options: Any
) -> MaxMinBound:
    """Minimise λmax(Σ μᵢvᵢvᵢᴴ) over the simplex: an upper bound on the max-min SNR.

    By (51) of the report cited at `max_min_snr`, it is also the value of both semidefinite
    relaxations.

    Args:
        channels: The vectors vᵢ, shaped (..., users, N).
        method: "interior", which is "auto", or "admm", "mmev" or "cvxpy".
        active: Booleans (..., users) that say who counts.
        **options: `tolerance` on the relative gap, and `max_iterations` except for "cvxpy".

    Example:
        >>> import jaxbf
        >>> result = jaxbf.max_min_bound([[1, 0], [0, 1]])
        >>> print(f"{result.bound:.4f} with multiplicity {result.multiplicity}")
        0.5000 with multiplicity 2
    """
    chosen, settings = choose(BOUND_METHODS, method, options)
    return map_trials(
        bound_kernel(chosen.solve),
        settings,
        on_host=chosen.on_host,
        channels=Operand(channels, ("users", "N")),
        active=Operand(active, ("users",), bool, optional=True),
    )

"""CVXPY's second opinion on one trial: how far off a fast answer is, and a replacement for it."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxbf.core.solution import Solution
from jaxbf.runtime.compiling import Compiled
from jaxbf.solvers.max_min import api, mmev, phase, reference, sdr
from jaxbf.solvers.max_min.problem import CommonBeam, Users, prepare

_draw_top_vector = Compiled(mmev.draw_top_vector)


def redo_local(users: Users, key: Array, options: Any, start: Array | None) -> CommonBeam:
    """The phase method in CVXPY, from the unconverged weights and from new starts."""
    own = {name: getattr(options, name, None) for name in ("starts", "delta")}
    given = {name: value for name, value in own.items() if value is not None}
    return reference.solve(users, key, phase.PhaseOptions.model_construct(**given), start)


def redo_sdr1(users: Users, key: Array, options: sdr.SdrOptions, _: Array | None) -> CommonBeam:
    """SDR1 in CVXPY."""
    return reference.solve_sdr(users, key, options, second_form=False)


def redo_sdr2(users: Users, key: Array, options: sdr.SdrOptions, _: Array | None) -> CommonBeam:
    """SDR2 in CVXPY."""
    return reference.solve_sdr(users, key, options, second_form=True)


def redo_mmev(users: Users, key: Array, options: mmev.MmevOptions, _: Array | None) -> CommonBeam:
    """A top eigenvector at CVXPY's user weights."""
    return _draw_top_vector(users, reference.solve_bound(users, options), key, options)


def bound_error(
    _: Any, channels: Array, active: Array, key: Array, found: Any, second_form: bool = False
) -> float:
    """The bound against the conic solver's own optimal value, which no code of ours touches."""
    users, unit, _ = prepare(channels, active)
    return abs(float(found.bound / unit) / reference.solve_sdp(users, second_form).value - 1)


def second_bound_error(*arguments: Any) -> float:
    """As `bound_error`, for SDR2."""
    return bound_error(*arguments, second_form=True)  # type: ignore[misc]


def phase_error(options: Any, channels: Array, active: Array, key: Array, found: Solution) -> float:
    """The least SNR against that of the same method and starts, with each QP solved by CVXPY."""
    kernel = api.solution_kernel(reference.solve)
    expected = kernel(options, channels, jax.random.key_data(key), active)
    return abs(float(found.objective / expected.objective) - 1)


def local_error(_: Any, channels: Array, active: Array, key: Array, found: Solution) -> float:
    """What CVXPY's QP steps gain from these weights, which is nothing at a local optimum."""
    users, unit, _ = prepare(channels, active)
    directions = np.asarray(users.directions)
    phases = np.exp(1j * np.angle(directions.conj() @ found.weights))[None]
    better = reference.descend(users, phases, phases, phase.PhaseOptions()).weights
    level = float(unit * users.level(better))
    return abs(level / float(found.objective) - 1) if level > 0 else np.nan


def certified_error(*arguments: Any) -> float:
    """The larger of `bound_error` and `local_error`."""
    return float(np.maximum(bound_error(*arguments), local_error(*arguments)))

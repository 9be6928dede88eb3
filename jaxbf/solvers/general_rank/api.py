"""The front door of the general-rank problem, and its table of methods."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxbf.core.errors import InputError
from jaxbf.core.settings import Settings
from jaxbf.core.solution import Solution, Status, blank_if_failed, first_fault, settle, status_where
from jaxbf.numerics.linalg import matvec, scale
from jaxbf.runtime import stages
from jaxbf.runtime.batching import Operand, map_trials
from jaxbf.runtime.iteration import iterate
from jaxbf.solvers.general_rank import certified, descent, potdc, reference, shortcut
from jaxbf.solvers.general_rank.problem import (
    Answer,
    Problem,
    Start,
    Units,
    accuracy,
    anchor_phase,
    prepare,
)
from jaxbf.solvers.general_rank.terms import terms
from jaxbf.solvers.implicit import differentiable
from jaxbf.solvers.methods import Method, choose
from jaxbf.solvers.nonconvex.admm import AdmmOptions

METHODS = {
    "auto": Method(certified.solve, certified.GlobalOptions),
    "global": Method(certified.solve, certified.GlobalOptions),
    "potdc": Method(potdc.solve, potdc.PotdcOptions),
    "dc": Method(descent.solve_dc, potdc.DescentOptions),
    "admm": Method(descent.solve_admm, AdmmOptions),
    "cvxpy": Method(reference.solve, potdc.PotdcOptions, on_host=True),
}
_SEARCH_LANES = 8
_STARTED_BY = {"initial_alpha": ("potdc", "cvxpy"), "initial_weights": ("dc", "admm")}


def general_rank(
    covariance: ArrayLike,
    signal_covariance: ArrayLike,
    radius: ArrayLike,
    *,
    loading: ArrayLike = 0.0,
    method: str = "auto",
    initial_alpha: ArrayLike | None = None,
    initial_weights: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Minimise wᴴ(R + γI)w subject to ‖(Q + Δ)w‖ ≥ 1 for every ‖Δ‖ ≤ η, where R_s = QᴴQ.

    This is problem (12) of Khabbazibasmenj and Vorobyov, "Robust Adaptive Beamforming for
    General-Rank Signal Model With Positive Semi-Definite Constraint via POTDC". It is not convex
    and can have several local optima; "auto" finds the global one and proves it.

    Args:
        covariance: R, shaped (..., N, N), Hermitian and positive semidefinite.
        signal_covariance: The presumed R_s, shaped (..., N, N), of any rank.
        radius: η, shaped (...), in the units of √R_s. From √λmax(R_s) up it is `INFEASIBLE`.
        loading: γ ≥ 0, shaped (...), in the units of R.
        method: "global", which is "auto", or "potdc", "dc", "admm" or "cvxpy".
        initial_alpha: α₀ (...), between θ₁ and θ₂, for "potdc" and "cvxpy".
        initial_weights: Weights (..., N) with ‖Qw‖ > η‖w‖, for "dc" and "admm".
        **options: The method's own, such as `tolerance`; see docs/general-rank.md.

    Returns:
        Weights with ‖Qw‖ - η‖w‖ = 1, and their output power, loading included, as `objective`.

    Example:
        >>> from jaxbf.solvers.general_rank.api import general_rank
        >>> solution = general_rank([[1, 0], [0, 100]], [[4, 0], [0, 100]], 1.0)
        >>> print(f"{solution.objective:.4f}, and at least {solution.bound:.4f}")
        1.0000, and at least 1.0000
    """
    chosen, settings = choose(METHODS, method, options)
    for name, value in {"initial_alpha": initial_alpha, "initial_weights": initial_weights}.items():
        if value is not None and method not in _STARTED_BY[name]:
            users = " or ".join(_STARTED_BY[name])
            raise InputError(f"{method} takes no {name}. Leave it out, or use {users}.")
    if initial_alpha is not None and "start" in options:
        raise InputError("initial_alpha and start both choose α₀. Give only one of them.")
    return map_trials(
        solution_kernel(chosen.solve),
        settings,
        on_host=chosen.on_host,
        **operands(covariance, signal_covariance, radius, loading),
        initial_alpha=Operand(initial_alpha, (), float, optional=True),
        initial_weights=Operand(initial_weights, ("N",), optional=True),
    )


def operands(covariance: Any, signal_covariance: Any, radius: Any, loading: Any) -> dict[str, Any]:
    """The arguments that every function of this problem takes."""
    return {
        "covariance": Operand(covariance, ("N", "N")),
        "signal_covariance": Operand(signal_covariance, ("N", "N")),
        "radius": Operand(radius, (), float),
        "loading": Operand(loading, (), float),
    }


def solution_kernel(solve: Callable[..., Answer]) -> Callable[..., Solution]:
    """Wrap a method into a function from one trial's arguments to its `Solution`."""
    kernel = _with_shortcut if solve is certified.solve else _prepared_kernel(solve)
    return differentiable(terms, kernel)


@functools.cache
def _prepared_kernel(solve: Callable[..., Answer]) -> Callable[..., Solution]:
    def kernel(
        options: Any,
        covariance: Array,
        signal_covariance: Array,
        radius: Array,
        loading: Array,
        initial_alpha: Array | None = None,
        initial_weights: Array | None = None,
    ) -> Solution:
        problem, units, fault = prepare(covariance, signal_covariance, radius, loading)
        if initial_weights is not None:
            initial_weights, fault = units.basis.starting_point(initial_weights, fault)
        start = Start(units.basis.irregular(), initial_weights, initial_alpha)
        answer = solve(problem, options, start)
        return _solution(problem, units, fault, answer, options)

    return kernel


def _with_shortcut(
    options: certified.GlobalOptions,
    covariance: Array,
    signal_covariance: Array,
    radius: Array,
    loading: Array,
) -> Solution:
    """Try the quick proof, and queue the trials that it leaves for the full search."""
    trial = (options, covariance, signal_covariance, radius, loading)
    quick = shortcut.solve(*trial)
    return iterate(_search, _answered, trial, quick, stages.RARE, most_cpu_lanes=_SEARCH_LANES)


def _search(trial: tuple[Any, ...], quick: Solution) -> Solution:
    options, covariance, signal, radius, loading = trial
    # A faulty lane idles. And XLA would hoist a search that ignored `quick`, and always run it.
    radius = jnp.where(_answered(trial, quick), jnp.nan, radius)
    return _prepared_kernel(certified.solve)(options, covariance, signal, radius, loading)


def _answered(_: tuple[Any, ...], solution: Solution) -> Array:
    return solution.status != Status.UNSOLVED


def restore(problem: Problem, units: Units, weights: Array) -> Array:
    """Weights in the caller's basis, with their free phase fixed."""
    image = matvec(units.basis.vectors, matvec(problem.signal, weights))
    return matvec(units.basis.vectors, weights) * anchor_phase(image)


@jax.jit
def _solution(
    problem: Problem, units: Units, fault: Array, answer: Answer, options: Settings
) -> Solution:
    gain = problem.gain(answer.weights)
    nominal = jnp.sqrt(problem.signal_power(answer.weights))
    scaled = scale(answer.weights, 1 / jnp.where(gain > 0, gain, nominal))
    weights = restore(problem, units, scaled)
    power, violation = units.basis.power(weights), jnp.maximum(1 - problem.gain(scaled), 0)
    doubt = units.basis.doubt(weights, jnp.ones_like(power))
    bound = jnp.maximum(1 - doubt, 0) / answer.ceiling

    asked = getattr(options, "tolerance", None)
    allowed = accuracy(problem) if asked is None else jnp.maximum(asked, accuracy(problem))
    error = jnp.fmax(jnp.maximum(violation, doubt), 1 - bound / power)
    doubtful = (answer.status == Status.SOLVED) & ~(error <= allowed)
    unit = units.basis.unit / units.signal
    fault = first_fault(
        (fault != Status.UNSOLVED, fault), (answer.status == Status.INVALID_INPUT, answer.status)
    )
    status = status_where(doubtful, Status.INACCURATE, answer.status)
    status = settle(status, fault, jnp.isfinite(unit * power) & (unit * power > 0))
    weights = scale(weights, units.signal**-0.5)
    found = Solution(weights, unit * power, unit * bound, status, answer.iterations, violation)
    return blank_if_failed(found, status)

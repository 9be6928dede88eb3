"""A caller's function as a method of either family."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import pydantic
from jaxtyping import Array

from jaxbf.core.errors import InputError
from jaxbf.core.settings import Settings
from jaxbf.core.solution import NO_FAULT, Solution, Status, blank_if_failed, has_failed, settle
from jaxbf.families import max_min, receive
from jaxbf.families.family import Solver
from jaxbf.families.receive.draw import Draw
from jaxbf.families.receive.scores import Answer
from jaxbf.metrics.max_min import least_snr
from jaxbf.metrics.scores import power_estimate
from jaxbf.numerics.linalg import abs2, normalize
from jaxbf.scenarios.max_min import Channels
from jaxbf.study.own.function import (
    Function,
    absent,
    calling,
    option_fields,
    short_name,
    uses_lapack,
)


def evaluate(function: str, options: Settings, key: Array, *given: Any) -> Any:
    """`function(*given, key, **options)`, for one trial."""
    if not isinstance(function, Function):
        raise absent(function)
    with calling(function):
        return function.call(*given, key, **dict(options))


def _solution(name: str, found: Any, like: Array, objective: Callable) -> Solution:
    """Bare weights have no residuals to judge, so they are `SOLVED` if they are a beam at all."""
    weights = found.weights if isinstance(found, Solution) else found
    if getattr(weights, "shape", None) != like.shape:
        what = f"the shape {weights.shape}" if hasattr(weights, "shape") else type(found).__name__
        raise InputError(
            f"{short_name(name)} must return one trial's weights, shaped {like.shape}, or a "
            f"jaxbf.Solution, but it returns {what}."
        )
    weights = jnp.asarray(weights, like.dtype)
    if not isinstance(found, Solution):
        found = Solution(weights, objective(weights), jnp.nan, Status.SOLVED, 0, jnp.nan)  # type: ignore[arg-type]
    real, whole = like.real.dtype, jnp.int32
    found = Solution(*map(jnp.asarray, found, (like.dtype, real, real, whole, whole, real)))
    usable = jnp.isfinite(weights).all() & (abs2(weights).sum() > 0)
    own = found.status
    # UNSOLVED marks the trials that a run has yet to compute.
    known = (own > Status.UNSOLVED) & (own <= max(Status))
    fault = jnp.where(known & has_failed(own), own, NO_FAULT)
    return blank_if_failed(found, settle(own, fault, usable & known))


def _receive(function: str, options: Settings, draw: Draw, key: Array) -> Answer:
    told = draw.told
    found = evaluate(function, options, key, told)
    power = functools.partial(power_estimate, covariance=told.covariance)
    return Answer.of(_solution(function, found, told.steering, power))


def _max_min(function: str, options: Settings, draw: Channels, key: Array) -> Solution:
    found = evaluate(function, options, key, draw)
    solution = _solution(function, found, draw.channels[0], lambda w: least_snr(w, *draw))
    return solution._replace(weights=normalize(solution.weights))


_ADAPTERS: dict[str, tuple[Callable, Callable]] = {
    receive.FAMILY.name: (_receive, receive.FAMILY.methods["mvdr"].score),
    max_min.FAMILY.name: (_max_min, max_min.FAMILY.methods["auto"].score),
}


@functools.lru_cache(maxsize=64)
def solver(family: str, function: str, keys: frozenset[str] = frozenset()) -> Solver:
    """The same function and fingerprint give the same solver, which is then compiled once."""
    solve, score = _ADAPTERS[family]
    fields = option_fields(function, ("told", "key"), sorted(keys))
    options = pydantic.create_model("OwnOptions", __base__=Settings, **fields)
    solve = functools.partial(solve, function)
    return Solver(options, solve, score, uses_lapack=uses_lapack(function))

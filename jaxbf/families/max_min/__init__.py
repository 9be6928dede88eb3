"""Max-min SNR studies: their scenarios and methods, and what they store."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.solution import Solution
from jaxbf.families.family import Check, Columns, Family, Solver, Variable
from jaxbf.metrics.max_min import least_snr
from jaxbf.scenarios.gps import Gps
from jaxbf.scenarios.max_min import Channels, Rayleigh, Vandermonde
from jaxbf.scenarios.stored_channels import StoredChannels
from jaxbf.solvers.max_min import api, audit
from jaxbf.solvers.methods import Method

_SAME_VALUE = "its bound, against the value of CVXPY's semidefinite program"
_LOCAL = "what CVXPY's QP steps gain from its weights"


def _method(method: Method, redo: Callable | None, check: Check | None) -> Solver:
    def solve(options: Any, draw: Channels, key: Array) -> Solution:
        kernel = api.solution_kernel(method.solve)
        return kernel(options, draw.channels, jax.random.key_data(key), draw.active)

    def fallback(options: Any, draw: Channels, key: Array, answer: Solution) -> Solution:
        start = answer.weights if jnp.isfinite(answer.weights).all() else None
        kernel = api.solution_kernel(redo)
        return kernel(options, draw.channels, jax.random.key_data(key), draw.active, start)

    return Solver(method.options, solve, _score, redo and fallback, check, method.on_host)


def _bound(method: Method) -> Solver:
    def solve(method: Method, options: Any, draw: Channels, *_: Any) -> api.MaxMinBound:
        return api.bound_kernel(method.solve)(options, draw.channels, draw.active)

    own = functools.partial(solve, method)
    if method.on_host:
        return Solver(method.options, own, _bound_columns, on_host=True)
    fallback = functools.partial(solve, api.BOUND_METHODS["cvxpy"])
    check = _check(audit.bound_error, _SAME_VALUE)
    return Solver(method.options, own, _bound_columns, fallback, check)


def _check(error: Callable[..., float], meaning: str) -> Check:
    return Check(lambda options, draw, key, answer: error(options, *draw, key, answer), meaning)


def _score(draw: Channels, solution: Solution) -> Columns:
    return {
        "min_snr": least_snr(solution.weights, *draw),
        "method_bound": solution.bound,
        "iterations": solution.iterations,
        "weights": solution.weights,
    }


def _bound_columns(_: Channels, found: api.MaxMinBound) -> Columns:
    return {name: getattr(found, name) for name in ("bound", "multiplicity", "rank")}


def _describe(draw: Channels) -> Columns:
    return {
        "active_users": draw.active.sum(dtype=jnp.int32),
        "channels": jnp.where(draw.active[:, None], draw.channels, jnp.nan),
    }


_same_value = _check(audit.bound_error, _SAME_VALUE)
_REFERENCES = {
    "auto": (audit.redo_local, _check(audit.certified_error, f"{_SAME_VALUE}, and {_LOCAL}")),
    "phase": (
        audit.redo_local,
        _check(audit.phase_error, "its least SNR, against CVXPY's QP steps from the same starts"),
    ),
    "admm": (audit.redo_local, _check(audit.local_error, _LOCAL)),
    "sdr1": (audit.redo_sdr1, _same_value),
    "sdr2": (audit.redo_sdr2, _check(audit.second_bound_error, _SAME_VALUE)),
    "mmev": (audit.redo_mmev, _same_value),
}

FAMILY = Family(
    name="max-min",
    scenarios={
        "rayleigh": Rayleigh,
        "vandermonde": Vandermonde,
        "gps": Gps,
        "channels": StoredChannels,
    },
    methods={
        name: _method(method, *_REFERENCES.get(name, (None, None)))
        for name, method in api.METHODS.items()
    },
    bounds={name: _bound(method) for name, method in api.BOUND_METHODS.items()},
    describe=_describe,
    variables={
        "min_snr": Variable("least SNR of any user"),
        "method_bound": Variable("the method's own upper bound on the max-min SNR"),
        "bound": Variable("min-max eigenvalue, an upper bound on the max-min SNR"),
        "multiplicity": Variable("multiplicity of the min-max eigenvalue"),
        "rank": Variable("rank of the relaxed matrix"),
        "active_users": Variable("number of users, or of satellites in view"),
        "weights": Variable("weights of unit norm", axes=("antenna",), optional=True),
        "channels": Variable("whitened channels", axes=("user", "antenna"), optional=True),
    },
)

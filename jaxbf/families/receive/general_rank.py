"""`general_rank`, as study methods."""

import functools
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field

from jaxbf.core.settings import Settings
from jaxbf.core.solution import Solution, Status, status_where
from jaxbf.families.family import Solver
from jaxbf.families.receive import wiring
from jaxbf.families.receive.draw import Draw, Scenario
from jaxbf.families.receive.rules import WithLoading, WithRadius
from jaxbf.families.receive.scores import HISTORY_STEPS, Answer, score
from jaxbf.families.receive.starts import feasible_gaussian
from jaxbf.metrics.scores import power_estimate
from jaxbf.scenarios.receive import Told
from jaxbf.solvers.general_rank import api, diagnostics, potdc
from jaxbf.solvers.methods import Method

_REFERENCE = api.METHODS["cvxpy"]


class _Local(Settings):
    random_start: bool = False


class _Potdc(_Local):
    sectors: Annotated[int | None, Field(ge=1, le=10**4)] = None
    history: bool = False


def _trial(options: Any, told: Told) -> dict[str, Array]:
    return {
        "covariance": told.covariance,
        "signal_covariance": told.signal_covariance,
        "radius": options.radius.value(told),
        "loading": options.loading.value(told),
    }


def _answer(solution: Solution, trial: dict[str, Array]) -> Answer:
    return Answer.of(solution, trial["radius"], trial["loading"])


def _global(method: Method, options: Any, draw: Draw, _: Array) -> Answer:
    trial = _trial(options, draw.told)
    return _answer(api.global_kernel(options, **trial), trial)


def _from_weights(method: Method, options: Any, draw: Draw, key: Array) -> Answer:
    trial, start = _trial(options, draw.told), None
    if options.random_start:
        start = feasible_gaussian(key, trial["signal_covariance"], trial["radius"])
    solution = api.solution_kernel(method.solve)(options, **trial, initial_weights=start)
    return _answer(solution, trial)


def _from_alpha(method: Method, options: Any, draw: Draw, key: Array, *_: Any) -> Answer:
    trial = _trial(options, draw.told)
    if options.random_start:
        start = jax.random.uniform(key, (), jnp.float32).astype(trial["radius"].dtype)
        options = options.model_copy(update={"start": start})
    solution = api.solution_kernel(method.solve)(options, **trial)
    bound, history = _diagnostics(options, trial)
    return _answer(solution._replace(bound=bound), trial)._replace(history=history)


@jax.jit
def _diagnostics(options: Any, trial: dict[str, Any]) -> tuple[Array, Array]:
    """The sector bound and the history, each NaN unless it is asked for."""
    bound = jnp.full_like(trial["radius"], jnp.nan)
    history = jnp.full(HISTORY_STEPS, bound)
    if options.sectors:
        sectors = diagnostics.SectorOptions(sectors=options.sectors)
        bound = diagnostics.sectors_kernel(sectors, **trial).values.min()
    if options.history:
        steps = potdc.HistoryOptions.model_construct(steps=HISTORY_STEPS, start=options.start)
        history = diagnostics.history_kernel(steps, **trial).values
    return bound, history


def _carry_on(options: Any, draw: Draw, _: Array, answer: Answer) -> Answer:
    """CVXPY's POTDC from the α of the fast weights, or from its own start if that is no use."""
    trial = _trial(options, draw.told)
    run = functools.partial(api.solution_kernel(_REFERENCE.solve), _REFERENCE.options(), **trial)
    found = run(initial_alpha=power_estimate(answer.solution.weights, trial["signal_covariance"]))
    return _answer(run() if found.status == Status.INVALID_INPUT else found, trial)


def _carry_on_to_bound(options: Any, draw: Draw, key: Array, answer: Answer) -> Answer:
    """POTDC is local, so its answer passes for a global one only if it meets the fast bound."""
    second, bound = _carry_on(options, draw, key, answer), answer.solution.bound
    found = second.solution
    proven = 1 - bound / found.objective <= options.relative(found.objective)
    status = status_where(
        (found.status == Status.SOLVED) & ~proven, Status.INACCURATE, found.status
    )
    return second._replace(solution=found._replace(bound=bound, status=status))


def _lacks_radius(options: WithRadius, _: Scenario) -> str | None:
    if options.radius is None:
        return (
            "needs its own radius η, in the units of √R_s. Add radius = { root_trace = 0.5 }, or a "
            "number, to that table."
        )
    return None


def _method(method: Method) -> Solver:
    def solver(solve: Any, *more: type[Settings]) -> Solver:
        options = wiring.extended(method.options, WithRadius, WithLoading, *more)
        own = functools.partial(solve, method)
        return Solver(options, own, score, on_host=method.on_host, lack=_lacks_radius)

    if method.on_host:
        return solver(_from_alpha, _Potdc)
    if method == api.METHODS["potdc"]:
        redo = functools.partial(_from_alpha, _REFERENCE)
        check = wiring.same_objective(redo, "its objective, against CVXPY's SDPs from its start")
        return solver(_from_alpha, _Potdc)._replace(fallback=redo, check=check)
    check = wiring.same_objective(_carry_on, "what CVXPY's POTDC steps gain from its weights")
    if method == api.METHODS["global"]:
        return solver(_global)._replace(fallback=_carry_on_to_bound, check=check)
    return solver(_from_weights, _Local)._replace(fallback=_carry_on, check=check)


METHODS = wiring.named("general_rank", api.METHODS, _method)

"""`worst_case`, `rmvb` and `multi_ball`, as study methods."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field

from jaxbf.core.settings import TRACED, Settings
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.families.family import Solver
from jaxbf.families.receive import wiring
from jaxbf.families.receive.draw import Draw, Scenario
from jaxbf.families.receive.rules import WithRadius, ball_radius
from jaxbf.families.receive.scores import Answer, score
from jaxbf.scenarios.fields import Amount
from jaxbf.scenarios.receive import Told
from jaxbf.scenarios.uncertainty import EllipsoidFit, Sector
from jaxbf.solvers.methods import Method
from jaxbf.solvers.minimum_variance import rmvb as rmvb
from jaxbf.solvers.minimum_variance import worst_case as worst_case
from jaxbf.solvers.multi_ball import api as multi_ball
from jaxbf.solvers.multi_ball.terms import terms


class _OwnEllipsoid(EllipsoidFit):
    """Fitted to the scenario's sector, or to one of another `width` about the same centre."""

    width: Annotated[float | None, Field(ge=0, le=360), TRACED] = None


class _WithEllipsoid(Settings):
    scale: Amount = 1.0
    ellipsoid: Annotated[_OwnEllipsoid | None, TRACED] = None


def _worst_case(method: Method, options: WithRadius, draw: Draw, *_: Any) -> Answer:
    told, radius = draw.told, ball_radius(options, draw.told)
    kernel = worst_case.solution_kernel(method.solve)
    return Answer.of(kernel(options, told.covariance, told.steering, radius), radius)


def _rmvb(method: Method, options: _WithEllipsoid, draw: Draw, *_: Any) -> Answer:
    told, own = draw.told, options.ellipsoid
    ellipsoid = told.ellipsoid if own is None else _fit(own, told)
    assert ellipsoid is not None, "refused when the study is loaded"
    center, factor = ellipsoid
    kernel = rmvb.solution_kernel(method.solve)
    return Answer.of(kernel(options, told.covariance, center, factor * options.scale))


@jax.jit
def _fit(own: _OwnEllipsoid, told: Told) -> Ellipsoid:
    """Like the scenario's, it is fitted in double precision whatever the solver uses."""
    azimuths = jnp.asarray(told.sector_azimuths, jnp.float64)
    if own.width is not None:
        sector = Sector.model_construct(width=own.width, samples=len(azimuths))
        azimuths = sector.azimuths(azimuths.mean())
    array = jax.tree.map(lambda part: part * jnp.ones((), jnp.float64), told.array)
    cover = own.around(array.response(azimuths, told.elevation.astype(jnp.float64)))
    return jax.tree.map(lambda part: part.astype(told.azimuth.dtype), cover)


def _lacks_ellipsoid(options: _WithEllipsoid, scenario: Scenario) -> str | None:
    own, elements = options.ellipsoid, scenario.array.count()
    if own is None and scenario.uncertainty.ellipsoid is None:
        return (
            "needs an ellipsoid. Add sector = { width = 10 } and ellipsoid = {} to "
            "[scenario.uncertainty]."
        )
    if own and own.gains and len(own.gains.semiaxes) not in (1, elements):
        return f"needs one of ellipsoid.gains.semiaxes, or {elements}: one for each element."
    return wiring.lacks_sector(options, scenario) if own else None


def _convex(
    solve: Callable[..., Answer], reference: Method, more: type, lack: Callable, method: Method
) -> Solver:
    options, own = wiring.extended(method.options, more), functools.partial(solve, method)
    if method.on_host:
        return Solver(options, own, score, on_host=True, lack=lack)
    redo = functools.partial(solve, reference)
    check = wiring.same_objective(redo, wiring.SAME_OPTIMUM)
    return Solver(options, own, score, redo, check, lack=lack)


def _multi_ball(
    method: Method, settings: Settings, options: WithRadius, told: Told, start: Array | None
) -> Answer:
    radius = None if options.radius is None else options.radius.value(told)
    radii = told.ball_radii if radius is None else radius
    kernel = multi_ball.solution_kernel(method.solve, terms)
    return Answer.of(kernel(settings, told.covariance, told.ball_steerings, radii, start), radius)


def _redo_multi_ball(options: WithRadius, draw: Draw, _: Array, answer: Answer) -> Answer:
    """The problem has local optima, so CVXPY carries on from the fast weights if there are any."""
    reference, weights = multi_ball.METHODS["cvxpy"], answer.solution.weights
    start = weights if jnp.isfinite(weights).all() else None
    return _multi_ball(reference, reference.options(), options, draw.told, start)


def _lacks_balls(_: Any, scenario: Scenario) -> str | None:
    if scenario.uncertainty.balls is None:
        return (
            "needs its balls. Add balls = { azimuths = [-2, 0, 2], radii = 1 } to "
            "[scenario.uncertainty]."
        )
    return None


def _local(method: Method) -> Solver:
    def solve(options: Any, draw: Draw, _: Array) -> Answer:
        return _multi_ball(method, options, options, draw.told, None)

    options = wiring.extended(method.options, WithRadius)
    solver = Solver(options, solve, score, on_host=method.on_host, lack=_lacks_balls)
    if method.on_host or method == multi_ball.METHODS["sdr"]:
        return solver
    meaning = "what CVXPY's SOCP steps gain from its weights"
    solver = solver._replace(check=wiring.same_objective(_redo_multi_ball, meaning))
    # Where a relaxation's weights break the constraints, that is the result to report.
    relaxed = method == multi_ball.METHODS["iterative_sdp"]
    return solver if relaxed else solver._replace(fallback=_redo_multi_ball)


_one_ball = functools.partial(
    _convex, _worst_case, worst_case.METHODS["cvxpy"], WithRadius, wiring.lacks_radius
)
_ellipsoid = functools.partial(
    _convex, _rmvb, rmvb.METHODS["cvxpy"], _WithEllipsoid, _lacks_ellipsoid
)
METHODS = {
    **wiring.named("worst_case", worst_case.METHODS, _one_ball),
    **wiring.named("rmvb", rmvb.METHODS, _ellipsoid),
    **wiring.named("multi_ball", multi_ball.METHODS, _local),
}

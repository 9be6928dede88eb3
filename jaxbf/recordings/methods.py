"""Every solver, fed from a recording and from what the command line says of the signal."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxbf import ellipsoids
from jaxbf.core.errors import InputError, unknown
from jaxbf.core.solution import Solution
from jaxbf.recordings.request import Request
from jaxbf.solvers.baselines import eigen, lcmv
from jaxbf.solvers.baselines.delay_and_sum import delay_and_sum
from jaxbf.solvers.baselines.mainbeam import mainbeam_constraints
from jaxbf.solvers.baselines.mvdr import mvdr
from jaxbf.solvers.baselines.reconstruction import reconstruction
from jaxbf.solvers.baselines.robust_capon import robust_capon
from jaxbf.solvers.baselines.shrinkage import shrinkage
from jaxbf.solvers.general_rank import api as general_rank
from jaxbf.solvers.general_rank.baselines import general_rank_mvdr
from jaxbf.solvers.max_min import api as max_min
from jaxbf.solvers.minimum_variance import rmvb as rmvb
from jaxbf.solvers.minimum_variance import worst_case as worst_case
from jaxbf.solvers.multi_ball import api as multi_ball

Call = Callable[[], Solution]
"""A solver with its arguments, so that all are checked before it is compiled."""


def _of_point(
    solver: Callable, more: Callable[[Request], dict[str, Any]], request: Request, **fixed: str
) -> Call:
    arguments = request.recording.covariance(), request.steering()
    return functools.partial(solver, *_alike(*arguments), **more(request), **fixed)


def _alike(covariance: np.ndarray, *others: np.ndarray) -> Any:
    """In the covariance's precision, which is all that its rank can be judged to."""
    return [covariance, *(other.astype(covariance.dtype) for other in others)]


def _loading(request: Request) -> dict[str, Any]:
    return {"loading": request.number("--loading", 0.0)}


def _radius(request: Request) -> dict[str, Any]:
    return {"radius": request.number("--radius")}


def _shrinkage(request: Request) -> Call:
    if request.recording.kind != "snapshots":
        raise InputError("shrinkage needs --snapshots, since a covariance lacks their moments.")
    return functools.partial(shrinkage, request.recording.values, request.steering())


def _lcmv(request: Request) -> Call:
    if "derivatives" in request.given:
        order = request.take("derivatives")
        constraints, gains = mainbeam_constraints(*request.directions(), derivatives=order)
    else:
        constraints = request.set_of_responses()
        gains = np.ones(len(constraints))
    arguments = _alike(request.recording.covariance(), constraints, gains)
    return functools.partial(lcmv.lcmv, *arguments, **_loading(request))


def _epc(request: Request) -> Call:
    responses = request.set_of_responses()
    arguments = _alike(request.recording.covariance(), responses, np.ones(len(responses)))
    return functools.partial(lcmv.mv_epc, *(*arguments, request.take("rank")), **_loading(request))


def _reconstruction(request: Request) -> Call:
    arguments = _alike(request.recording.covariance(), request.steering(), request.outside())
    return functools.partial(reconstruction, *arguments)


def _rmvb(request: Request, method: str) -> Call:
    responses, fit = request.set_of_responses(), request.take("fit", "covariance")
    fits = {
        "covariance": ellipsoids.fit_covariance,
        "minimum_volume": ellipsoids.fit_minimum_volume,
    }
    if str(fit) not in fits:
        raise unknown("fit", fit, fits)
    if len(responses) < 2:
        raise InputError(
            f"{request.method} fits its ellipsoid to several responses. Add --sector, or give a "
            "--steering file with a row for each."
        )
    covariance = request.recording.covariance()
    cover = fits[fit](responses)
    if radius := request.number("--radius", 0.0):
        cover = ellipsoids.minkowski_sum(cover, ellipsoids.ball(0 * responses[0], radius))
    cover = ellipsoids.Ellipsoid(*(part.astype(covariance.real.dtype) for part in cover))
    return functools.partial(rmvb.rmvb, covariance, cover, method=method, **request.options())


def _multi_ball(request: Request, method: str) -> Call:
    arrays = _alike(request.recording.covariance(), request.responses())
    arguments = (*arrays, request.number("--radius"))
    return functools.partial(multi_ball.multi_ball, *arguments, method=method, **request.options())


def _of_spread(
    solver: Callable, more: Callable[[Request], dict[str, Any]], request: Request, **fixed: str
) -> Call:
    arguments = _alike(request.recording.covariance(), request.signal_covariance())
    return functools.partial(solver, *arguments, **_loading(request), **more(request), **fixed)


def _max_min(request: Request, method: str) -> Call:
    solver = functools.partial(max_min.max_min_snr, request.recording.values, method=method)
    return functools.partial(solver, key=request.take("seed", 0), **request.options())


def _named(problem: str, methods: Mapping[str, Any], feed: Callable) -> dict[str, Callable]:
    """By the names that a study has for them."""
    return {
        problem if name == "auto" else f"{problem}_{name}": functools.partial(feed, method=name)
        for name in methods
    }


def _robust(request: Request) -> dict[str, Any]:
    return _radius(request) | request.options()


_point, _spread = (functools.partial(functools.partial, feed) for feed in (_of_point, _of_spread))
RECEIVE: dict[str, Callable[[Request], Call]] = {
    "delay_and_sum": _point(delay_and_sum, lambda _: {}),
    "mvdr": _point(mvdr, _loading),
    "diagonal_loading": _point(mvdr, lambda r: {"loading": r.number("--loading")}),
    "eigenvalue_threshold": _point(
        eigen.eigenvalue_threshold, lambda r: {"ratio": r.number("ratio")}
    ),
    "eigenspace": _point(eigen.eigenspace, lambda r: {"sources": r.take("sources")}),
    "lcmv": _lcmv,
    "mv_epc": _epc,
    "robust_capon": _point(robust_capon, _radius),
    "shrinkage": _shrinkage,
    "reconstruction": _reconstruction,
    "general_rank_mvdr": _spread(
        general_rank_mvdr, lambda r: {"mismatch": r.number("mismatch", 0.0)}
    ),
    **_named("worst_case", worst_case.METHODS, _point(worst_case.worst_case, _robust)),
    **_named("rmvb", rmvb.METHODS, _rmvb),
    **_named("multi_ball", multi_ball.METHODS, _multi_ball),
    **_named("general_rank", general_rank.METHODS, _spread(general_rank.general_rank, _robust)),
}
MAX_MIN: dict[str, Callable[[Request], Call]] = {
    name: functools.partial(_max_min, method=name) for name in max_min.METHODS
}

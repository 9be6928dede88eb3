"""The optimum and the baselines, as study methods. Being formulas, they have no fallback."""

from collections.abc import Callable
from typing import Annotated, Any

import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field

from jaxbf.core.settings import TRACED, Settings
from jaxbf.families.family import Solver
from jaxbf.families.receive.draw import Draw, Scenario
from jaxbf.families.receive.rules import Power, WithLoading, WithRadius, ball_radius
from jaxbf.families.receive.scores import Answer, score
from jaxbf.families.receive.wiring import lacks_radius, lacks_sector
from jaxbf.metrics.scores import without_dead
from jaxbf.scenarios.fields import Amount, Azimuth
from jaxbf.solvers.baselines import eigen, lcmv, mainbeam
from jaxbf.solvers.baselines.delay_and_sum import delay_and_sum_kernel
from jaxbf.solvers.baselines.mvdr import mvdr_kernel
from jaxbf.solvers.baselines.reconstruction import reconstruction_kernel
from jaxbf.solvers.baselines.robust_capon import robust_capon_kernel
from jaxbf.solvers.general_rank import baselines as general_rank


class _NoOptions(Settings):
    pass


class _Loaded(WithLoading):
    loading: Annotated[Power, TRACED] = Power(fixed=10.0)


class _Threshold(Settings):
    ratio: Amount = 0.01


class _Lcmv(mainbeam.MainbeamOptions, WithLoading):
    offsets: Annotated[tuple[Azimuth, ...], Field(min_length=1), TRACED]


class _Epc(lcmv.EpcOptions, WithLoading):
    pass


class _Reconstruction(Settings):
    directions: Annotated[int, Field(ge=1, le=10**4)] = 180
    span: Annotated[float, Field(gt=0, le=360), TRACED] = 180.0


class _ClosedForm(WithLoading):
    mismatch: Annotated[Power, TRACED] = Power(fixed=0.0)


def _optimum(_: _NoOptions, draw: Draw, __: Array) -> Answer:
    truth = draw.truth
    noise = without_dead(truth.interference_covariance, jnp.diag(truth.signal_covariance))
    if truth.steering is not None:
        return Answer.of(mvdr_kernel(None, noise, truth.steering))
    zero = jnp.zeros_like(truth.signal_power)
    return Answer.of(general_rank.mvdr_kernel(None, noise, truth.signal_covariance, zero, zero))


def _delay_and_sum(_: _NoOptions, draw: Draw, __: Array) -> Answer:
    return Answer.of(delay_and_sum_kernel(None, draw.told.covariance, draw.told.steering))


def _mvdr(options: WithLoading, draw: Draw, _: Array) -> Answer:
    told = draw.told
    loading = options.loading.value(told)
    return Answer.of(mvdr_kernel(None, told.covariance, told.steering, loading), loading=loading)


def _threshold(options: _Threshold, draw: Draw, _: Array) -> Answer:
    # From 1 up every eigenvalue is raised to one level, which gives the same weights.
    ratio = jnp.minimum(options.ratio, 1)
    return Answer.of(eigen.threshold_kernel(None, draw.told.covariance, draw.told.steering, ratio))


def _eigenspace(options: eigen.EigenspaceOptions, draw: Draw, _: Array) -> Answer:
    return Answer.of(eigen.eigenspace_kernel(options, draw.told.covariance, draw.told.steering))


def _lcmv(options: _Lcmv, draw: Draw, _: Array) -> Answer:
    told = draw.told
    loading, azimuths = options.loading.value(told), told.azimuth + jnp.asarray(options.offsets)
    waves, gains = mainbeam.mainbeam_kernel(options, told.array.positions, azimuths, told.elevation)
    waves = waves if told.array.measured is None else told.array.measured.at(azimuths)
    constraints, responses = told.array.receive(waves), gains.astype(waves.dtype)
    found = lcmv.lcmv_kernel(None, told.covariance, constraints, responses, loading)
    return Answer.of(found, loading=loading)


def _epc(options: _Epc, draw: Draw, _: Array) -> Answer:
    told, sector = draw.told, jnp.asarray(draw.told.sector_steerings)
    loading = options.loading.value(told)
    found = lcmv.epc_kernel(options, told.covariance, sector, jnp.ones_like(sector[:, 0]), loading)
    return Answer.of(found, loading=loading)


def _robust_capon(options: WithRadius, draw: Draw, _: Array) -> Answer:
    told, radius = draw.told, ball_radius(options, draw.told)
    return Answer.of(robust_capon_kernel(None, told.covariance, told.steering, radius), radius)


def _shrinkage(_: _NoOptions, draw: Draw, __: Array) -> Answer:
    return Answer.of(mvdr_kernel(None, jnp.asarray(draw.shrunk_covariance), draw.told.steering))


def _reconstruction(options: _Reconstruction, draw: Draw, _: Array) -> Answer:
    told = draw.told
    outside = told.outside_sector(options.directions, options.span)
    return Answer.of(reconstruction_kernel(None, told.covariance, told.steering, outside))


def _general_rank_mvdr(options: _ClosedForm, draw: Draw, _: Array) -> Answer:
    told = draw.told
    levels = options.loading.value(told), options.mismatch.value(told)
    found = general_rank.mvdr_kernel(None, told.covariance, told.signal_covariance, *levels)
    return Answer.of(found, loading=levels[0])


def _lacks_elements(options: eigen.EigenspaceOptions, scenario: Scenario) -> str | None:
    if options.sources > (most := scenario.array.count()):
        return f"has {options.sources} sources for {most} elements. Give at most {most}."
    return None


def _lacks_positions(options: _Lcmv, scenario: Scenario) -> str | None:
    if options.derivatives and scenario.array.geometry == "measured":
        return "needs positions for its derivatives. For a measured array, give more offsets."
    return None


def _lacks_constraints(options: _Epc, scenario: Scenario) -> str | None:
    sector = scenario.uncertainty.sector
    if sector and options.rank > (most := min(sector.samples, scenario.array.count())):
        return f"has the rank {options.rank}, but its constraints have at most {most}. Lower it."
    return lacks_sector(options, scenario)


def _lacks_room(options: _Reconstruction, scenario: Scenario) -> str | None:
    sector = scenario.uncertainty.sector
    if sector and sector.width >= options.span:
        return "has no directions outside the sector. Widen its span, or narrow the sector."
    if options.directions < (least := scenario.array.count()):
        return f"needs at least {least} directions, one for each element. Give more."
    return lacks_sector(options, scenario)


def _lacks_snapshots(_: Any, scenario: Scenario) -> str | None:
    if not scenario.keep_snapshots:
        return "needs the snapshots. Set snapshots and keep_snapshots = true in [scenario]."
    return None


def _method(options: type[Settings], solve: Callable, lack: Callable | None = None) -> Solver:
    return Solver(options, solve, score, lack=lack)


METHODS = {
    "optimum": _method(_NoOptions, _optimum),
    "delay_and_sum": _method(_NoOptions, _delay_and_sum),
    "mvdr": _method(WithLoading, _mvdr),
    "diagonal_loading": _method(_Loaded, _mvdr),
    "eigenvalue_threshold": _method(_Threshold, _threshold),
    "eigenspace": _method(eigen.EigenspaceOptions, _eigenspace, _lacks_elements),
    "lcmv": _method(_Lcmv, _lcmv, _lacks_positions),
    "mv_epc": _method(_Epc, _epc, _lacks_constraints),
    "robust_capon": _method(WithRadius, _robust_capon, lacks_radius),
    "shrinkage": _method(_NoOptions, _shrinkage, _lacks_snapshots),
    "reconstruction": _method(_Reconstruction, _reconstruction, _lacks_room),
    "general_rank_mvdr": _method(_ClosedForm, _general_rank_mvdr),
}

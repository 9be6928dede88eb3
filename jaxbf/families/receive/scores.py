"""What a receive method hands back, and what is stored of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbf.core.solution import Solution
from jaxbf.families.family import Columns, Variable
from jaxbf.families.receive.draw import Draw
from jaxbf.metrics import scores
from jaxbf.numerics.linalg import abs2
from jaxbf.scenarios.receive import Told

HISTORY_STEPS = 10

VARIABLES = {
    "sinr_db": Variable("output SINR", "dB"),
    "optimal_sinr_db": Variable("the greatest SINR of any weights", "dB"),
    "true_azimuth": Variable("the signal's true azimuth", "degree"),
    "objective": Variable("the method's own objective"),
    "bound": Variable("a proven lower bound on the optimum of that objective"),
    "violation": Variable("the worst violation of the method's own constraints"),
    "power_estimate": Variable("output power, over the noise at one element"),
    "worst_case_gain": Variable("least power gain over the scenario's uncertainty sets"),
    "worst_case_sinr_db": Variable("least SINR over the scenario's uncertainty sets", "dB"),
    "weights": Variable("weights", axes=("element",), optional=True),
    "squared_norm": Variable("squared length of the weights", optional=True),
    "presumed_power": Variable("output power of the signal as it is presumed", optional=True),
    "radius": Variable("the radius that the method used", optional=True),
    "loading": Variable("the diagonal loading that the method was given", optional=True),
    "history": Variable("value of the SDP at each POTDC step", axes=("step",), optional=True),
    "seconds": Variable("time to solve and score a trial, once compiled", "s", optional=True),
}


class Answer(NamedTuple):
    """A `Solution`, and what the method made of its options. NaN is what it has no use for."""

    solution: Solution
    radius: Float[Array, ""]
    loading: Float[Array, ""]
    history: Float[Array, " steps"]

    @classmethod
    def of(cls, solution: Solution, radius: Any = None, loading: Any = None) -> "Answer":
        """An answer without a history."""
        nothing = jnp.full_like(solution.objective, jnp.nan)
        used = (nothing if value is None else value for value in (radius, loading))
        return cls(solution, next(used), next(used), jnp.full(HISTORY_STEPS, nothing))

    @property
    def status(self) -> Array:
        """How the solver ended."""
        return self.solution.status


def describe(draw: Draw) -> Columns:
    """What belongs to the trial."""
    truth = draw.truth
    noise = truth.interference_covariance
    if truth.steering is None:
        best = scores.optimal_general_rank_sinr(truth.signal_covariance, noise)
    else:
        best = scores.optimal_sinr(truth.steering, noise, truth.signal_power)
    return {"optimal_sinr_db": _decibels(best), "true_azimuth": truth.azimuth}


@jax.jit  # So that it is traced once for all methods.
def score(draw: Draw, answer: Answer) -> Columns:
    """What belongs to one method's answer."""
    truth, told, solution = draw.truth, draw.told, answer.solution
    weights, noise = solution.weights, truth.interference_covariance
    if truth.steering is None:
        sinr = scores.general_rank_sinr(weights, truth.signal_covariance, noise)
    else:
        sinr = scores.sinr(weights, truth.steering, noise, truth.signal_power)
    columns = {
        "sinr_db": _decibels(sinr),
        "objective": solution.objective,
        "bound": solution.bound,
        "violation": solution.violation,
        "iterations": solution.iterations.astype(jnp.int32),
        "power_estimate": scores.power_estimate(weights, told.covariance),
        "weights": weights,
        "squared_norm": abs2(weights).sum(),
        "presumed_power": scores.power_estimate(weights, told.signal_covariance),
        "radius": answer.radius,
        "loading": answer.loading,
        "history": answer.history,
    }
    if gains := _least_gains(weights, told):
        gain = jnp.stack(gains).min()
        worst = scores.sinr_at_gain(weights, gain, noise, truth.signal_power)
        columns |= {"worst_case_gain": gain, "worst_case_sinr_db": _decibels(worst)}
    return columns


def _least_gains(weights: Array, told: Told) -> list[Array]:
    """Over each set that the scenario has."""
    balls = []
    if told.radius is not None:
        balls.append((told.steering[None], told.radius[None]))
    if told.ball_steerings is not None and told.ball_radii is not None:
        balls.append((told.ball_steerings, told.ball_radii))
    if told.sector_steerings is not None:
        balls.append((told.sector_steerings, jnp.zeros(1)))
    gains = [scores.least_gain_in_balls(weights, *each) for each in balls]
    if told.ellipsoid is not None:
        gains.append(scores.least_gain_in_ellipsoid(weights, *told.ellipsoid))
    return gains


def _decibels(ratio: Array) -> Array:
    return 10 * jnp.log10(ratio)

"""The global optimum without an eigenvalue problem, for the usual trial that has a clear one.

Shifted inverse iteration climbs to a local optimum. No weights exceed a level v if φ(s) lies under
the hyperbola v·s / (s - η²). As φ is convex, it is enough that it lies under the corners of a chain
of the hyperbola's tangents, and φ(s) < f says that fR + sI - P is positive definite. So each step
of the climb and of the proof is one elimination, a tenth of the cost of an eigenvalue problem.
A trial whose proof fails is left to `certified`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxbf.core.precision import by_precision, epsilon
from jaxbf.core.solution import Solution, Status, is_sound
from jaxbf.numerics.linalg import matvec, norm, normalize, quadratic, scale
from jaxbf.numerics.positive import is_positive, solve_positive
from jaxbf.runtime import stages
from jaxbf.runtime.iteration import iterate, select
from jaxbf.solvers.covariance import is_semidefinite, rescale, rounding
from jaxbf.solvers.general_rank.certified import GlobalOptions
from jaxbf.solvers.general_rank.problem import anchor_phase

_MOST_STEPS = 48
_ENDLESS = 4.0
"""A stride, in log(s - η²), beyond which the chain goes straight to its end."""


class _Data(NamedTuple):
    covariance: Array
    signal: Array
    radius: Array
    most_steps: Array

    def pencil(self, value: Array, shift: Array, share: Array | float = 1.0) -> Array:
        """fR + sI - P, or with only a share of P."""
        identity = jnp.eye(len(self.signal), dtype=shift.dtype)
        return scale(self.covariance, value) + shift * identity - scale(self.signal, share)


class _Point(NamedTuple):
    """Weights of unit length, with Pw, ‖Qw‖ and wᴴRw."""

    weights: Array
    image: Array
    response: Array
    power: Array


class _Climb(NamedTuple):
    point: _Point
    shift: Array
    """The s that gave this point."""
    rate: Array
    """How the point's own shift follows that s, which is φ'' over the hyperbola's curvature."""
    damping: Array
    """The share of P that is left out to keep the matrix definite."""
    arrived: Array
    steps: Array


class _Chain(NamedTuple):
    reached: Array
    """The last tangent's distance from the optimum, in log(s - η²)."""
    stride: Array
    growth: Array
    sides: Array
    """How many of the optimum's two sides are covered."""
    steps: Array


class _Claim(NamedTuple):
    level: Array
    excess: Array
    """s - η² at the optimum."""
    first_stride: Array
    first_growth: Array


def solve(
    options: GlobalOptions, covariance: Array, signal: Array, radius: Array, loading: Array
) -> Solution:
    """A proven optimum, or else the status `UNSOLVED` and numbers that mean nothing."""
    identity = jnp.eye(len(covariance), dtype=covariance.dtype)
    covariance, unit, fault = rescale(covariance + loading * identity)
    signal, signal_unit, signal_fault = rescale(signal)
    # R must be semidefinite without its loading, and clearly definite with it.
    floor = jnp.maximum(loading / unit, 2 * rounding(covariance))
    sound = is_sound(fault) & is_sound(signal_fault) & is_semidefinite(signal)
    sound &= is_semidefinite(covariance - floor * identity) & (loading >= 0) & (radius >= 0)
    most_steps = jnp.where(sound, jnp.minimum(options.max_iterations, _MOST_STEPS), 0)
    data = _Data(covariance, signal, radius / jnp.sqrt(signal_unit), most_steps)

    start = _point(data, signal[jnp.argmax(jnp.diag(signal).real)].conj())
    zero = jnp.zeros_like(data.radius)
    climb = _Climb(start, zero + jnp.nan, zero, zero + 1, jnp.bool_(False), jnp.int32(0))
    climb = iterate(_climb, _climbed, data, climb, stages.BRIEF)
    point, gain = climb.point, climb.point.response - data.radius

    gap = options.relative(radius) / 2
    rate = jnp.clip(1.5 * climb.rate, 0.02, (1 + climb.rate) / 2)
    claim = _Claim(
        gain**2 / point.power * (1 + gap),
        data.radius * gain,
        jnp.sqrt(3 * gap * point.response / (rate * data.radius)),
        (1 + jnp.sqrt(1 - rate)) ** 2 / rate - 1,
    )
    steps = jnp.where(climb.arrived, climb.steps, _MOST_STEPS)
    chain = _Chain(zero, claim.first_stride, claim.first_growth, jnp.int32(0), steps)
    chain = iterate(_extend, _covered, (data, claim), chain, stages.BRIEF)

    unit = unit / signal_unit
    objective = unit * point.power / gain**2
    weights = scale(point.weights * anchor_phase(point.image), 1 / (gain * jnp.sqrt(signal_unit)))
    rounding_error = (
        2 * epsilon(gain) * (jnp.trace(covariance).real / point.power + 4 * point.response / gain)
    )
    proven = (
        (chain.sides == 2) & (rounding_error <= gap) & jnp.isfinite(objective) & (objective > 0)
    )
    status = jnp.where(proven, Status.SOLVED, Status.UNSOLVED).astype(jnp.int32)
    violation = jnp.maximum(1 - _gain(data, scale(weights, jnp.sqrt(signal_unit))), 0)
    return Solution(weights, objective, unit / claim.level, status, chain.steps, violation)


def _point(data: _Data, direction: Array) -> _Point:
    weights = normalize(direction)
    image = matvec(data.signal, weights)
    power = quadratic(data.covariance, weights)
    return _Point(weights, image, jnp.sqrt((weights.conj() * image).real.sum()), power)


def _gain(data: _Data, weights: Array) -> Array:
    response = jnp.sqrt(quadratic(data.signal, weights))
    return response - data.radius * norm(weights)


def _climbed(data: _Data, climb: _Climb) -> Array:
    return climb.arrived | (climb.steps >= data.most_steps)


def _climb(data: _Data, climb: _Climb) -> _Climb:
    """One step of inverse iteration, at the secant method's estimate of the stationary s."""
    old, radius = climb.point, data.radius
    own = radius * old.response
    secant = jnp.nan_to_num((own - climb.shift) * climb.rate / (1 - climb.rate))
    room = abs(old.response**2 - own) / 2
    shift = own + jnp.clip(secant, -own / 2, room)
    value = jnp.maximum(old.response**2 - shift, 0) / old.power
    new = _point(data, solve_positive(data.pencil(value, shift, 1 - climb.damping), old.image))

    gain = new.response - radius
    change = abs(1 - ((old.response - radius) / gain) ** 2 * new.power / old.power)
    rate = jnp.nan_to_num((radius * new.response - own) / (shift - climb.shift))
    settled = by_precision(change, double=1e-9, single=1e-5)
    moved = _Climb(
        new,
        shift,
        jnp.where(climb.damping < 0.1, jnp.clip(rate, 0, 0.9), 0),
        jnp.clip(change, settled**0.5, 0.3),
        (gain > 0) & (change < settled) & (climb.damping < 0.1),
        climb.steps + 1,
    )
    damped = climb._replace(damping=jnp.minimum(8 * climb.damping, 1), steps=climb.steps + 1)
    return select(jnp.isfinite(new.power), moved, damped)


def _covered(both: tuple[_Data, _Claim], chain: _Chain) -> Array:
    return (chain.sides == 2) | (chain.steps >= both[0].most_steps)


def _extend(both: tuple[_Data, _Claim], chain: _Chain) -> _Chain:
    """Test the corner between the last tangent and one a stride further out."""
    data, claim = both
    last = chain.stride >= _ENDLESS
    ends = jnp.stack([chain.reached, jnp.where(last, jnp.inf, chain.reached + chain.stride)])
    touches = jnp.exp(jnp.where(chain.sides == 0, ends, -ends))
    square = data.radius**2
    shift = square + 2 * claim.excess / (1 / touches).sum()
    value = claim.level * (1 + jnp.where(square > 0, 2 * square / claim.excess / touches.sum(), 0))
    # Definiteness must not rest on the elimination's rounding.
    margin = len(data.signal) * epsilon(shift) * (value + shift + 1)
    holds = is_positive(data.pencil(value, shift - margin))

    steps = chain.steps + 1
    onward = chain._replace(reached=ends[1], stride=ends[1] * chain.growth, steps=steps)
    turned = _Chain(0 * shift, claim.first_stride, claim.first_growth, chain.sides + 1, steps)
    shorter = chain._replace(
        stride=jnp.minimum(chain.stride, _ENDLESS) / 3,
        growth=jnp.minimum(chain.growth, jnp.maximum(chain.growth / 3, 1)),
        steps=steps,
    )
    return select(holds, select(last, turned, onward), shorter)

"""The max-min problem in the scale-free form that every method works on.

With unit directions uᵢ = vᵢ / ‖vᵢ‖ and thresholds bᵢ = min‖v‖ / ‖vᵢ‖, user i's SNR is
min‖v‖² |uᵢᴴw|² / (bᵢ² ‖w‖²). Unequal gains then only move the bᵢ, and leave the
conditioning alone. Levels in this folder are SNRs in the unit min‖v‖².
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from jaxbf.core.precision import epsilon
from jaxbf.core.solution import NO_FAULT, Status, is_sound, status_where
from jaxbf.numerics.linalg import abs2, adjoint, matmul, matvec, normalize, scale


class Users(NamedTuple):
    """One trial's users. An absent user has a zero direction and a zero threshold."""

    directions: Complex[Array, "K N"]
    thresholds: Float[Array, " K"]

    @property
    def present(self) -> Bool[Array, " K"]:
        """Which users count."""
        return self.thresholds > 0

    def gram(self) -> Complex[Array, "K K"]:
        """uᵢᴴuⱼ."""
        return matmul(self.directions.conj(), self.directions.T)

    def responses(self, weights: Complex[Array, " N"]) -> Complex[Array, " K"]:
        """uᵢᴴw."""
        return matvec(self.directions.conj(), weights)

    def combine(self, coefficients: Complex[Array, " K"]) -> Complex[Array, " N"]:
        """Σ cᵢuᵢ."""
        return matvec(self.directions.T, coefficients)

    def outer_sum(self, duals: Float[Array, " K"]) -> Complex[Array, "N N"]:
        """Σ yᵢuᵢuᵢᴴ."""
        return matmul(scale(self.directions.T, duals), self.directions.conj())

    def powers(self, relaxed: Complex[Array, "N N"]) -> Float[Array, " K"]:
        """uᵢᴴXuᵢ."""
        return (matmul(self.directions.conj(), relaxed) * self.directions).real.sum(-1)

    def least(self, powers: Float[Array, "... K"]) -> Float[Array, "..."]:
        """The level at which these powers serve the worst-off user."""
        return jnp.where(self.present, powers / self.thresholds**2, jnp.inf).min(-1)

    def levels(self, candidates: Complex[Array, "C N"]) -> Float[Array, " C"]:
        """The least SNR of each row of weights; -1 where it is undefined."""
        powers = abs2(matmul(candidates, adjoint(self.directions)))
        return jnp.nan_to_num(self.least(powers) / abs2(candidates).sum(-1), nan=-1.0)

    def level(self, weights: Complex[Array, " N"]) -> Float[Array, ""]:
        """The least SNR of one vector of weights."""
        return self.levels(weights[None])[0]


class CommonBeam(NamedTuple):
    """A method's weights for all users, of any length and phase, and its bound on their level."""

    weights: Complex[Array, " N"]
    bound: Float[Array, ""]
    status: Array
    iterations: Array


class Runs(NamedTuple):
    """Where each start ended."""

    weights: Complex[Array, "starts N"]
    status: Array
    iterations: Array


def best_run(users: Users, runs: Runs) -> CommonBeam:
    """The run with the highest level. Ties go to the first solved one, whatever the rounding."""
    levels = users.levels(runs.weights)
    tied = levels >= levels.max() * (1 - 100 * epsilon(levels))
    best = jnp.argmax(jnp.where(tied, jnp.where(runs.status == Status.SOLVED, 2, 1), 0))
    bound, iterations = jnp.full((), jnp.nan, levels.dtype), runs.iterations.sum(dtype=jnp.int32)
    return CommonBeam(runs.weights[best], bound, runs.status[best], iterations)


@jax.jit
def prepare(channels: Array, active: Array | None) -> tuple[Users, Array, Array]:
    """The users, the unit of their levels, and the trial's fault.

    A faulty trial gets harmless users, so that it cannot hold up the batch.
    """
    active = jnp.ones(len(channels), bool) if active is None else active
    peaks = jnp.maximum(abs(channels.real), abs(channels.imag)).max(-1)
    invalid = (active & ~jnp.isfinite(channels).all(-1)).any() | ~active.any()
    silent = (active & (peaks == 0)).any()
    fault = status_where(silent, Status.INFEASIBLE, NO_FAULT)
    fault = status_where(invalid, Status.INVALID_INPUT, fault)

    # Dividing by the peak first keeps the squares inside the floating-point range.
    shrunk = scale(channels, 1 / peaks[:, None])
    gains = jnp.where(active, peaks * jnp.sqrt(abs2(shrunk).sum(-1)), jnp.inf)
    thresholds = jnp.maximum(gains.min() / gains, jnp.finfo(gains.dtype).tiny ** 0.25)
    sound = is_sound(fault)
    present = jnp.where(sound, active, jnp.arange(len(channels)) == 0)
    directions = normalize(jnp.where(sound, shrunk, 1))
    thresholds = jnp.where(present, jnp.where(sound, thresholds, 1), 0)
    users = Users(jnp.where(present[:, None], directions, 0), thresholds)
    return users, gains.min() ** 2, fault

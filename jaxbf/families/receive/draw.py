"""The receive scenario, with draws whose shapes change as seldom as they can."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxbf.arrays.manifold import Manifold
from jaxbf.numerics.linalg import abs2, scale
from jaxbf.scenarios.receive import Receive, Told, Truth
from jaxbf.solvers.baselines.shrinkage import shrunk_covariance


class Draw(NamedTuple):
    """One trial. `told.snapshots` is `None`: all that a method needs of them is summed up here."""

    truth: Truth
    told: Told
    shrunk_covariance: Complex[Array, "N N"] | None


class Scenario(Receive):
    """A sweep over snapshots or kinds of mismatch recompiles the draw, but none of the methods."""

    def draw(self, key: Array) -> Draw:  # type: ignore[override]
        """One trial, in the widest precision in use."""
        truth, told = super().draw(key)
        positions, coupling, gains, measured = truth.array
        identity = jnp.eye(len(positions), dtype=told.steering.dtype)
        array = Manifold(
            positions,
            identity if coupling is None else coupling,
            jnp.diag(identity) if gains is None else gains,
            measured,
        )
        return summed_up(truth._replace(array=array), told)


def summed_up(truth: Any, told: Told) -> Draw:
    """A draw that has the moments of any snapshots in their place."""
    if told.snapshots is None:
        return Draw(truth, told, None)
    powers = abs2(scale(told.snapshots, 1 / abs(told.snapshots).max())).sum(1)
    moments = told._replace(snapshots=None, kurtosis=(powers**2).mean() / powers.mean() ** 2)
    return Draw(truth, moments, shrunk_covariance(told.snapshots))


def partly_told(**parts: Any) -> Told:
    """What a trial is told where no built-in scenario drew it. The rest is `None`."""
    return Told._make([None] * len(Told._fields))._replace(**parts)

"""The receive scenario, with draws whose shapes change as seldom as they can."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxbf.arrays.manifold import Manifold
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
        shrunk = None if told.snapshots is None else shrunk_covariance(told.snapshots)
        return Draw(truth._replace(array=array), told._replace(snapshots=None), shrunk)

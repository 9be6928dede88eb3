"""The score of a beam that several users share."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxbf.numerics.linalg import abs2, matvec
from jaxbf.runtime.batching import Operand, map_plain


def min_snr(
    weights: ArrayLike, channels: ArrayLike, *, active: ArrayLike | None = None
) -> Float[Array, "*batch"]:
    """minᵢ |vᵢᴴw|² / ‖w‖², as a ratio and not in decibels.

    Args:
        weights: w, shaped (..., N), of any length.
        channels: The vectors vᵢ, shaped (..., users, N), in noise of unit power.
        active: Booleans (..., users) that say who counts.

    Example:
        >>> float(min_snr([1, 1], [[1, 0], [0, 2]]))
        0.5
    """
    return map_plain(
        _kernel,
        weights=Operand(weights, ("N",)),
        channels=Operand(channels, ("users", "N")),
        active=Operand(active, ("users",), bool, optional=True),
    )


def _kernel(weights: Array, channels: Array, active: Array | None = None) -> Array:
    return least_snr(weights, channels, jnp.ones(len(channels), bool) if active is None else active)


def least_snr(weights: Array, channels: Array, active: Array) -> Array:
    """`min_snr` for one trial."""
    powers = jnp.where(active, abs2(matvec(channels.conj(), weights)), jnp.inf)
    return jnp.where(active.any(), powers.min() / abs2(weights).sum(), jnp.nan)

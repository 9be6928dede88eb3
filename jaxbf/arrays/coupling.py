"""Mutual coupling of thin half-wave dipoles that stand side by side, parallel to z.

The impedances are those of the induced-EMF method (Balanis, "Antenna Theory", chapter 8).
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import sici
from jaxtyping import Array, Complex, Float

from jaxbf.numerics.linalg import solve_general
from jaxbf.runtime.fusion import computed_once

_OHMS = 29.9792458
"""The impedance of free space over 4π."""


def dipole_impedances(positions: Float[Array, "N 3"]) -> Complex[Array, "N N"]:
    """Self and mutual impedances in ohms. Only distances in the x-y plane count."""
    squared = ((positions[:, None, :2] - positions[:, :2]) ** 2).sum(-1)
    apart = squared > 0
    squared = jnp.where(apart, squared, 1)
    far = jnp.sqrt(squared + 0.25) + 0.5
    # The third path is √(d² + ¼) - ½, written without the cancellation.
    paths = jnp.stack([jnp.sqrt(squared), jnp.where(apart, far, 1), squared / far])
    sines, cosines = computed_once(sici, 2 * jnp.pi * paths)
    integrals = lax.complex(cosines, -sines)
    mutual = 2 * integrals[0] - integrals[1] - integrals[2]
    own = float(jnp.euler_gamma) + jnp.log(2 * jnp.pi) - integrals[1]
    return _OHMS * jnp.where(apart, mutual, own)


def dipole_coupling(
    positions: Float[Array, "N 3"], resistance: Array | float, tuned: bool = True
) -> Complex[Array, "N N"]:
    """C = (Z₁₁ + load)(Z + load I)⁻¹, which turns isolated elements' outputs into coupled ones.

    Each load is `resistance` ohms, and if `tuned` also cancels an isolated dipole's reactance.
    """
    impedances = dipole_impedances(positions)
    own = impedances[0, 0]
    reactance = -own.imag if tuned else jnp.zeros_like(own.imag)
    load = lax.complex(jnp.asarray(resistance, reactance.dtype), reactance)
    identity = jnp.eye(len(positions), dtype=impedances.dtype)
    return solve_general(impedances + load * identity, (own + load) * identity)

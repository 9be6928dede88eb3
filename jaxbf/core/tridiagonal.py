"""Householder's reduction of a Hermitian matrix to a real tridiagonal one, T = QᴴMQ.

It costs a fraction of an eigendecomposition, and leaves every shifted solve O(n).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxbf.core.linalg import library_call


class Tridiagonal(NamedTuple):
    """A real symmetric matrix."""

    diagonal: Float[Array, " n"]
    beside: Float[Array, " n"]
    """Entry i couples rows i and i + 1, so the last is zero."""

    def affine(self, slope: Array | float, shift: Array | float) -> "Tridiagonal":
        """slope T + shift I."""
        return Tridiagonal(slope * self.diagonal + shift, slope * self.beside)

    def dense(self) -> Float[Array, "n n"]:
        """The full matrix."""
        upper = jnp.diag(self.beside[:-1], 1)
        return jnp.diag(self.diagonal) + upper + upper.T

    def pivots(self) -> Float[Array, " n"]:
        """The pivots of elimination from the last row up."""

        def eliminate(below: Array, row: Tridiagonal) -> tuple[Array, Array]:
            pivot = row.diagonal - row.beside**2 / below
            return pivot, pivot

        return lax.scan(eliminate, jnp.ones_like(self.diagonal[0]), self, reverse=True)[1]

    def exceeds(self, level: Array | float) -> Array:
        """Whether every eigenvalue lies above `level`, by Sylvester's law of inertia."""
        return (self.affine(1, -level).pivots() > 0).all()

    def first_inverse_column(self) -> Float[Array, " n"]:
        """T⁻¹e₁, for a positive definite T."""

        def substitute(right: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            pivot, beside = row
            return -beside * right / pivot, right / pivot

        return lax.scan(substitute, jnp.ones_like(self.diagonal[0]), (self.pivots(), self.beside))[
            1
        ]


class Basis(NamedTuple):
    """The unitary Q = sign Π(I - τᵢvᵢvᵢᴴ)."""

    reflectors: Inexact[Array, "n n"]
    taus: Inexact[Array, " n"]
    sign: Float[Array, ""]

    def expand(self, coordinates: Float[Array, " n"]) -> Inexact[Array, " n"]:
        """Q @ coordinates."""

        def reflect(vector: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
            reflector, tau = step
            return vector - tau * (reflector.conj() * vector).sum() * reflector, None

        start = (self.sign * coordinates).astype(self.taus.dtype)
        return lax.scan(reflect, start, (self.reflectors, self.taus), reverse=True)[0]


def tridiagonalize(
    matrix: Inexact[Array, "n n"], first: Inexact[Array, " n"]
) -> tuple[Tridiagonal, Basis]:
    """T and Q, where Q's first column is the unit vector `first`."""
    # Reducing the matrix bordered by `first` turns that border into ±e₁.
    bordered = jnp.pad(jnp.hstack([first[:, None], matrix]), ((1, 0), (0, 0)))
    packed, diagonal, beside, taus = _reduce_lower(bordered)
    reflectors = jnp.triu(packed[1:, :-1].T, 1) + jnp.eye(len(first), dtype=matrix.dtype)
    return (
        Tridiagonal(diagonal[1:], jnp.pad(beside[1:], (0, 1))),
        Basis(reflectors, taus, beside[0]),
    )


@library_call
def _reduce_lower(matrix: Array) -> tuple[Array, ...]:
    return tuple(lax.linalg.tridiagonal(matrix, lower=True))

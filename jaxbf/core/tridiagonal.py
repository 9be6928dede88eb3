"""Householder's reduction of a Hermitian matrix to a real tridiagonal one, T = QᴴMQ.

It costs a fraction of an eigendecomposition, and leaves every shifted solve O(n).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxbf.core.folding import per_trial
from jaxbf.core.linalg import abs2, library_call, scale
from jaxbf.core.precision import epsilon

_LARGEST_SMALL_MATRIX = 32
"""The order up to which loops across trials beat a library call for each trial."""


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

    def count_above(self, level: Array) -> Array:
        """How many eigenvalues lie above `level`, by the same law."""
        return (self.affine(-1, level).pivots() < 0).sum(dtype=jnp.int32)

    def top(self) -> Float[Array, ""]:
        """The largest eigenvalue of a semidefinite T, from above, by bisection."""
        negated, low = self.affine(-1, 0), self.diagonal.max()

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            above = negated.exceeds(-middle)
            return jnp.where(above, low, middle), jnp.where(above, middle, high)

        # No coupling exceeds the largest diagonal entry, so Gershgorin's discs end at 3 times it.
        return lax.fori_loop(0, jnp.finfo(low.dtype).nmant + 2, halve, (low, 3 * low))[1]

    def first_inverse_column(self) -> Float[Array, " n"]:
        """T⁻¹e₁, for a positive definite T."""

        def substitute(right: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            pivot, beside = row
            return -beside * right / pivot, right / pivot

        rows = (self.pivots(), self.beside)
        return lax.scan(substitute, jnp.ones_like(self.diagonal[0]), rows)[1]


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
    """T and Q, where Q's first column is the unit vector `first`. M's norm should be near 1."""
    small = len(matrix) <= _LARGEST_SMALL_MATRIX
    diagonal, beside, reflectors, taus = (_reflect if small else _reduce_bordered)(matrix, first)
    return Tridiagonal(diagonal, jnp.pad(beside[1:], (0, 1))), Basis(reflectors, taus, beside[0])


@library_call
def _reduce_bordered(matrix: Array, first: Array) -> tuple[Array, ...]:
    """Reducing the matrix bordered by `first` turns that border into ±e₁."""
    bordered = jnp.pad(jnp.hstack([first[:, None], matrix]), ((1, 0), (0, 0)))
    packed, diagonal, beside, taus = lax.linalg.tridiagonal(bordered, lower=True)
    reflectors = jnp.triu(packed[1:, :-1].T, 1) + jnp.eye(len(first), dtype=matrix.dtype)
    return diagonal[1:], beside, reflectors, taus


@per_trial
@jax.jit
def _reflect(matrices: Array, firsts: Array) -> tuple[Array, ...]:
    """The same, a row at a time and with the trials last, so that it vectorises across them."""
    size = matrices.shape[1]
    places = jnp.arange(size)
    at = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def clear_column(carry: tuple[Array, Array], k: Array) -> tuple[tuple, tuple]:
        work, column = carry
        column = jnp.where(places[:, None] >= k, column, 0)
        head, length = at(column, k), jnp.sqrt(abs2(column).sum(0))
        beside = jnp.where(head.real > 0, -length, length)
        needed, shift = length > epsilon(length) ** 2, head - beside
        inverse = jnp.where(needed, scale(shift.conj(), 1 / abs2(shift)), 0)
        reflector = jnp.where(places[:, None] == k, 1, column * inverse)
        tau = jnp.where(needed, scale(shift, -1 / beside), 0)

        def add_row(i: Array, total: Array) -> Array:
            return total + at(work, i).conj() * at(reflector, i)

        image = lax.fori_loop(k, size, add_row, jnp.zeros_like(column))
        along = (reflector.conj() * image).real.sum(0) * abs2(tau) / 2
        partner = tau * image - scale(reflector, along)

        def update_row(i: Array, rows: Array) -> Array:
            change = at(reflector, i) * partner.conj() + at(partner, i) * reflector.conj()
            row = at(rows, i) - change
            return lax.dynamic_update_index_in_dim(rows, row, i, 0, allow_negative_indices=False)

        updated = lax.fori_loop(k, size, update_row, work)
        row = at(updated, k)
        return (updated, row.conj()), (at(row, k).real, beside, reflector, tau)

    _, parts = lax.scan(clear_column, (jnp.moveaxis(matrices, 0, -1), firsts.T), places)
    return tuple(jnp.moveaxis(part, -1, 0) for part in parts)

"""Small-matrix kernels for one trial, built to be fast and safe under `vmap`.

Kernels use these in place of `@` and `jnp.linalg`, for three reasons. A GPU's default products
round to TF32. A batched LAPACK call on small matrices costs more than its arithmetic. And two
such calls at once can deadlock jaxlib 0.10: each holds a pool thread while it waits for the pool.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxbf.core.folding import per_trial

_LARGEST_SMALL_MATRIX = 16
"""The order up to which loops across trials beat a library call for each trial."""


def abs2(values: Array) -> Array:
    """Squared magnitudes, without the square root of `abs`."""
    return values.real**2 + values.imag**2 if jnp.iscomplexobj(values) else values**2


def scale(values: Array, factor: Array | float) -> Array:
    """Multiply by real numbers, at half the cost of a complex product."""
    if jnp.iscomplexobj(values):
        return lax.complex(values.real * factor, values.imag * factor)
    return values * factor


def norm(vector: Array) -> Array:
    """The Euclidean length."""
    return jnp.sqrt(abs2(vector).sum())


def normalize(vectors: Array) -> Array:
    """Scale to unit length along the last axis."""
    return scale(vectors, lax.rsqrt(abs2(vectors).sum(-1, keepdims=True)))


def phasor(values: Array) -> Array:
    """exp(j angle(values)), which is 1 at zero."""
    power = abs2(values)
    return jnp.where(power > 0, scale(values, lax.rsqrt(power)), 1)


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose."""
    return matrix.conj().T


def matvec(matrix: Inexact[Array, "m n"], vector: Inexact[Array, " n"]) -> Inexact[Array, " m"]:
    """matrix @ vector."""
    return (matrix * vector).sum(-1)


def quadratic(matrix: Inexact[Array, "n n"], vector: Inexact[Array, " n"]) -> Float[Array, ""]:
    """wᴴMw, for a Hermitian M."""
    return (vector.conj() * matvec(matrix, vector)).real.sum()


def matmul(left: Inexact[Array, "m k"], right: Inexact[Array, "k n"]) -> Inexact[Array, "m n"]:
    """left @ right, in full precision on every backend."""
    if not jnp.iscomplexobj(left):
        return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
    if left.size * right.shape[1] <= 2**10:
        return (left[:, :, None] * right).sum(1)
    # XLA's real products are vectorised on a CPU, and its complex ones are not.
    stacked = jnp.block([[right.real, right.imag], [-right.imag, right.real]])
    return lax.complex(*jnp.split(matmul(jnp.hstack([left.real, left.imag]), stacked), 2, axis=1))


def from_eigen(values: Float[Array, " r"], vectors: Inexact[Array, "n r"]) -> Array:
    """Σ values[i] vectors[:, i] vectors[:, i]ᴴ."""
    return matmul(scale(vectors, values), adjoint(vectors))


def solve_positive(matrix: Array, right: Array) -> Array:
    """x with matrix @ x = right, a vector or columns; NaN unless matrix is positive definite."""
    if len(matrix) > _LARGEST_SMALL_MATRIX:
        return _solve_by_cholesky(matrix, right)
    return _eliminate(jnp.hstack([matrix, right.reshape(len(matrix), -1)])).reshape(right.shape)


def is_positive(matrix: Array) -> Array:
    """Whether a Hermitian matrix is positive definite, at half the cost of solving with it."""
    if len(matrix) > _LARGEST_SMALL_MATRIX:
        return _has_cholesky(matrix)
    return _has_positive_pivots(matrix)


def invert_positive(matrix: Array) -> Array:
    """The inverse of a Hermitian matrix; NaN unless it is positive definite."""
    if len(matrix) > _LARGEST_SMALL_MATRIX:
        inverse = _solve_by_cholesky(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))
        return scale(inverse + adjoint(inverse), 0.5)
    return _invert_in_place(matrix)


def library_call(routine: Callable[..., Any]) -> Callable[..., Any]:
    """Make a LAPACK-backed function of one trial safe under `vmap`.

    On a CPU it gets one matrix a call, which is never handed to the thread pool.
    """

    def batched(*args: Array) -> Any:
        return lax.platform_dependent(
            args,
            cpu=lambda trials: lax.map(lambda one: routine(*one), trials),
            default=lambda trials: jax.vmap(routine)(*trials),
        )

    return per_trial(jax.jit(batched))


@library_call
def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, of a Hermitian matrix."""
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@library_call
def solve_general(matrix: Array, right: Array) -> Array:
    """x with matrix @ x = right, by elimination with pivoting."""
    return jnp.linalg.solve(matrix, right)


@library_call
def _solve_by_cholesky(matrix: Array, right: Array) -> Array:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), right)


@library_call
def _has_cholesky(matrix: Array) -> Array:
    return jnp.isfinite(jnp.diag(lax.linalg.cholesky(matrix, symmetrize_input=False))).all()


def _pick(array: Array, index: Array, axis: int) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, allow_negative_indices=False)


def _reciprocal_pivot(row: Array, k: Array) -> Array:
    pivot = _pick(row, k, 1).real
    return 1 / jnp.where(pivot > 0, pivot, jnp.nan)


@per_trial
@jax.jit
def _eliminate(augmented: Array) -> Array:
    """Gauss-Jordan elimination, with the trials last so that it vectorises across them."""
    size = augmented.shape[1]
    rows = jnp.arange(size)[:, None, None]

    def clear_column(k: Array, work: Array) -> Array:
        row = _pick(work, k, 0)
        row = scale(row, _reciprocal_pivot(row, k))
        return jnp.where(rows == k, row, work - _pick(work, k, 1) * row)

    reduced = lax.fori_loop(0, size, clear_column, jnp.moveaxis(augmented, 0, -1))
    return jnp.moveaxis(reduced[:, size:], -1, 0)


@per_trial
@jax.jit
def _has_positive_pivots(matrix: Array) -> Array:
    """As `_eliminate`, but finished rows and columns are cut off in stages. NaN spreads to all."""

    def clear(k: Array, work: Array) -> Array:
        row = _pick(work, k, 0)
        return work - _pick(work, k, 1) * scale(row, _reciprocal_pivot(row, k))

    work, stage = jnp.moveaxis(matrix, 0, -1), -(-matrix.shape[1] // 3)
    while len(work) > 1:
        count = min(stage, len(work) - 1)
        work = lax.fori_loop(0, count, clear, work)[count:, count:]
    return (work[0, 0].real > 0) & jnp.isfinite(work[0, 0])


@per_trial
@jax.jit
def _invert_in_place(matrix: Array) -> Array:
    """As `_eliminate`, but each cleared column is reused for the inverse, which halves the work."""
    size = matrix.shape[1]
    rows, columns = jnp.arange(size)[:, None, None], jnp.arange(size)[None, :, None]

    def swap_column(k: Array, work: Array) -> Array:
        row = _pick(work, k, 0)
        row = scale(jnp.where(columns == k, 1, row), _reciprocal_pivot(row, k))
        rest = jnp.where(columns == k, 0, work) - _pick(work, k, 1) * row
        return jnp.where(rows == k, row, rest)

    return jnp.moveaxis(lax.fori_loop(0, size, swap_column, jnp.moveaxis(matrix, 0, -1)), -1, 0)

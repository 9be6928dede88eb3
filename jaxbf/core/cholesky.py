"""Cholesky factors of one trial's matrix, safe under `vmap`."""

import jax
from jax import lax
from jaxtyping import Array

from jaxbf.core.linalg import library_call


@library_call
def cholesky(matrix: Array) -> Array:
    """The lower triangular L with LLᴴ = matrix; NaN unless the matrix is positive definite."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@library_call
def solve_lower(lower: Array, right: Array) -> Array:
    """x with lower @ x = right."""
    return jax.scipy.linalg.solve_triangular(lower, right, lower=True)

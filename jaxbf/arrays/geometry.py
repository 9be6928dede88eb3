"""Element positions (N, 3) in wavelengths. A line lies on y, and a planar array in x and y."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def line(elements: int, spacing: Array | float) -> Float[Array, "N 3"]:
    """Equally spaced elements, the first at the origin."""
    return rectangle(1, elements, spacing)


def rectangle(rows: int, columns: int, spacing: Array | float) -> Float[Array, "N 3"]:
    """A grid with a corner at the origin, listed row by row. Each row is a line along y."""
    row, column = jnp.divmod(jnp.arange(rows * columns), columns)
    return jnp.stack([row, column, jnp.zeros_like(row)], axis=-1) * spacing

"""A wall against XLA's fusion, where fusing would repeat work."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxbf.core import schedule


def computed_once(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, with its arguments and results stored in memory.

    On a CPU, XLA copies a chain of cheap operations, such as a random generator's rounds, into
    every use of its result, which can multiply compilation time by ten. It fuses across an
    optimisation barrier too, but not across a branch whose condition the barrier hides.
    """
    if not schedule.for_cpu():
        return function(*args)
    traced = jax.jit(function)
    never = lambda *same: jax.tree.map(jnp.zeros_like, traced.eval_shape(*same))
    return lax.cond(lax.optimization_barrier(True), traced, never, *args)

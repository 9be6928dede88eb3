"""Lets code written for one trial call a routine that sees the whole batch."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap


def per_trial(batched: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a function of one leading batch axis into a function of one trial.

    However many `vmap`s enclose the result, their axes are folded into that one axis, so
    `batched` chooses the memory layout and schedule. It must not close over traced values.
    """
    folded = custom_vmap(batched)

    @folded.def_vmap
    def fold(outer: int, mapped: Any, *args: Any) -> Any:
        def spread(array: jax.Array, is_mapped: bool) -> jax.Array:
            return array if is_mapped else jnp.broadcast_to(array, (outer, *array.shape))

        full = jax.tree.map(spread, list(args), list(mapped))
        inner = jax.tree.leaves(full)[0].shape[1]
        flat = folded(*jax.tree.map(lambda x: x.reshape(outer * inner, *x.shape[2:]), full))
        result = jax.tree.map(lambda x: x.reshape(outer, inner, *x.shape[1:]), flat)
        return result, jax.tree.map(lambda _: True, result)

    def one_trial(*args: Any) -> Any:
        batch_of_one = jax.tree.map(lambda x: jnp.asarray(x)[None], args)
        return jax.tree.map(lambda x: x[0], folded(*batch_of_one))

    return one_trial

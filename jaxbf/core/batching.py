"""From a caller's arrays to a kernel for one trial, and back."""

import dataclasses
import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbf.core import blas, schedule, tiles
from jaxbf.core.compiling import Compiled
from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers, complex_dtype, is_traced, real_dtype, wide_mode


class Operand(NamedTuple):
    """One argument of a solver, and the axes that a single trial of it has."""

    value: Any
    axes: tuple[str, ...]
    """Axes of the same name must have the same length in every operand."""
    kind: type = complex
    """`complex`, `float`, `bool`, or `np.uint32` for key data."""
    optional: bool = False
    """Whether a value of `None` leaves the argument out."""


@dataclasses.dataclass(frozen=True)
class Tiled:
    """A kernel whose blocks are run a `tiles.tile` at a time."""

    kernel: Callable[..., Any]

    def __call__(self, settings: Any, **trial: Any) -> Any:
        """Solve one trial."""
        return self.kernel(settings, **trial)


def map_trials(
    kernel: Callable[..., Any], settings: Any, *, on_host: bool = False, **operands: Operand
) -> Any:
    """Evaluate `kernel(settings, **one_trial)` over the operands' broadcast leading axes.

    The first operand decides the result's kind: JAX arrays for a JAX array, and otherwise NumPy
    arrays, which keep their double precision when JAX's 64-bit mode is off. An `on_host` kernel
    is called in a Python loop, on concrete values.
    """
    operands = {n: op for n, op in operands.items() if not (op.optional and op.value is None)}
    arrays = {name: as_numbers(name, operand.value) for name, operand in operands.items()}
    batch = _batch_shape(operands, arrays)
    traced = is_traced((arrays, settings))
    if traced and on_host:
        raise InputError("CVXPY cannot run under jit or vmap. Pass it the whole batch directly.")
    real = real_dtype(*(arrays[n] for n in arrays if operands[n].kind in (complex, float)))
    if traced and not wide_mode():
        real = np.dtype(np.float32)

    with jax.enable_x64(wide_mode() or real == np.float64):
        flat = {n: _flatten(n, operands[n], arrays[n], batch, real) for n in arrays}
        settings = cast_settings(settings, real)
        xp = jnp if traced or isinstance(next(iter(arrays.values())), jax.Array) else np
        if math.prod(batch) == 0:
            result = _no_trials(kernel, settings, flat, on_host, xp)
        elif on_host:
            result = _one_by_one(kernel, settings, flat, xp)
        elif traced:
            result = map_blocks(kernel, settings, flat)
        else:
            result = _over_workers(kernel, settings, flat, xp)
        return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), result)


def cast_settings(settings: Any, real: np.dtype) -> Any:
    """Give the settings' numbers the working precision, so that they promote nothing."""

    def cast(value: Any) -> Any:
        floating = jnp.issubdtype(jnp.result_type(value), jnp.floating)
        return (jnp if is_traced(value) else np).asarray(value, real if floating else np.int32)

    return jax.tree.map(cast, settings)


@functools.partial(Compiled, static_argnums=0)
def map_blocks(kernel: Callable[..., Any], settings: Any, arrays: dict[str, Any]) -> Any:
    """`vmap` a kernel over the leading axis, a block at a time to bound the memory."""
    solve = jax.vmap(lambda trial: kernel(settings, **trial))
    trials = _length(arrays)
    side_by_side = tiles.tile if isinstance(kernel, Tiled) else tiles.block
    blocks = math.ceil(trials / side_by_side(trials, tiles.bytes_per_trial(arrays)))
    if blocks == 1:
        return solve(arrays)
    rows = (np.arange(blocks * math.ceil(trials / blocks)) % trials).reshape(blocks, -1)
    results = lax.map(lambda some: solve(jax.tree.map(lambda x: x[some], arrays)), rows)
    return jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:trials], results)


def _length(arrays: dict[str, Any]) -> int:
    return len(jax.tree.leaves(arrays)[0])


def _batch_shape(operands: dict[str, Operand], arrays: dict[str, Any]) -> tuple[int, ...]:
    lengths: dict[str, tuple[int, str]] = {}
    leading = {}
    for name, array in arrays.items():
        axes = operands[name].axes
        split = array.ndim - len(axes)
        wanted = f"{name} must have the shape ({', '.join(('...', *axes))})"
        if split < 0 or 0 in array.shape[split:]:
            raise InputError(f"{wanted}, with no empty axis, but its shape is {array.shape}.")
        leading[name] = array.shape[:split]
        for axis, length in zip(axes, array.shape[split:], strict=True):
            known, source = lengths.setdefault(axis, (length, name))
            if length != known:
                raise InputError(
                    f"{wanted}, with {axis} = {known} as in {source}, "
                    f"but its shape is {array.shape}."
                )
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = ", ".join(f"{name} {shape}" for name, shape in leading.items())
        raise InputError(
            f"The batch axes do not broadcast: {shapes}. Make them equal, or of length 1."
        ) from None


def _flatten(name: str, operand: Operand, array: Any, batch: tuple[int, ...], real: Any) -> Any:
    if operand.kind is not complex and jnp.iscomplexobj(array):
        raise InputError(f"{name} must be real, but it is complex.")
    if operand.kind is bool and array.dtype != bool:
        raise InputError(f"{name} must hold True and False, but its type is {array.dtype}.")
    dtype = {complex: complex_dtype(real), float: real}.get(operand.kind, operand.kind)
    xp = jnp if isinstance(array, jax.Array) else np
    trial = array.shape[array.ndim - len(operand.axes) :]
    spread = xp.broadcast_to(array.astype(dtype, copy=False), batch + trial)
    return spread.reshape(math.prod(batch), *trial)


def _no_trials(kernel: Callable, settings: Any, flat: dict, on_host: bool, xp: Any) -> Any:
    # A host kernel has no abstract form, but a faulty trial costs it nothing and has the shapes.
    faulty = {name: np.zeros(x.shape[1:], x.dtype) for name, x in flat.items()}
    shapes = kernel(settings, **faulty) if on_host else jax.eval_shape(kernel, settings, **faulty)
    return jax.tree.map(lambda x: xp.zeros((0, *x.shape), x.dtype), shapes)


def _one_by_one(kernel: Callable, settings: Any, flat: dict, xp: Any) -> Any:
    results = [
        kernel(settings, **{name: array[trial] for name, array in flat.items()})
        for trial in range(_length(flat))
    ]
    return jax.tree.map(lambda *parts: xp.stack(parts), *results)


def _over_workers(kernel: Callable, settings: Any, flat: dict, xp: Any) -> Any:
    """Run blocks of one size, on a thread for each core: a kernel call only fills one."""
    trials = _length(flat)
    threads = len(tiles.workers()) if schedule.for_cpu() else 1
    size = tiles.block(trials, tiles.bytes_per_trial(flat), threads)
    double = wide_mode()

    def run_block(start: int) -> Any:
        stop = start + size
        rows = slice(start, stop) if stop <= trials else np.arange(start, stop) % trials
        with jax.enable_x64(double):  # The mode belongs to a thread.
            result = map_blocks(kernel, settings, jax.tree.map(lambda x: x[rows], flat))
            return jax.block_until_ready(result)

    if trials <= size:
        results = [run_block(0)]
    else:
        # The spare thread prepares a block while the others compute.
        with blas.single_threaded(), ThreadPoolExecutor(threads + schedule.for_cpu()) as pool:
            results = list(pool.map(run_block, range(0, trials, size)))
    # Constant inputs still give tracers inside a caller's jit.
    xp = jnp if is_traced(results) else xp
    return jax.tree.map(lambda *parts: xp.concatenate(parts)[:trials], *results)

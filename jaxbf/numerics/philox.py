"""Philox 4x32-10, of Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".

It gives the same bits on every backend, and on a CPU is several times faster than JAX's default.
JAX has one too, but its 64-bit draws differ between releases, and stored studies can only be
replayed and extended while a seed keeps its trials.
"""

import functools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import define_prng_impl
from jaxtyping import Array

from jaxbf.runtime.twins import Launch, compiled_as

_MULTIPLIERS = np.array([0xD2511F53, 0xCD9E8D57], np.uint32)
_KEY_STEPS = np.array([0x9E3779B9, 0xBB67AE85], np.uint32)
_ROUNDS = 10


@jax.jit
def encrypt(key: Array, *counter: Array) -> tuple[Array, ...]:
    """Four random words for each counter of four words, under a key of two."""
    a, b, c, d = jnp.broadcast_arrays(*counter)
    first, second = key[0], key[1]
    for _ in range(_ROUNDS):
        a, b, c, d = (
            _high_word(_MULTIPLIERS[1], c) ^ b ^ first,
            _MULTIPLIERS[1] * c,
            _high_word(_MULTIPLIERS[0], a) ^ d ^ second,
            _MULTIPLIERS[0] * a,
        )
        first, second = first + _KEY_STEPS[0], second + _KEY_STEPS[1]
    return a, b, c, d


def _high_word(multiplier: np.uint32, words: Array) -> Array:
    # jaxlib 0.10 cannot compile `mulhi` into a program for several devices. One device keeps it,
    # since stored studies name a caller's function after its program.
    if jax.sharding.get_abstract_mesh().size <= 1:
        return lax.mulhi(multiplier, words)
    with jax.enable_x64(True):
        return (words.astype(np.uint64) * np.uint64(multiplier) >> np.uint64(32)).astype(np.uint32)


def _counted(shape: tuple[int, ...]) -> Array:
    return lax.iota(np.uint32, math.prod(shape)).reshape(shape)


def _launch_fold_in(key: Array, number: Array | int) -> Launch:
    shape = np.shape(number)
    keys = jax.ShapeDtypeStruct((*shape, 2), np.uint32)
    operands = {"key": key, "number": jnp.asarray(number, np.uint32)}
    return Launch("fold_in", operands, keys, order=math.inf if shape else 0)


@compiled_as(_launch_fold_in)
def _fold_in(key: Array, number: Array | int) -> Array:
    """Keys count in the counter's last word, and bits in its second."""
    zero = np.uint32(0)
    return jnp.stack(encrypt(key, zero, zero, zero, jnp.asarray(number, np.uint32))[:2], axis=-1)


def _launch_bits(key: Array, width: int, shape: tuple[int, ...]) -> Launch:
    count, bits = math.prod(shape), jax.ShapeDtypeStruct(shape, f"uint{width}")
    operands = {"key": key, "count": count, "width": width}
    return Launch("random_bits", operands, bits, order=count**0.5 if width >= 32 else math.inf)


@compiled_as(_launch_bits)
def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    zero = np.uint32(0)
    words = encrypt(key, zero, _counted(shape), zero, zero)
    if width == 64:
        return words[0].astype(np.uint64) << np.uint64(32) | words[1].astype(np.uint64)
    return functools.reduce(operator.xor, words).astype(f"uint{width}")


GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=lambda number: _fold_in(jnp.zeros(2, np.uint32), number),
    split=lambda key, shape: _fold_in(key, _counted(shape)),
    random_bits=_bits,
    fold_in=_fold_in,
    name="jaxbf_philox",
    tag="jbf",
)

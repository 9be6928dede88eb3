"""Sample covariances from the Wishart law, against drawing the snapshots."""

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np
from scipy import stats

from benchmarks.harness import Row, measure, print_table
from jaxbf.arrays.snapshots import mean_outer_product
from jaxbf.core.linalg import adjoint, matmul
from jaxbf.core.random import from_words
from jaxbf.scenarios.draws import to_circular, uniforms
from jaxbf.scenarios.wishart import wishart

_ELEMENTS = 10
_TRIALS = 2048
_BLOCK = 256


def _from_snapshots(key: jax.Array, factor: jax.Array, count: int) -> jax.Array:
    """Colouring the covariance of white snapshots is cheaper than colouring each of them."""
    white = mean_outer_product(to_circular(uniforms(key, 2, count, len(factor))))
    return matmul(matmul(factor, white), adjoint(factor))


def _in_jax(draw: Callable, static_count: bool) -> Callable[[np.ndarray, int], np.ndarray]:
    @functools.partial(jax.jit, static_argnums=(2,) if static_count else ())
    def block(words: jax.Array, factor: jax.Array, count: int) -> jax.Array:
        return jax.vmap(lambda each: draw(from_words(each), factor, count))(words)

    keys = np.random.default_rng(0).integers(2**32, size=(_TRIALS // _BLOCK, _BLOCK, 2), dtype="u4")

    def run(factor: np.ndarray, count: int) -> np.ndarray:
        with jax.enable_x64():
            return np.concatenate([np.asarray(block(words, factor, count)) for words in keys])

    return run


def _in_numpy(factor: np.ndarray, count: int) -> np.ndarray:
    rng, blocks = np.random.default_rng(0), []
    for _ in range(_TRIALS // _BLOCK):
        white = rng.standard_normal((_BLOCK, _ELEMENTS, 2 * count)).view(complex)
        blocks.append(factor @ (white @ white.conj().mT) @ factor.conj().T / (2 * count))
    return np.concatenate(blocks)


def _quality(covariances: np.ndarray, exact: np.ndarray, count: int) -> str:
    """Sample MVDR's share of the best SINR, whose law is known (Reed, Mallett and Brennan)."""
    look = np.ones(_ELEMENTS)
    weights = np.linalg.solve(covariances, look)
    sinr = abs(weights @ look) ** 2 / (weights.conj() @ exact * weights).sum(-1).real
    shares = sinr / (look @ np.linalg.solve(exact, look)).real
    law = stats.beta(count + 2 - _ELEMENTS, _ELEMENTS - 1)
    fit = stats.kstest(shares, law.cdf).pvalue
    return f"SINR share {shares.mean():.3f} (theory {law.mean():.3f}), KS p = {fit:.2f}"


def rows() -> Iterator[Row]:
    """One row for each number of snapshots and each peer."""
    interferers = np.exp(1j * np.pi * np.outer(np.arange(_ELEMENTS), np.sin(np.radians([-5, 15]))))
    exact = np.eye(_ELEMENTS) + 1000 * interferers @ interferers.conj().T
    factor = np.linalg.cholesky(exact)
    ours, explicit = _in_jax(wishart, False), _in_jax(_from_snapshots, True)
    for count in (20, 100, 500):
        drawn, timing = measure(functools.partial(ours, factor, count), _TRIALS)
        peers = {"snapshots in JAX": explicit} | (
            {"snapshots in NumPy": _in_numpy} if count == 100 else {}
        )
        for name, peer in peers.items():
            theirs, peer_timing = measure(functools.partial(peer, factor, count), _TRIALS, 3)
            yield Row(
                f"Sample covariance, N = {_ELEMENTS}, T = {count}",
                timing,
                name,
                peer_timing,
                4 if count == 100 else None,
                _quality(drawn, exact, count),
                _quality(theirs, exact, count),
            )


if __name__ == "__main__":
    print_table(rows())

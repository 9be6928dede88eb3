"""What the tests of multi_ball and general_rank share: one shape, so each method compiles once."""

import jax
import numpy as np
import pytest
import scipy.linalg

BATCH, SIZE = 16, 10


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def in_batches(solver, trials, **options):
    """Solve a list of argument tuples, BATCH at a time. Array options go with the trials."""
    results = []
    for start in range(0, len(trials), BATCH):
        rows = np.arange(start, start + BATCH) % len(trials)
        arguments = map(np.array, zip(*(trials[row] for row in rows), strict=True))
        chosen = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
        results.append(solver(*arguments, **chosen))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(trials)], *results)


def listed(*arrays):
    return list(zip(*arrays, strict=True))


def padded(matrix, filler):
    """A small matrix with further elements, which see `filler` power and nothing else."""
    spare = filler * np.eye(SIZE - len(matrix))
    return scipy.linalg.block_diag(matrix, spare).astype(complex)


def faulty_covariances(rng):
    """One with a NaN, one indefinite, and one built without the conjugate."""
    data = rng.normal(size=(SIZE, 30)) + 1j * rng.normal(size=(SIZE, 30))
    return padded([[np.nan]], 1), padded([[-1]], 1), data @ data.T


def assert_blank(result, rows):
    assert np.isnan(result.weights[rows]).all()
    assert np.isnan(result.objective[rows]).all()

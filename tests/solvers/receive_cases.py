"""What the receive tests share. Every batch is padded to one shape, to compile once."""

import jax
import numpy as np

N, BATCH = 8, 32


def response(degrees):
    sines = np.sin(np.deg2rad(degrees))
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(N)))


def jammed(power, degrees=40):
    return np.eye(N) + power * np.outer(response(degrees), response(degrees).conj())


def noise(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def sample(snapshots):
    return snapshots.mT @ snapshots.conj() / snapshots.shape[-2]


def stack(vectors):
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def gain(weights, vectors):
    return (weights.conj() * vectors).sum(-1)


def capon(covariance, steering):
    direction = np.linalg.solve(covariance, steering[..., None])[..., 0]
    return direction / gain(steering, direction)[..., None]


def padded(solve, covariances, *others, **options):
    """Solve a list of covariances. The other arguments broadcast against it."""
    rows = np.arange(BATCH) % len(covariances)

    def spread(array):
        array = np.asarray(array)
        return array[rows] if array.shape[:1] == (len(covariances),) else array

    assert len(covariances) not in (N, 2 * N), "a lone vector would pass for a batch"
    found = solve(np.asarray(covariances)[rows], *map(spread, others), **options)
    return jax.tree.map(lambda x: x[: len(covariances)], found)


def faulty_batch():
    """A sound covariance, one asymmetric by rounding, and four that no solver may accept."""
    snapshots = noise(0, 40, N) + 3 * noise(1, 40, 1) * response(40)
    sound = sample(snapshots)
    rounded = sound + 1e-15 * noise(2, N, N)
    unconjugated = snapshots.T @ snapshots / 40
    with_nan, with_inf = (np.where(np.eye(N, k=2), x, sound) for x in (np.nan, np.inf))
    return np.array([sound, rounded, with_nan, with_inf, sound - 2 * np.eye(N), unconjugated])


def assert_close(actual, expected, tolerance):
    """Relative to each vector's length."""
    errors = np.linalg.norm(actual - expected, axis=-1) / np.linalg.norm(expected, axis=-1)
    assert errors.max() <= tolerance

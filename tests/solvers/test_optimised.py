"""Each default solver on thousands of trials, compiled as users get it and judged in NumPy.

The other tests run with XLA's optimisation off, which a process cannot undo. So the solvers run in
a subprocess here. Every oracle works in double precision, on the numbers that the solver was given.
"""

import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy.optimize import nnls

from benchmarks.general_rank_accuracy import grid_optimum
from benchmarks.nonconvex_problems import (
    competing_modes,
    gaussian,
    line_response,
    power,
    random_balls,
    random_signals,
    sample,
)
from jaxbf import Ellipsoid, Status
from tests.solvers.receive_cases import assert_close, capon, gain, stack

pytestmark = pytest.mark.slow

TRIALS, SIZE = 3001, 10
"""The count is prime, so that the last block is not full."""

PROGRAM = """
import pickle, sys
from pathlib import Path
import jaxbf

name, file = sys.argv[1], Path(sys.argv[2])
file.write_bytes(pickle.dumps(getattr(jaxbf, name)(*pickle.loads(file.read_bytes()))))
"""


class Precision(NamedTuple):
    real: type
    rounding: float
    """The error allowed in a number that is only computed from the answer."""
    gap: float
    """The distance from the optimum that the manual allows a solved trial."""

    def narrow(self, array):
        return array.astype(np.result_type(self.real, 1j) if np.iscomplexobj(array) else self.real)

    def round(self, *arrays):
        return [widen(self.narrow(array)) for array in arrays]


def widen(array):
    return array.astype(np.result_type(array, float)) if array.dtype.kind in "fc" else array


@pytest.fixture(
    params=[Precision(np.float64, 1e-10, 1e-6), Precision(np.float32, 1e-3, 2e-3)],
    ids=["double", "single"],
)
def precision(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def as_users_have_it(tmp_path_factory):
    """An environment without the suite's flags and cache. Flags that its caller set are kept."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMP", "JAX_PERSIST"))}
    if "xla_backend_optimization_level" in kept.get("XLA_FLAGS", ""):
        del kept["XLA_FLAGS"]
    return kept | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache"))}


@pytest.fixture
def solve(precision, as_users_have_it, tmp_path):
    """Calls a public function, which must solve every trial and keep to the precision."""

    def narrow(each):
        is_ellipsoid = isinstance(each, Ellipsoid)
        return Ellipsoid(*map(precision.narrow, each)) if is_ellipsoid else precision.narrow(each)

    def call(name, *arguments):
        file = tmp_path / "call.pickle"
        file.write_bytes(pickle.dumps([narrow(each) for each in arguments]))
        command = [sys.executable, "-c", PROGRAM, name, file]
        done = subprocess.run(command, env=as_users_have_it, capture_output=True, timeout=600)
        assert done.returncode == 0, done.stderr.decode()
        found = pickle.loads(file.read_bytes())
        assert_array_equal(found.status, np.full(TRIALS, Status.SOLVED))
        assert {x.real.dtype.type for x in found if x.dtype.kind in "fc"} == {precision.real}
        return found._make(map(widen, found))

    return call


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1)


def covariances(rng):
    """Of noise and three interferers of up to 20 dB, which single precision still resolves."""
    jammers = line_response(rng.uniform(-60, 60, (TRIALS, 3)))
    jammers *= 10 ** rng.uniform(0, 1, (TRIALS, 3, 1))
    return hermitian(sample(rng, np.eye(SIZE) + jammers.mT @ jammers.conj(), 3 * SIZE))


def hermitian(matrices):
    return (matrices + matrices.conj().mT) / 2


def steerings(rng):
    return line_response(rng.uniform(-60, 60, TRIALS))


def channels(rng):
    """Eight users of eight antennas. In every fourth trial the array is a uniform line."""
    drawn = gaussian(rng, TRIALS, 8, 8)
    drawn[::4] = line_response(rng.uniform(-90, 90, drawn[::4].shape[:2]), 8)
    return drawn


def whiteners(covariance):
    return np.linalg.inv(np.linalg.cholesky(covariance))


def least_power(covariance, center, factor):
    """The robust optimum, which is the most that Capon's power is for any response in the set.

    That response is the nearest to the origin once whitened, and bisection finds its multiplier.
    """
    whitener = whiteners(covariance)
    whitener = np.block([[whitener.real, -whitener.imag], [whitener.imag, whitener.real]])
    axes, lengths, _ = np.linalg.svd(whitener @ factor)
    lengths = np.pad(lengths, ((0, 0), (0, 2 * SIZE - lengths.shape[1])))
    offsets = (axes.mT @ whitener @ center[..., None])[..., 0]
    low, high = np.full((TRIALS, 1), 1e-30), np.full((TRIALS, 1), 1e30)
    for _ in range(70):
        middle = np.sqrt(low * high)
        outside = norm(lengths * offsets / (lengths**2 + middle))[:, None] > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return norm(offsets * high / (lengths**2 + high)) ** -2


def ball(center, radius):
    return Ellipsoid(stack(center), radius[:, None, None] * np.eye(2 * SIZE))


def assert_robust_optimum(found, covariance, ellipsoid, precision):
    weights = stack(found.weights)
    spread = norm((weights[:, None] @ ellipsoid.factor)[:, 0])
    assert_allclose((weights * ellipsoid.center).sum(-1) - spread, 1, precision.rounding)
    assert_allclose(found.objective, power(covariance, found.weights), precision.rounding)
    optimum = least_power(covariance, *ellipsoid)
    assert_allclose(found.objective, optimum, precision.gap)
    assert_array_less(found.bound, optimum * (1 + 1e-12))


def test_mvdr_is_its_formula(solve, precision, rng):
    covariance, steering = precision.round(covariances(rng), steerings(rng))
    found = solve("mvdr", covariance, steering)
    expected = capon(covariance, steering)
    assert_close(found.weights, expected, precision.rounding)
    assert_allclose(found.objective, power(covariance, expected), precision.rounding)


def test_worst_case_meets_its_dual(solve, precision, rng):
    radius = rng.uniform(0.01, 0.9, TRIALS) * SIZE**0.5
    covariance, steering, radius = precision.round(covariances(rng), steerings(rng), radius)
    found = solve("worst_case", covariance, steering, radius)
    assert_robust_optimum(found, covariance, ball(steering, radius), precision)


def test_rmvb_meets_its_dual_at_every_rank(solve, precision, rng):
    kept = np.arange(2 * SIZE) < rng.integers(1, 2 * SIZE + 1, (TRIALS, 1, 1))
    factor = rng.normal(size=(TRIALS, 2 * SIZE, 2 * SIZE)) * kept
    longest = rng.uniform(0.05, 0.9, TRIALS) * SIZE**0.5
    factor *= (longest / np.linalg.norm(factor, 2, axis=(1, 2)))[:, None, None]
    covariance, center, factor = precision.round(covariances(rng), stack(steerings(rng)), factor)
    found = solve("rmvb", covariance, Ellipsoid(center, factor))
    assert_robust_optimum(found, covariance, Ellipsoid(center, factor), precision)


def test_multi_ball_meets_the_dual_at_its_own_phases(solve, precision, rng):
    _, centres, radii = random_balls(rng, TRIALS, SIZE, 5, beamwidths=1)
    covariance, centres, radii = precision.round(covariances(rng), centres, radii)
    found = solve("multi_ball", covariance, centres, radii)
    weights, length = found.weights[:, None], norm(found.weights)[:, None]
    responses = gain(centres, weights)
    gains = abs(responses) - radii * length
    assert_allclose(gains.min(-1), 1, precision.rounding)
    assert_allclose(found.objective, power(covariance, found.weights), precision.rounding)

    # Any blend of the constraints is one ball, whose optimum is a lower bound at these phases.
    # The best blend is the one whose gradient is shortest once whitened.
    turned = centres * (responses / abs(responses))[..., None]
    gradients = turned - (radii / length)[..., None] * weights
    columns = stack(gradients @ whiteners(covariance).mT).mT
    columns = np.pad(columns, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    shares = np.array([nnls(each, np.eye(len(each))[-1])[0] for each in columns])
    shares /= shares.sum(-1, keepdims=True)
    blend = ball((shares[..., None] * turned).sum(1), (shares * radii).sum(1))
    assert_allclose(found.objective, least_power(covariance, *blend), precision.gap)


def test_general_rank_is_stationary_and_beats_a_search_of_all_optima(solve, precision, rng):
    _, signal, radius = random_signals(rng, TRIALS, SIZE)
    covariance = covariances(rng)
    # Every other trial has several local optima.
    covariance[1::2], signal[1::2], radius[1::2] = competing_modes(rng, TRIALS // 2, SIZE)
    covariance, signal, radius = precision.round(hermitian(covariance), hermitian(signal), radius)
    found = solve("general_rank", covariance, signal, radius)
    least_gain = lambda weights: power(signal, weights) ** 0.5 - radius * norm(weights)
    assert_allclose(least_gain(found.weights), 1, precision.rounding)
    assert_allclose(found.objective, power(covariance, found.weights), precision.rounding)

    # An optimum is the top eigenvector of (P - sI, R) for its own shift s.
    shift = radius * power(signal, found.weights) ** 0.5 / norm(found.weights)
    whitener = whiteners(covariance)
    pencil = whitener @ (signal - shift[:, None, None] * np.eye(SIZE)) @ whitener.conj().mT
    stepped = (whitener.conj().mT @ np.linalg.eigh(pencil).eigenvectors[..., -1:])[..., 0]
    rival = power(covariance, stepped) / least_gain(stepped) ** 2
    rival = np.minimum(rival, grid_optimum(covariance, signal, radius, 40))
    assert_allclose(found.objective, rival, precision.gap)
    assert_allclose(found.bound, rival, precision.gap)
    assert_array_less(found.bound, rival * (1 + precision.rounding))


def assert_proven(relaxed, users, precision):
    """The users' weights give an upper bound, and the matrix reaches it from below."""
    shares, matrix = relaxed.user_weights, relaxed.relaxed_matrix
    assert (shares >= 0).all()
    assert_allclose(shares.sum(-1), 1, precision.rounding)
    top = np.linalg.eigvalsh((users.mT * shares[:, None]) @ users.conj())[:, -1]
    assert_allclose(relaxed.bound, top, precision.rounding)
    assert_allclose(np.trace(matrix, axis1=1, axis2=2), 1, precision.rounding)
    assert np.linalg.eigvalsh(matrix).min() > -10 * np.finfo(precision.real).eps
    assert_allclose(power(matrix[:, None], users).min(-1), top, precision.gap)


def test_max_min_bound_is_proven_and_max_min_snr_comes_near_it(solve, precision, rng):
    [users] = precision.round(channels(rng))
    relaxed = solve("max_min_bound", users)
    assert_proven(relaxed, users, precision)

    found = solve("max_min_snr", users)
    levels = abs(gain(users, found.weights[:, None])) ** 2
    assert_allclose(norm(found.weights), 1, precision.rounding)
    assert_allclose(found.objective, levels.min(-1), precision.rounding)
    assert_allclose(found.bound, relaxed.bound, precision.gap)
    assert_array_less(found.objective, relaxed.bound * (1 + precision.rounding))

    # The bound is attained for a uniform line, and where the matrix has rank one.
    values, vectors = np.linalg.eigh(relaxed.relaxed_matrix)
    top = (abs(gain(users, vectors[:, None, :, -1])) ** 2).min(-1)
    attained = (np.arange(TRIALS) % 4 == 0) | (top > relaxed.bound * (1 - precision.gap))
    assert 0.3 < attained.mean() < 0.8
    assert_allclose(found.objective[attained], relaxed.bound[attained], 2 * precision.gap)

    # Elsewhere the weights are a sum of the worst-off users' pulls, and beat draws from the matrix.
    for trial in np.flatnonzero(~attained):
        worst = users[trial, levels[trial] < 1.02 * levels[trial].min()]
        pulls = worst * gain(worst, found.weights[trial])[:, None]
        assert nnls(stack(pulls).T, stack(found.weights[trial]))[1] < 3e-3, trial
    draws = (vectors * abs(values[:, None]) ** 0.5) @ gaussian(rng, 8, 100)
    drawn = (abs(users.conj() @ draws) ** 2).min(1) / norm(draws.mT) ** 2
    assert_array_less(drawn.max(-1), found.objective * (1 + 2 * precision.gap))

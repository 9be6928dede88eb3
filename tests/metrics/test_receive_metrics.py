"""Receive metrics against their definitions and CVXPY."""

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import jaxbf
from jaxbf import InputError, ellipsoids, metrics
from jaxbf.ellipsoids import Ellipsoid
from tests.oracles import conic_value

POSITIONS = np.outer(np.arange(8) / 2, [0, 1, 0])
RNG = np.random.default_rng(0)
WEIGHTS = RNG.normal(size=(8, 2)) @ [1, 1j]
ROOT = RNG.normal(size=(8, 3, 2)) @ [1, 1j]


def response(azimuth):
    return np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(azimuth))[..., None])


def source(azimuth, power):
    return power * np.outer(response(azimuth), response(azimuth).conj())


def form(matrix, vector):
    return (vector.conj() @ matrix @ vector).real


LOOK, SCAN = response(20), response(np.array([-30, 18, 20, 40]))
INTERFERENCE = np.eye(8) + source(40, 1000)
RECEIVED = INTERFERENCE + source(20, 100)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_scores_follow_their_definitions_in_any_unit(unit):
    noise, signal = unit * INTERFERENCE, unit * ROOT @ ROOT.conj().T
    gain, unwanted = abs(WEIGHTS.conj() @ LOOK) ** 2, form(INTERFERENCE, WEIGHTS)
    assert_allclose(metrics.sinr(WEIGHTS, LOOK, noise, 5 * unit), 5 * gain / unwanted)
    assert_allclose(metrics.power_estimate(WEIGHTS, noise), unit * unwanted)
    assert_allclose(metrics.white_noise_gain(WEIGHTS, LOOK), gain / form(np.eye(8), WEIGHTS))
    best = 5 * form(np.linalg.inv(INTERFERENCE), LOOK)
    assert_allclose(metrics.optimal_sinr(LOOK, noise, 5 * unit), best)
    ratio = form(signal, WEIGHTS) / form(noise, WEIGHTS)
    assert_allclose(metrics.general_rank_sinr(WEIGHTS, signal, noise), ratio)
    top = scipy.linalg.eigvalsh(signal, noise)[-1]
    assert_allclose(metrics.optimal_general_rank_sinr(signal, noise), top)


def test_an_80_db_interferer_is_scored_in_double_and_refused_in_single():
    covariance, look = np.eye(8) + source(40, 1e8), response(0)
    assert 10 * np.log10(metrics.optimal_sinr(look, covariance)) == pytest.approx(8.94, abs=0.005)
    rounded = (np.complex64(x) for x in (np.linalg.solve(covariance, look), look, covariance))
    assert np.isnan(metrics.sinr(*rounded))


def test_the_null_is_on_the_interferer():
    angles = np.arange(-90, 91)
    weights = np.linalg.solve(INTERFERENCE, LOOK)
    pattern = metrics.beampattern(weights, jaxbf.steering(POSITIONS, angles))
    assert_allclose(pattern, abs(response(angles) @ weights.conj()) ** 2, atol=1e-12)
    assert angles[pattern.argmin()] == 40


def test_faulty_covariances_spoil_only_their_trial():
    unconjugated = np.eye(8) + ROOT @ ROOT.T
    batch = np.stack([RECEIVED, RECEIVED * np.nan, -RECEIVED, unconjugated])
    for score in (
        lambda r: metrics.sinr(WEIGHTS, LOOK, r),
        lambda r: metrics.power_estimate(WEIGHTS, r),
        lambda r: metrics.optimal_sinr(LOOK, r),
        lambda r: metrics.optimal_general_rank_sinr(RECEIVED, r),
        lambda r: metrics.optimal_general_rank_sinr(r, INTERFERENCE),
        lambda r: metrics.bartlett_spectrum(r, SCAN),
        lambda r: metrics.capon_spectrum(r, SCAN),
        lambda r: metrics.robust_spectrum(r, SCAN, 1),
    ):
        scores = score(batch)
        assert_allclose(scores[0], score(np.stack([RECEIVED] * 4))[0], equal_nan=False)
        assert np.isnan(scores[1:]).all()


def least_gain_by_cvxpy(weights, center, factor):
    u = cp.Variable(factor.shape[1])
    a = center + factor @ u
    gain = cp.abs(weights.conj() @ (a[:8] + 1j * a[8:]))
    return conic_value(cp.Problem(cp.Minimize(gain), [cp.norm(u) <= 1])) ** 2


@pytest.mark.parametrize("rank", [0, 1, 2, 16])
@pytest.mark.parametrize("size", [0.01, 0.1, 3])
def test_worst_case_over_an_ellipsoid(rank, size):
    rng = np.random.default_rng(rank)
    factor = size * rng.normal(size=(16, 16)) * (np.arange(16) < rank)
    ellipsoid = Ellipsoid(np.r_[LOOK.real, LOOK.imag], factor)
    least = least_gain_by_cvxpy(WEIGHTS, *ellipsoid)
    assert_allclose(metrics.worst_case_gain(WEIGHTS, ellipsoid), least, 1e-6, 1e-9)
    worst = metrics.worst_case_sinr(WEIGHTS, ellipsoid, INTERFERENCE, 7)
    assert_allclose(worst, 7 * least / form(INTERFERENCE, WEIGHTS), 1e-6, 1e-12)


def test_worst_case_over_points_and_balls():
    assert_allclose(metrics.worst_case_gain(WEIGHTS, SCAN), abs(SCAN @ WEIGHTS.conj()).min() ** 2)
    radii = np.array([0.1, 0.3, 0.2, 0])
    balls = ellipsoids.ball(SCAN, radii)
    each = [least_gain_by_cvxpy(WEIGHTS, *ball) for ball in zip(*balls, strict=True)]
    assert_allclose(metrics.worst_case_gain(WEIGHTS, balls), each, 1e-6)
    assert_allclose(metrics.worst_case_gain(WEIGHTS, SCAN, radii=radii), min(each), 1e-6)
    assert metrics.worst_case_gain(WEIGHTS, SCAN, radii=3) == 0
    assert np.isnan(metrics.worst_case_gain(WEIGHTS, SCAN, radii=-1))
    assert np.isnan(metrics.worst_case_gain(WEIGHTS * np.nan, balls)).all()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_bartlett_and_capon(unit):
    covariance = unit * RECEIVED
    bartlett = [form(covariance, a) / 64 for a in SCAN]
    capon = [1 / form(np.linalg.inv(covariance), a) for a in SCAN]
    assert_allclose(metrics.bartlett_spectrum(covariance, SCAN), bartlett)
    assert_allclose(metrics.capon_spectrum(covariance, SCAN), capon)
    assert_allclose(metrics.robust_spectrum(covariance, SCAN, 0), capon)


def robust_power_by_cvxpy(root, steering, radius):
    """With R = root @ rootᴴ and a = root @ v, the least ‖v‖² is aᴴR⁻¹a."""
    v = cp.Variable(root.shape[1], complex=True)
    problem = cp.Problem(cp.Minimize(cp.norm(v)), [cp.norm(root @ v - steering) <= radius])
    least = conic_value(problem)
    return 0 if v.value is None else np.linalg.norm(root @ v.value) ** 2 / 8 / least**2


@pytest.mark.parametrize("root", [np.linalg.cholesky(RECEIVED), response(np.array([20, 40])).T])
def test_robust_spectrum_of_regular_and_singular_covariances(root):
    expected = [robust_power_by_cvxpy(root, a, 1) for a in SCAN]
    assert_allclose(metrics.robust_spectrum(root @ root.conj().T, SCAN, 1), expected, 1e-4)


def test_robust_spectrum_keeps_the_power_that_capon_loses():
    assert metrics.capon_spectrum(RECEIVED, SCAN)[1] < 5
    assert metrics.robust_spectrum(RECEIVED, SCAN, 1.5)[1] == pytest.approx(100, rel=0.2)
    assert np.isnan(metrics.robust_spectrum(RECEIVED, SCAN, 3)).all()
    assert np.isnan(metrics.capon_spectrum(source(20, 1), SCAN)).all()


@pytest.mark.slow
def test_single_precision_under_jit_and_lowering_for_cuda():
    def scores(covariance, scan):
        weights, ball = scan[2], ellipsoids.ball(scan[2], 0.5)
        return (
            metrics.worst_case_sinr(weights, ball, covariance),
            metrics.optimal_general_rank_sinr(covariance / 2, covariance),
            metrics.robust_spectrum(covariance, scan, 1.0),
        )

    arguments = np.complex64(RECEIVED), np.complex64(SCAN)
    for single, double in zip(jax.jit(scores)(*arguments), scores(RECEIVED, SCAN), strict=True):
        assert single.dtype == np.float32
        assert_allclose(single, double, 5e-3)
    lowered = jax.export.export(jax.jit(scores), platforms=["cuda"])(*arguments)
    assert "callback" not in lowered.mlir_module()


def test_bad_arguments():
    with pytest.raises(InputError, match="N = 8"):
        metrics.sinr(WEIGHTS, LOOK[:7], INTERFERENCE)
    with pytest.raises(InputError, match="8 real and 8 imaginary"):
        metrics.worst_case_gain(WEIGHTS, ellipsoids.ball(np.ones(8), 1))
    with pytest.raises(InputError, match="radii go with points"):
        metrics.worst_case_gain(WEIGHTS, ellipsoids.ball(LOOK, 1), radii=1)

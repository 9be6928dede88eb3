import jax
import numpy as np
import pydantic
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

from jaxbf import InputError
from jaxbf.scenarios import angular_density as densities

POSITIONS = np.arange(10)[:, None] * [0, 0.5, 0]


def covariance(source, seed=0):
    with jax.enable_x64():
        draw = jax.jit(lambda source, positions, key: source.covariance(positions, key))
        return np.asarray(draw(source, POSITIONS, jax.random.key(seed)))


def response(degrees):
    return np.exp(1j * np.pi * np.arange(10) * np.sin(np.radians(degrees)))


@pytest.mark.parametrize(
    ("source", "density", "breaks"),
    [
        (
            densities.Gaussian(azimuth=30.0, spread=14.0),
            lambda angle: np.exp(-(((angle - 30) / 14) ** 2) / 2),
            (-100, 30, 160),
        ),
        (densities.Uniform(azimuth=10.0, width=10.0), lambda _: 1, (5, 10, 15)),
        (
            densities.Laplacian(azimuth=30.0, scale=5.7, width=30.0),
            lambda angle: np.exp(-abs(angle - 30) / 5.7),
            (15, 30, 45),
        ),
        (
            densities.Tabulated(azimuths=(-20.0, 0.0, 50.0), powers=(0.0, 3.0, 1.0)),
            lambda angle: np.interp(angle, (-20, 0, 50), (0, 3, 1)),
            (-20, 0, 50),
        ),
    ],
)
def test_a_scattered_source_matches_adaptive_quadrature(source, density, breaks):
    column = quad_vec(lambda a: density(a) * response(a), *breaks[::2], points=breaks[1:2])[0]
    found = covariance(source)
    assert_allclose(found[:, 0], column / column[0], atol=1e-9)
    assert_allclose(found[1:, 1:], found[:-1, :-1], atol=1e-12)
    assert_allclose(found, found.conj().T, atol=1e-12)


def test_no_spread_is_a_point_source():
    point = np.outer(response(20), response(20).conj())
    assert_allclose(covariance(densities.Gaussian(azimuth=20.0, spread=0.0)), point, atol=1e-12)
    assert_allclose(covariance(densities.Uniform(azimuth=20.0, width=0.0)), point, atol=1e-12)


def test_fluctuations_differ_between_trials_and_keep_the_power():
    ragged = densities.Laplacian(azimuth=30.0, scale=5.7, width=30.0, fluctuation_db=6.0)
    first, second = covariance(ragged, 1), covariance(ragged, 2)
    assert abs(first - second).max() > 0.01
    assert_allclose(np.diag(first), 1)
    assert np.linalg.eigvalsh(first)[0] > -1e-12


def test_a_fluctuating_wavefront_is_the_mean_over_random_walks_of_phase():
    walks = np.random.default_rng(0).normal(0, (0.4 * 0.5) ** 0.5, (50_000, 10)).cumsum(-1)
    snapshots = response(25) * np.exp(1j * walks)
    found = covariance(densities.FluctuatingWavefront(azimuth=25.0, phase_variance=0.4))
    assert_allclose(found, snapshots.T @ snapshots.conj() / len(snapshots), atol=0.015)


def test_a_shape_names_its_class():
    table = {"shape": "uniform", "azimuth": 1.0, "width": 2.0}
    source = pydantic.TypeAdapter(densities.SpreadSource).validate_python(table)
    assert source == densities.Uniform(azimuth=1.0, width=2.0)


@pytest.mark.parametrize(
    ("azimuths", "powers", "message"),
    [([0, 1], [1], "for each"), ([1, 0], [1, 1], "must rise"), ([0, 1], [0, 0], "all zero")],
)
def test_a_bad_table_is_refused(azimuths, powers, message):
    with pytest.raises(InputError, match=message):
        densities.Tabulated.parse({"azimuths": azimuths, "powers": powers})

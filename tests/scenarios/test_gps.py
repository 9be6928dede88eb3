import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from jaxbf.files.almanac import read_orbits
from jaxbf.scenarios import gps_orbits
from jaxbf.scenarios.gps import Gps

GM, EARTH_RATE = 3.986005e14, 7.2921151467e-5


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def draws(**settings):
    keys = jax.random.split(jax.random.key(0), 200)
    return jax.tree.map(np.asarray, _draws(Gps.parse(settings), keys))


@jax.jit
def _draws(scenario, keys):
    return jax.vmap(scenario.draw)(keys)


def test_positions_follow_newtons_law_seen_from_the_turning_earth():
    axis, eccentricity, inclination, node, perigee, epoch = 26.56e6, 0.2, 0.96, 1.0, 2.0, 5000.0
    plane = Rotation.from_euler("ZXZ", [node, inclination, perigee])
    nearest = axis * (1 - eccentricity)
    start = plane.apply([[nearest, 0, 0], [0, (GM * (1 + eccentricity) / nearest) ** 0.5, 0]])

    def fall(_, state):
        return np.r_[state[3:], -GM * state[:3] / np.linalg.norm(state[:3]) ** 3]

    inertial = solve_ivp(fall, (epoch, 20_000), start.ravel(), rtol=1e-11, atol=1e-6).y[:3, -1]
    expected = Rotation.from_euler("z", -EARTH_RATE * 20_000).apply(inertial)
    orbit = np.array([[epoch, axis**0.5, eccentricity, inclination, node, 0, perigee, 0]])
    np.testing.assert_allclose(gps_orbits.positions(orbit, 20_000.0)[0], expected, atol=1.0)


def test_sky_is_east_north_up():
    above_greenwich_on_the_equator = np.array([[0, 5153.6, 0, 0, 0, 0, 0, 0.0]])

    def seen_from(latitude, longitude):
        return np.asarray(gps_orbits.sky(above_greenwich_on_the_equator, 0.0, latitude, longitude))[
            0
        ]

    np.testing.assert_allclose(seen_from(0.0, 0.0), [0, 0, 1], atol=1e-12)
    np.testing.assert_array_equal(np.sign(seen_from(30.0, -30.0)), [1, -1, 1])
    radius, earth, angle = 5153.6**2, 6378137.0, np.radians(40)
    elevation = np.arctan2(radius * np.cos(angle) - earth, radius * np.sin(angle))
    expected = [-np.cos(elevation), 0, np.sin(elevation)]
    np.testing.assert_allclose(seen_from(0.0, 40.0), expected, atol=1e-12)


def test_the_number_in_view_varies_around_the_share_of_sky():
    counts = draws().active.sum(-1)
    assert 4 <= counts.min() < counts.max() <= 11
    # Above 10°, a site sees (1 - cos 66.3°) / 2 of the sphere of orbits.
    assert counts.mean() == pytest.approx(24 * 0.299, rel=0.1)


def test_whitening_removes_one_dimension_for_a_strong_interferer():
    clear, jammed = draws(interferers=0, snr_db=10.0), draws(inr_db=80.0, snr_db=10.0)
    np.testing.assert_allclose(abs(clear.channels) ** 2, 10)
    whitener = np.linalg.pinv(clear.channels) @ jammed.channels
    gains = np.linalg.svd(whitener, compute_uv=False)
    np.testing.assert_allclose(gains, [[1, 1, 1, (1 + 4e8) ** -0.5]] * 200, rtol=1e-5)


def test_both_real_almanacs_give_the_same_sky(shared_data):
    files = (shared_data / "gps-almanac" / name for name in ("yuma.txt", "current.al3"))
    yuma, sem = (draws(orbits=read_orbits(path)) for path in files)
    np.testing.assert_array_equal(yuma.active, sem.active)
    np.testing.assert_allclose(yuma.channels, sem.channels, atol=1e-4)
    assert 7.5 < yuma.active.sum(-1).mean() < 9.5

import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxbf
from benchmarks.receive_problems import ConicProgram, Problems, draw, least_gain, power_at_unit_gain
from jaxbf import InputError, Status
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.solvers.minimum_variance import secular
from jaxbf.solvers.minimum_variance.ellipsoid import prepare
from jaxbf.solvers.minimum_variance.rmvb import rmvb
from jaxbf.solvers.minimum_variance.worst_case import worst_case
from tests.solvers.receive_cases import (
    BATCH,
    N,
    assert_close,
    capon,
    faulty_batch,
    gain,
    jammed,
    noise,
    padded,
    response,
    sample,
    stack,
)

FAST = ["secular", "admm"]
WEIGHT_ERROR = {"secular": 1e-6, "admm": 1e-3, "cvxpy": 1e-3}
PROBLEMS = draw(0, BATCH, N, most_db=60, snapshots=2 * N)


def over_ellipsoid(covariance, steering, factor, **options):
    return rmvb(covariance, Ellipsoid(stack(steering), factor), **options)


def over_round_ellipsoid(covariance, steering, radius, **options):
    factor = np.multiply.outer(radius, np.eye(2 * N)).astype(steering.real.dtype)
    return over_ellipsoid(covariance, steering, factor, **options)


def solve(problems, ball, **options):
    if ball:
        return worst_case(*problems[:3], **options)
    return over_ellipsoid(*problems[:2], problems.factor, **options)


def flat(*axes):
    return np.pad(stack(np.array(axes)).T, ((0, 0), (0, 2 * N - len(axes))))


@pytest.fixture(params=[worst_case, over_round_ellipsoid])
def over_ball(request):
    return request.param


@pytest.fixture(params=FAST)
def method(request):
    return request.param


@pytest.fixture(scope="module", params=[True, False], ids=["ball", "ellipsoid"])
def oracle(request):
    weights = ConicProgram(N, request.param).solve(PROBLEMS)
    return request.param, power_at_unit_gain(PROBLEMS, weights, request.param)


@pytest.mark.parametrize("name", [*FAST, "cvxpy"])
def test_matches_an_independent_cone_program(oracle, name):
    ball, optimum = oracle
    found = solve(PROBLEMS, ball, method=name)
    power = power_at_unit_gain(PROBLEMS, found.weights, ball)
    assert (found.status == Status.SOLVED).all()
    assert (power <= optimum * (1 + 1e-6)).all()
    assert (found.bound <= np.minimum(optimum, power)).all()
    np.testing.assert_allclose(found.bound, power, rtol=1e-6)
    np.testing.assert_allclose(found.objective, power, rtol=1e-7)
    assert abs(least_gain(PROBLEMS, found.weights, ball) - 1).max() < 1e-12
    assert found.violation.max() < 1e-12


def test_stopping_early_is_reported_and_keeps_a_true_bound(oracle, method):
    ball, optimum = oracle
    found = solve(PROBLEMS, ball, method=method, max_iterations=1)
    assert set(found.status) <= {Status.SOLVED, Status.MAX_ITERATIONS}
    assert (found.status == Status.MAX_ITERATIONS).any()
    assert (found.bound <= optimum).all()
    assert abs(least_gain(PROBLEMS, found.weights, ball) - 1).max() < 1e-6


@pytest.mark.parametrize("ball", [True, False])
def test_single_precision_works_and_is_honest(ball):
    easy = draw(1, BATCH, N, most_db=20, snapshots=4 * N)
    for problems, least_solved in ((easy, 0.9), (PROBLEMS, 0)):
        found = solve(problems.single(), ball)
        solved = found.status == Status.SOLVED
        assert found.weights.dtype == np.complex64
        assert solved.mean() >= least_solved
        power = power_at_unit_gain(problems, found.weights, ball)
        np.testing.assert_allclose(
            power[solved], solve(problems, ball).objective[solved], rtol=1e-2
        )
    assert not solved.all()


def test_a_gap_that_rounding_hides_is_inaccurate(over_ball):
    found = padded(over_ball, [jammed(1e11)], response(0), 1.0)
    assert found.status == Status.INACCURATE
    assert np.isfinite(found.weights).all()


def test_rescaling_changes_only_the_units(over_ball, method):
    powers, lengths = np.array([[1, 1e-12, 1e12, 1, 1, 1e-150], [1, 1, 1, 1e-12, 1e12, 1e-100]])
    covariances = powers[:, None, None] * (jammed(1e3) + jammed(10, 2))
    found = padded(over_ball, covariances, lengths[:, None] * response(0), lengths, method=method)
    assert (found.status == Status.SOLVED).all()
    assert_close(found.weights * lengths[:, None], found.weights[0], 1e-8)
    np.testing.assert_allclose(found.objective * lengths**2 / powers, found.objective[0], rtol=1e-9)


def test_an_answer_out_of_range_is_a_numerical_error(over_ball):
    found = padded(over_ball, [1e300 * jammed(1)], 1e-100 * response(0), 0.0)
    assert found.status == Status.NUMERICAL_ERROR


@pytest.mark.parametrize("name", [*FAST, "cvxpy"])
def test_faulty_covariances_leave_their_neighbours_alone(over_ball, name):
    batch = faulty_batch()
    found = padded(over_ball, batch, response(0), 1.0, method=name)
    assert list(found.status) == 2 * [Status.SOLVED] + 4 * [Status.INVALID_INPUT]
    assert all(np.isnan(x[2:]).all() for x in (found.weights, found.objective, found.bound))
    assert_close(found.weights[:2], padded(over_ball, batch[:1], response(0), 1.0).weights, 1e-3)


def test_the_radius_from_zero_to_infeasible(over_ball, method):
    radii = np.array([0, 1e-9, np.sqrt(N) * (1 - 1e-6), np.sqrt(N), 3, np.nan])
    found = padded(over_ball, 6 * [jammed(1e3)], response(0), radii, method=method)
    assert list(found.status) == [*3 * [Status.SOLVED], *2 * [Status.INFEASIBLE], 6]
    assert_close(found.weights[:2], capon(jammed(1e3), response(0)), 1e-8)


def test_faulty_balls():
    steerings = np.array([1, 0, np.nan])[:, None] * response(0)
    found = padded(worst_case, 3 * [jammed(1)], steerings, np.array([-1.0, 1, 1]))
    assert list(found.status) == [Status.INVALID_INPUT, Status.INFEASIBLE, Status.INVALID_INPUT]


def test_white_noise_has_a_closed_form(over_ball, method):
    found = padded(over_ball, [2 * np.eye(N, dtype=complex)], response(10), 1.0, method=method)
    np.testing.assert_allclose(found.objective, 2 / (np.sqrt(N) - 1) ** 2, rtol=1e-9)


def test_the_null_is_on_the_interferers_side(over_ball, method):
    weights = padded(over_ball, [jammed(1e3)], response(20), 0.5, method=method).weights
    assert abs(gain(weights, response(40))) < 1e-3 < 0.03 < abs(gain(weights, response(-40)))


def test_a_singular_covariance_is_solved_where_the_answer_is_unique(over_ball, method):
    few = sample(noise(3, 4, N) + 30 * noise(4, 4, 1) * response(40))
    alive = np.arange(N) != 3
    dead = jammed(1e3) * np.outer(alive, alive)
    hidden = np.linalg.norm(scipy.linalg.null_space(few, 1e-12).conj().T @ response(0))
    covariances = np.array([few, dead, few, dead, few, dead, 0 * dead])
    radii = np.array([1.05 * hidden, 1.2, 0.95 * hidden, 0.9, 0, 0, 1])
    found = padded(over_ball, covariances, response(0), radii, method=method)
    assert list(found.status) == 2 * [Status.SOLVED] + 5 * [Status.SINGULAR]
    unique = Problems(covariances[:2], response([0, 0]), radii[:2], np.zeros((2, 2 * N, 1)))
    optimum = power_at_unit_gain(unique, ConicProgram(N, True).solve(unique), True)
    np.testing.assert_allclose(found.objective[:2], optimum, rtol=1e-5)


def test_an_optimum_at_the_apex_nulls_the_uncertain_direction(method):
    covariance, known = jammed(1e3), np.array([response(0), response(5) - response(-5)])
    inverse = np.linalg.solve(covariance, known.T)
    expected = inverse @ np.linalg.solve(known.conj() @ inverse, [1, 0])
    disc = flat(3 * known[1], 3j * known[1])
    found = padded(over_ellipsoid, [covariance], known[0], disc, method=method)
    assert found.status == Status.SOLVED
    assert_close(found.weights, expected, WEIGHT_ERROR[method])


def test_flat_ellipsoids_with_and_without_an_answer(method):
    a, dead = response(0), np.diag(np.arange(N) != 3).astype(complex)
    covariances = [jammed(10), jammed(10), dead, dead, dead]
    unit = np.eye(N)[3]
    factors = [
        flat(0.5 * a),
        flat(1.5 * a),
        flat(0.5 * a),
        flat(1.5 * a),
        flat(2 * unit, 1j * unit),
    ]
    found = padded(over_ellipsoid, covariances, a, factors, method=method)
    assert list(found.status) == [1, Status.INFEASIBLE, Status.SINGULAR, Status.INFEASIBLE, 1]
    assert_close(found.weights[0], 2 * capon(jammed(10), a), WEIGHT_ERROR[method])
    assert_close(found.weights[4], (a - unit) / (N - 1), WEIGHT_ERROR[method])


def test_the_start_is_the_chapters_lower_bound():
    covariance, center, factor = jammed(100), stack(response(10)), 0.2 * PROBLEMS.factor[0]
    real = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]])
    gammas, vectors = scipy.linalg.eigh(factor @ factor.T - np.outer(center, center), real)
    c = abs(vectors[:, 0] @ center)
    printed = (-1 - c / np.sqrt(gammas[0] + c**2)) / gammas[0]  # (1.48)

    @jax.jit
    def multiplier(*arrays):
        problem = prepare(*arrays)
        unit = problem.data.power_unit / (problem.data.length * problem.whitened_length) ** 2
        return secular.lower_bound(problem.pencil) / problem.pencil.radius**2 * unit

    with jax.enable_x64():
        assert float(multiplier(covariance, center, factor)) == pytest.approx(printed, rel=1e-5)
    found = padded(over_ellipsoid, [covariance], response(10), factor)
    assert printed < found.objective / np.linalg.norm(stack(found.weights) @ factor)


def test_jit_and_vmap_agree_with_the_batch():
    with jax.enable_x64():
        traced = jax.device_get(jax.jit(jax.vmap(worst_case))(*PROBLEMS[:3]))
    assert_close(traced.weights, solve(PROBLEMS, True).weights, 1e-7)


def test_a_batch_of_uneven_tiles_keeps_each_answer_with_its_trial():
    problems = draw(1, 601, N, most_db=30, snapshots=2 * N)
    with jax.enable_x64():
        found = jax.device_get(jax.jit(worst_case)(*problems[:3]))
    assert (found.status == Status.SOLVED).all()
    power = power_at_unit_gain(problems, found.weights, True)
    np.testing.assert_allclose(power, found.bound, rtol=1e-6)


@pytest.mark.slow
def test_an_80_db_interferer_and_a_large_batch_in_a_fresh_process():
    script = """
import jax, numpy as np
from jaxbf.solvers.baselines.mvdr import mvdr
from tests.solvers.receive_cases import *
from jaxbf.solvers.minimum_variance.rmvb import Ellipsoid, rmvb
R, a = jammed(1e8), response(0)
many = rmvb(np.broadcast_to(R, (2048, N, N)), Ellipsoid(stack(a), 1e-3 * np.eye(2 * N)))
for found in mvdr(R, a), many:
    w = found.weights.reshape(-1, N)[-1]
    print(f"{10 * np.log10(abs(gain(w, a)) ** 2 / gain(w, R @ w).real):.2f}", found.status.max())
print(jax.config.jax_enable_x64)
"""
    root = __file__.removesuffix("tests/solvers/test_robust_receive.py") or "."
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300, cwd=root
    )
    assert run.stdout.split() == ["8.94", "1", "8.94", "1", "False"], run.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: worst_case(np.eye(3), np.ones(4), 1), "N = 3"),
        (lambda: worst_case(np.eye(3), np.ones(3), 1j), "must be real"),
        (lambda: worst_case(np.eye(3), np.ones(3), 1, method="adm"), "Did you mean 'admm'"),
        (lambda: worst_case(np.eye(3), np.ones(3), 1, tolerence=0.1), "Did you mean 'tolerance'"),
        (lambda: rmvb(np.eye(3), Ellipsoid(np.ones(3), np.eye(3))), "stack the real parts"),
        (lambda: rmvb(np.eye(3), np.ones(6)), "jaxbf.Ellipsoid"),
    ],
)
def test_bad_arguments_say_what_to_do(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_a_root_at_the_edge_of_its_tolerance_is_kept():
    """In two of these, JAX 0.12's copies of the test for a root disagree."""
    scenario = {
        "kind": "receive",
        "snapshots": 50,
        "array": {"geometry": "line", "elements": 10},
        "signal": {"azimuth": 0, "snr_db": 10},
        "interferers": [{"azimuth": 30, "inr_db": 30}],
        "mismatch": {"look_direction": {"within": 3}},
    }
    study = {"scenario": scenario, "methods": {"worst_case": {"radius": 2}}, "fallback": False}
    found = jaxbf.run(study, trials=200, check=0, set={"sweep.signal.snr_db": [10, 20]})
    assert (found["status"] == Status.SOLVED).all()

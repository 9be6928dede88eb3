import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxbf.core.solution import Status
from jaxbf.references import minimum_variance as reference
from jaxbf.references.conic import real_form, stack
from tests.references import cases
from tests.references.cases import N, assert_failed, jammed, options, response

LOOK = response(0)
FACTOR = 0.2 * cases.gaussian(0, 2 * N, 3).real


def ball(covariance, steering=LOOK, radius=0.5, **given):
    return reference.ball(options(**given), covariance, steering, radius)


def round_ellipsoid(covariance, steering=LOOK, radius=0.5, **given):
    factor = np.diag(np.full(2 * N, radius, steering.real.dtype))
    return reference.ellipsoid(options(**given), covariance, stack(steering), factor)


@pytest.fixture(params=[ball, round_ellipsoid])
def solve(request):
    return request.param


def test_white_noise_has_a_closed_form(solve):
    found, optimum = solve(2 * np.eye(N)), 2 / 1.5**2
    assert found.status == Status.SOLVED
    assert optimum * (1 - 1e-8) <= found.bound <= optimum <= found.objective * (1 + 1e-14)
    assert_allclose(found.weights, LOOK / 3, atol=1e-6)
    assert found.violation < 1e-14 and found.iterations > 0


def test_no_radius_gives_capon(solve):
    capon = 1 / cases.power(np.linalg.inv(jammed(1e6)), LOOK)
    found = solve(jammed(1e6), radius=0)
    assert found.status == Status.SOLVED
    assert_allclose([found.objective, found.bound], capon, rtol=1e-6)
    assert found.bound <= capon


def test_a_flat_ellipsoids_answer_meets_the_optimality_conditions():
    found = reference.ellipsoid(options(), jammed(100), stack(LOOK), FACTOR)
    spread = FACTOR.T @ stack(found.weights)
    worst = stack(LOOK) - FACTOR @ spread / np.linalg.norm(spread)
    assert found.status == Status.SOLVED
    assert_allclose(worst @ stack(found.weights), 1, rtol=1e-12)
    assert_allclose(
        real_form(jammed(100)) @ stack(found.weights) / found.objective, worst, atol=1e-3
    )


def test_an_optimum_at_the_cones_apex_is_proven():
    found = reference.ellipsoid(options(), np.eye(2), [1, 1, 0, 0], [[0], [2], [0], [0]])
    assert found.status == Status.SOLVED
    assert_allclose(found.weights, [1, 0], atol=1e-6)


def test_a_singular_covariance_is_solved_where_the_answer_is_unique(solve):
    dead = np.diag([1.0, 1, 1, 0])
    found = solve(dead, radius=1.5)
    assert found.status == Status.SOLVED
    assert_allclose([found.objective, found.bound], 1 / (3**0.5 - 1.25**0.5) ** 2, rtol=1e-6)
    assert_failed(solve(dead, radius=0.5), Status.SINGULAR)
    assert_failed(solve(dead, LOOK * [1, 1, 1, 0], radius=0), Status.SINGULAR)


@pytest.mark.parametrize(("level", "length"), [(1e-150, 1e-100), (1e12, 1), (1, 1e12)])
def test_rescaling_changes_only_the_units(solve, level, length):
    found, plain = solve(level * jammed(1e3), length * LOOK, length / 2), solve(jammed(1e3))
    assert found.status == Status.SOLVED
    assert_allclose(found.objective * length**2 / level, plain.objective, rtol=1e-7)


def test_every_other_status(solve, break_solver):
    for covariance in cases.invalid_covariances():
        assert_failed(solve(covariance), Status.INVALID_INPUT)
    assert_failed(solve(jammed(1), np.nan * LOOK), Status.INVALID_INPUT)
    assert_failed(solve(jammed(1), radius=np.inf), Status.INVALID_INPUT)
    assert_failed(ball(jammed(1), radius=-1), Status.INVALID_INPUT)
    assert_failed(solve(jammed(1), radius=2), Status.INFEASIBLE)
    assert_failed(solve(jammed(1), 0 * LOOK), Status.INFEASIBLE)
    assert_failed(solve(1e300 * jammed(1), 1e-100 * LOOK, 0), Status.NUMERICAL_ERROR)
    assert solve(jammed(1e11)).status == Status.INACCURATE
    assert solve(jammed(1), tolerance=np.array(1e-17)).status == Status.INACCURATE
    break_solver()
    assert_failed(solve(jammed(1)), Status.NUMERICAL_ERROR)


def test_single_precision_sets_the_tolerance_but_not_the_arithmetic(solve):
    found = solve(jammed(100).astype(np.complex64), LOOK.astype(np.complex64))
    assert found.status == Status.SOLVED and found.weights.dtype == np.complex128
    assert 1e-6 < 1 - found.bound / found.objective < 1e-2


ROWS = {
    "ball": (reference.ball, reference.BALL_CHECK, reference.ball_fallback),
    "ellipsoid": (reference.ellipsoid, reference.ELLIPSOID_CHECK, reference.ellipsoid_fallback),
}


def trial(kind, size=1.0):
    if kind == "ball":
        return {"covariance": jammed(100), "steering": LOOK, "radius": 0.5 * size}
    factor = size * np.hstack([FACTOR, 0.3 * np.eye(2 * N)])
    return {"covariance": jammed(100), "center": stack(LOOK), "factor": factor}


@pytest.mark.parametrize("kind", ROWS)
def test_the_check_and_the_fallback(kind, break_solver):
    solve, check, fallback = ROWS[kind]
    found, arguments = solve(options(), **trial(kind)), trial(kind)
    cases.assert_tells_right_from_wrong(check, options(), found, 1.1 * found.bound, **arguments)
    for size in (0.7, 1.3):  # A solver that is consistent, but about another problem.
        other = solve(options(), **trial(kind, size))
        assert check.disagreement(options(), other, **arguments) > cases.FLAGGED
    refused = cases.called_infeasible(found)
    assert check.disagreement(options(), refused, **trial(kind, 10)) == 0
    assert fallback(options(), refused, **arguments).objective == found.objective

    break_solver()
    assert np.isnan(check.disagreement(options(), found, **arguments))
    assert np.isnan(check.disagreement(options(), refused, **arguments))
    wrong = found._replace(objective=2 * found.objective)
    assert check.disagreement(options(), wrong, **arguments) == pytest.approx(1)


def test_a_covariance_that_is_semidefinite_only_in_single_precision_can_be_checked():
    snapshots = cases.gaussian(1, N, 2)
    rounded = (snapshots @ snapshots.conj().T).astype(np.complex64)
    found = ball(rounded, LOOK.astype(np.complex64), 1.8)
    promoted = {"covariance": rounded.astype(complex), "steering": LOOK, "radius": 1.8}
    assert reference.ball(options(), **promoted).status == Status.INVALID_INPUT
    assert reference.BALL_CHECK.disagreement(options(), found, **promoted) < cases.PASSES

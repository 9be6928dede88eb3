import cvxpy as cp
import numpy as np
import pytest

from jaxbf import InputError, Status
from jaxbf.solvers.baselines.delay_and_sum import delay_and_sum
from jaxbf.solvers.baselines.eigen import eigenspace, eigenvalue_threshold
from jaxbf.solvers.baselines.lcmv import lcmv, mv_epc
from jaxbf.solvers.baselines.mainbeam import mainbeam_constraints
from jaxbf.solvers.baselines.mvdr import mvdr
from jaxbf.solvers.baselines.reconstruction import reconstruction
from jaxbf.solvers.baselines.robust_capon import robust_capon
from jaxbf.solvers.baselines.shrinkage import shrinkage
from tests.oracles import conic_value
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
)

LOOK, POINTS, OUTSIDE = response(0), response([-3, 0, 3]), response(np.r_[-90:-7, 8:91])
SNAPSHOTS = noise(5, 40, N) + (noise(6, 40, 2) * [3, 30]) @ response([2, 40])
COVARIANCE = sample(SNAPSHOTS)
FEW = sample(SNAPSHOTS[:4])
ARGUMENTS = {
    delay_and_sum: (LOOK,),
    mvdr: (LOOK,),
    eigenvalue_threshold: (LOOK, 0.01),
    eigenspace: (LOOK, 2),
    lcmv: (POINTS, np.ones(3)),
    mv_epc: (POINTS, np.ones(3), 2),
    robust_capon: (LOOK, 1.0),
    reconstruction: (LOOK, OUTSIDE),
}


def one(solve, covariance=COVARIANCE, *arguments, **options):
    found = padded(solve, [covariance], *(arguments or ARGUMENTS[solve]), **options)
    return type(found)(*(field[0] for field in found))


def constrained(covariance, columns, responses):
    inverse = np.linalg.solve(covariance, columns)
    return inverse @ np.linalg.solve(columns.conj().T @ inverse, responses)  # (1.8)


@pytest.mark.parametrize("solve", ARGUMENTS)
def test_faults_stay_in_their_trial(solve):
    found = padded(solve, faulty_batch(), *ARGUMENTS[solve])
    assert list(found.status) == 2 * [Status.SOLVED] + 4 * [Status.INVALID_INPUT]
    assert np.isnan(found.weights[2:]).all() and np.isnan(found.objective[2:]).all()
    assert_close(found.weights[:2], one(solve, faulty_batch()[0]).weights, 1e-9)
    first, *rest = ARGUMENTS[solve]
    assert one(solve, COVARIANCE, first * np.nan, *rest).status == Status.INVALID_INPUT
    assert one(solve, COVARIANCE, first * 0, *rest).status == Status.INFEASIBLE


@pytest.mark.parametrize("solve", ARGUMENTS)
def test_rescaling_changes_only_the_objective(solve):
    units = np.array([1, 1e-12, 1e12, 1e-200])
    found = padded(solve, units[:, None, None] * COVARIANCE, *ARGUMENTS[solve])
    assert (found.status == Status.SOLVED).all()
    assert_close(found.weights, found.weights[0], 1e-7)
    np.testing.assert_allclose(found.objective / units, found.objective[0], rtol=1e-7)
    if solve is not eigenvalue_threshold:
        power = gain(found.weights[0], COVARIANCE @ found.weights[0]).real
        assert found.objective[0] == pytest.approx(power, rel=1e-9)


@pytest.mark.parametrize("solve", [mvdr, lcmv, mv_epc, reconstruction])
def test_a_singular_covariance_is_not_inverted(solve):
    alive = np.arange(N) != 3
    found = padded(solve, [FEW, COVARIANCE * np.outer(alive, alive)], *ARGUMENTS[solve])
    assert (found.status == Status.SINGULAR).all()


def test_delay_and_sum():
    assert_close(one(delay_and_sum, FEW, 2 * response(25)).weights, response(25) / (2 * N), 1e-14)


@pytest.mark.parametrize(
    ("covariance", "loading"), [(COVARIANCE, 0.0), (FEW, 10.0), (0 * FEW, 1e-9)]
)
def test_mvdr_is_capons_formula(covariance, loading):
    found, loaded = one(mvdr, covariance, loading=loading), covariance + loading * np.eye(N)
    expected = capon(loaded, LOOK)
    assert_close(found.weights, expected, 1e-10)
    assert found.bound <= found.objective == pytest.approx(gain(expected, loaded @ expected).real)


def test_loading_hides_no_fault():
    assert one(mvdr, loading=-0.1).status == Status.INVALID_INPUT
    assert one(mvdr, COVARIANCE - 12 * np.eye(N), loading=10.0).status == Status.INVALID_INPUT


def test_mvdr_nulls_the_interferers_side():
    weights = one(mvdr, jammed(1e3), response(20)).weights
    assert abs(gain(weights, response(40))) < 1e-3 < 0.03 < abs(gain(weights, response(-40)))


def test_sample_mvdr_loses_what_reed_mallett_and_brennan_predict():
    true = jammed(100)
    batches = sample(noise(7, 60, BATCH, 16, N) @ np.linalg.cholesky(true).T)
    weights = np.concatenate([mvdr(batch, LOOK).weights for batch in batches])
    best = gain(LOOK, np.linalg.solve(true, LOOK)).real
    ratios = 1 / gain(weights, weights @ true.T).real / best
    assert ratios.mean() == pytest.approx((16 + 2 - N) / (16 + 1), abs=0.01)


def test_eigenvalue_threshold():
    values, vectors = np.linalg.eigh(FEW)
    raised = vectors * np.maximum(values, 0.01 * values[-1]) @ vectors.conj().T
    found = padded(eigenvalue_threshold, 4 * [FEW], LOOK, np.array([0.01, 1, 0, 1.5]))
    assert_close(found.weights[:2], np.array([capon(raised, LOOK), LOOK / N]), 1e-10)
    assert list(found.status[2:]) == [Status.SINGULAR, Status.INVALID_INPUT]


def test_eigenspace_is_mvdr_for_the_projected_response():
    signals = np.linalg.eigh(COVARIANCE)[1][:, -2:]
    assert_close(
        one(eigenspace).weights, capon(COVARIANCE, signals @ signals.conj().T @ LOOK), 1e-9
    )
    assert one(eigenspace, FEW).status == Status.SOLVED
    assert one(eigenspace, FEW, LOOK, 5).status == Status.SINGULAR
    assert one(eigenspace, jammed(10), LOOK, 2).status == Status.SINGULAR
    assert one(eigenspace, jammed(10, 30), LOOK, 1).status == Status.INFEASIBLE


def test_lcmv():
    wanted = np.array([1, 2j, -1])
    found = one(lcmv, FEW, POINTS, wanted, loading=3.0)
    assert_close(found.weights, constrained(FEW + 3 * np.eye(N), POINTS.T, wanted), 1e-9)
    assert found.objective * (1 - 1e-6) <= found.bound <= found.objective
    units = np.array([1e-20, 1, 1e20])
    rescaled = one(lcmv, FEW, POINTS * units[:, None], wanted * units, loading=3.0)
    assert_close(rescaled.weights, found.weights, 1e-9)


def test_lcmv_tells_repetition_from_contradiction():
    repeated = POINTS[[0, 1, 1]]
    expected = constrained(COVARIANCE, POINTS[:2].T, [1, 2])
    assert_close(one(lcmv, COVARIANCE, repeated, [1.0, 2, 2]).weights, expected, 1e-9)
    assert one(lcmv, COVARIANCE, repeated, [1.0, 2, 3]).status == Status.INFEASIBLE


def test_mv_epc():
    left, values, right = np.linalg.svd(POINTS.T)
    expected = constrained(COVARIANCE, left[:, :2], right[:2] @ np.ones(3) / values[:2])  # (1.9)
    assert_close(one(mv_epc).weights, expected, 1e-9)
    assert_close(one(mv_epc, COVARIANCE, POINTS, np.ones(3), 3).weights, one(lcmv).weights, 1e-9)
    assert one(mv_epc, COVARIANCE, np.eye(3, N) + 0j, np.ones(3), 2).status == Status.SINGULAR


def test_derivative_constraints_flatten_the_beam():
    line = np.arange(N)[:, None] * [0, 0.5, 0]
    weights = one(lcmv, COVARIANCE, *mainbeam_constraints(line, [10.0], derivatives=2)).weights
    at, near, nearer = abs(abs(gain(weights, response([10, 10.2, 10.1]))) - 1)
    assert at < 1e-12
    assert near / nearer > 7.5  # At least cubic.


def test_robust_capon_fits_the_covariance():
    whitener = np.linalg.inv(np.linalg.cholesky(COVARIANCE))
    a = cp.Variable(N, complex=True)
    conic_value(cp.Problem(cp.Minimize(cp.norm(whitener @ a)), [cp.norm(a - LOOK) <= 1]))
    estimate = a.value * np.sqrt(N) / np.linalg.norm(a.value)
    found = one(robust_capon)
    assert found.objective == pytest.approx(np.linalg.norm(whitener @ estimate) ** -2, rel=1e-4)
    assert_close(found.weights, capon(COVARIANCE, estimate), 1e-2)


def test_robust_capon_finds_the_power_that_capon_cancels():
    covariance = jammed(100, 2) + jammed(1e3) - np.eye(N)
    assert one(robust_capon, covariance).objective == pytest.approx(100, rel=0.05)
    assert one(mvdr, covariance).objective < 3


def test_shrinkage_is_the_general_linear_combination():
    outers = SNAPSHOTS[:, :, None] * SNAPSHOTS[:, None].conj()
    variance = (abs(outers - COVARIANCE) ** 2).sum() / len(SNAPSHOTS) ** 2
    mean = np.trace(COVARIANCE).real / N
    alpha = mean * variance / np.linalg.norm(COVARIANCE - mean * np.eye(N)) ** 2
    expected = capon(alpha * np.eye(N) + (1 - alpha / mean) * COVARIANCE, LOOK)
    found = padded(shrinkage, [x * SNAPSHOTS for x in (1, 1e-100, 1e100, np.nan, 0)], LOOK)
    assert_close(found.weights[:3], expected, 1e-10)
    assert list(found.status) == [1, 1, 1, Status.INVALID_INPUT, Status.SINGULAR]


@pytest.mark.parametrize("angle", [2, 6])
def test_reconstruction_solves_the_papers_program(angle):
    covariance = sample(noise(8, 40, N) + (noise(9, 40, 2) * [3, 2]) @ response([angle, 40]))
    spectrum = 1 / gain(OUTSIDE, np.linalg.solve(covariance, OUTSIDE.T).T).real
    rebuilt = (OUTSIDE.T * spectrum) @ OUTSIDE.conj()
    whitener, root = np.linalg.inv(np.linalg.cholesky(covariance)), np.linalg.cholesky(rebuilt)
    a = cp.Variable(N, complex=True)
    limits = [LOOK.conj() @ a == N, cp.norm(a.conj() @ root) <= np.linalg.norm(LOOK.conj() @ root)]
    conic_value(cp.Problem(cp.Minimize(cp.norm(whitener @ a)), limits))
    assert_close(one(reconstruction, covariance).weights, capon(rebuilt, a.value), 1e-3)


def test_reconstruction_keeps_a_strong_mismatched_signal():
    interference, actual = jammed(1e6), response(2)
    weights = one(reconstruction, interference + jammed(1e3, 2) - np.eye(N)).weights
    achieved = abs(gain(weights, actual)) ** 2 / gain(weights, interference @ weights).real
    assert achieved > 0.7 * gain(actual, np.linalg.solve(interference, actual)).real


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eigenspace(COVARIANCE, LOOK, 9), "8 elements"),
        (lambda: eigenspace(COVARIANCE, LOOK, 0), "'sources' is 0"),
        (lambda: mv_epc(COVARIANCE, POINTS, np.ones(3), 4), "at most 3"),
        (lambda: lcmv(COVARIANCE, POINTS, np.ones(2)), "L = 3"),
        (lambda: mainbeam_constraints(np.ones((8, 2)), [0]), "N, 3"),
    ],
)
def test_bad_arguments_say_what_to_do(call, message):
    with pytest.raises(InputError, match=message):
        call()

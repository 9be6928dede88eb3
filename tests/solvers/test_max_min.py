"""Most cases are padded into one batch shape, so that each method compiles once."""

import functools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

import jaxbf
from jaxbf import Status
from tests.oracles import conic_value


def slow(*methods):
    return [pytest.param(method, marks=pytest.mark.slow) for method in methods]


METHODS = ["auto", "phase", *slow("admm", "sdr1", "sdr2", "mmev")]
LOCAL_METHODS = METHODS[:3]
BOUND_METHODS = ["interior", *slow("admm", "mmev")]
BATCH, SIZE = 32, 8


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ np.array([1, 1j]) / 2**0.5


def vandermonde(trials, users, antennas):
    steps = np.random.default_rng(0).uniform(0, 2 * np.pi, (trials, users, 1))
    return np.exp(1j * steps * np.arange(antennas))


CHANNELS = {
    "rayleigh": rayleigh(BATCH, SIZE, SIZE),
    "vandermonde": vandermonde(BATCH, SIZE, SIZE),
    "40 dB apart": rayleigh(BATCH, SIZE, SIZE, seed=1) * np.logspace(0, 2, SIZE)[:, None],
}


def padded(solver, problems, **options):
    """Solve problems of any smaller size, with absent users and dead antennas around them."""
    channels, active = np.zeros((BATCH, SIZE, SIZE), complex), np.zeros((BATCH, SIZE), bool)
    for trial, problem in enumerate(map(np.asarray, problems)):
        channels[trial, : len(problem), : problem.shape[1]] = problem
        active[trial, : len(problem)] = True
    found = solver(channels, active=active, **options)
    return jax.tree.map(lambda field: field[: len(problems)], found)


solve = functools.partial(padded, jaxbf.max_min_snr)
relax = functools.partial(padded, jaxbf.max_min_bound)


@functools.cache
def solved(kind, method):
    return solve(CHANNELS[kind], method=method)


@functools.cache
def relaxed(kind, method="interior"):
    return relax(CHANNELS[kind], method=method)


def snrs(channels, weights):
    return abs(np.einsum("...kn,...n->...k", channels.conj(), weights)) ** 2


def sdp_value(channels):
    """The relaxation as the report states it, in complex variables."""
    matrix, level = cp.Variable((channels.shape[1],) * 2, hermitian=True), cp.Variable()
    served = [cp.real(v.conj() @ matrix @ v) >= level for v in channels]
    problem = cp.Problem(cp.Maximize(level), [matrix >> 0, cp.real(cp.trace(matrix)) == 1, *served])
    return conic_value(problem)


def assert_certificate_holds(channels, found, gap=1e-6):
    weighted = np.einsum("tk,tki,tkj->tij", found.user_weights, channels, channels.conj())
    reached = np.einsum("tki,tij,tkj->tk", channels.conj(), found.relaxed_matrix, channels).real
    assert (found.status == Status.SOLVED).all()
    assert (found.user_weights >= 0).all()
    np.testing.assert_allclose(found.user_weights.sum(-1), 1, rtol=1e-12)
    np.testing.assert_allclose(found.bound, np.linalg.eigvalsh(weighted)[:, -1], rtol=1e-12)
    np.testing.assert_allclose(np.trace(found.relaxed_matrix, axis1=1, axis2=2), 1, rtol=1e-12)
    assert np.linalg.eigvalsh(found.relaxed_matrix).min() > -1e-14
    assert (reached.min(-1) >= found.bound * (1 - gap)).all()


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("method", BOUND_METHODS)
def test_bound_carries_its_own_proof(method, kind):
    assert_certificate_holds(CHANNELS[kind], relaxed(kind, method))


@functools.cache
def first_sdp_values(kind):
    return [sdp_value(channels) for channels in CHANNELS[kind][:3]]


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("method", BOUND_METHODS)
def test_bounds_agree_with_the_original_sdp(method, kind):
    np.testing.assert_allclose(relaxed(kind, method).bound[:3], first_sdp_values(kind), rtol=1e-5)


@pytest.mark.parametrize("kind", CHANNELS)
def test_the_conic_bound_agrees_with_the_original_sdp(kind):
    reference = jaxbf.max_min_bound(CHANNELS[kind][:3], method="cvxpy")
    np.testing.assert_allclose(reference.bound, first_sdp_values(kind), rtol=1e-5)


@pytest.mark.slow
def test_relations_51_and_52_hold_between_separate_computations():
    eigenvalue = relaxed("rayleigh", "mmev")
    for method in ("sdr1", "sdr2"):
        np.testing.assert_allclose(solved("rayleigh", method).bound, eigenvalue.bound, rtol=2e-6)
    for method in ("interior", "admm"):
        np.testing.assert_array_equal(relaxed("rayleigh", method).rank, eigenvalue.multiplicity)
    assert set(eigenvalue.multiplicity) == {1, 2}


@pytest.mark.parametrize("method", BOUND_METHODS)
def test_bound_is_valid_when_stopped_early(method):
    early = relax(CHANNELS["vandermonde"], method=method, max_iterations=2)
    assert (early.status == Status.MAX_ITERATIONS).mean() > 0.8
    assert (early.bound >= solved("vandermonde", "auto").objective).all()


@pytest.mark.parametrize("method", BOUND_METHODS)
def test_unreachable_tolerance_is_never_called_solved(method):
    found = relax(CHANNELS["rayleigh"][:2], method=method, tolerance=1e-17, max_iterations=100)
    assert np.isin(found.status, [Status.INACCURATE, Status.MAX_ITERATIONS]).all()
    assert (found.bound >= solved("rayleigh", "auto").objective[:2]).all()


def test_a_conic_answer_outside_the_tolerance_is_inaccurate():
    found = jaxbf.max_min_bound(CHANNELS["rayleigh"][0], method="cvxpy", tolerance=1e-15)
    assert found.status == Status.INACCURATE


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("method", METHODS)
def test_solution_contract(method, kind):
    found = solved(kind, method)
    assert (found.status == Status.SOLVED).all()
    assert found.weights.dtype == np.complex128
    np.testing.assert_allclose(np.linalg.norm(found.weights, axis=-1), 1, rtol=1e-12)
    np.testing.assert_allclose(found.objective, snrs(CHANNELS[kind], found.weights).min(-1), 1e-9)
    assert (found.objective <= relaxed(kind).bound).all()
    assert np.isnan(found.bound).all() == (method in ("phase", "admm"))


@pytest.mark.parametrize("kind", ["rayleigh", "40 dB apart"])
@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_local_methods_end_at_a_stationary_point(method, kind):
    """w must be a non-negative combination of vᵢvᵢᴴw over the worst-off users."""
    for channels, weights in zip(CHANNELS[kind], solved(kind, method).weights, strict=True):
        levels = snrs(channels, weights)
        worst = channels[levels < levels.min() * 1.02]
        pulls = (worst * (worst.conj() @ weights)[:, None]).T
        stacked = np.vstack([pulls.real, pulls.imag])
        assert nnls(stacked, np.r_[weights.real, weights.imag])[1] < 3e-3


def test_phase_takes_the_same_steps_as_cvxpy():
    channels = CHANNELS["rayleigh"][:2]
    fast = solve(channels, method="phase", key=5, max_iterations=3)
    slow = jaxbf.max_min_snr(channels, method="cvxpy", key=5, max_iterations=3)
    np.testing.assert_allclose(fast.weights, slow.weights, atol=1e-6)
    np.testing.assert_array_equal(fast.iterations, slow.iterations)
    np.testing.assert_array_equal([fast.status, slow.status], Status.MAX_ITERATIONS)


def test_phase_never_loses_ground_with_more_steps():
    levels = [solve(CHANNELS["rayleigh"], method="phase", max_iterations=n) for n in (1, 2, 5, 20)]
    assert (np.diff([found.objective for found in levels], axis=0) > -1e-12).all()


@pytest.mark.slow
def test_warm_start_follows_a_small_change_in_few_steps():
    earlier = solved("rayleigh", "phase")
    moved = CHANNELS["rayleigh"] + 1e-3 * rayleigh(BATCH, SIZE, SIZE, seed=2)
    warm = jaxbf.max_min_snr(moved, method="phase", starts=1, initial_weights=earlier.weights)
    np.testing.assert_allclose(warm.objective, earlier.objective, rtol=5e-3)
    assert warm.iterations.mean() < earlier.iterations.mean() / 20 / 4


@pytest.mark.parametrize("kind", CHANNELS)
def test_auto_is_as_good_as_phase_and_attains_an_attainable_bound(kind):
    auto, bound = solved(kind, "auto"), relaxed(kind)
    assert (auto.objective >= solved(kind, "phase").objective * (1 - 1e-4)).all()
    attainable = (bound.rank == 1) | (kind == "vandermonde")
    assert attainable.any()
    np.testing.assert_allclose(auto.objective[attainable], bound.bound[attainable], rtol=1e-4)


@pytest.mark.slow
def test_admm_matches_phase_in_its_worst_trial():
    ratios = solved("rayleigh", "admm").objective / solved("rayleigh", "phase").objective
    assert ratios.min() > 0.97
    assert ratios.mean() > 0.999


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(method):
    user = np.array([1, 2j, -1])
    orthogonal = np.diag([1.0, 2.0, 100.0])
    found = solve([np.eye(2), [[1, 1j]], [user, user], [[3], [2j]], orthogonal], method=method)
    expected = [0.5, 2, 6, 4, 1 / (1 + 1 / 4 + 1e-4)]
    assert (found.status == Status.SOLVED).all()
    np.testing.assert_allclose(found.objective, expected, rtol=1e-4)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("method", METHODS)
def test_rescaling_changes_only_the_objective(method, factor):
    if method == "mmev":
        # Rounding changes L-BFGS's path, and the gap fixes the bound but X only to its square root.
        # So the weights are compared under a factor that rounds nothing.
        rounded = solve(CHANNELS["rayleigh"] * factor, method=method)
        assert (rounded.status == Status.SOLVED).all()
        np.testing.assert_allclose(rounded.bound, relaxed("rayleigh").bound * factor**2, rtol=1e-6)
        factor = 2.0 ** round(np.log2(factor))
    plain, scaled = solved("rayleigh", method), solve(CHANNELS["rayleigh"] * factor, method=method)
    np.testing.assert_array_equal(scaled.status, plain.status)
    np.testing.assert_allclose(scaled.objective, plain.objective * factor**2, rtol=1e-4)
    np.testing.assert_allclose(scaled.weights, plain.weights, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_faulty_trial_is_flagged_and_leaves_its_neighbours_alone(method):
    channels = CHANNELS["rayleigh"].copy()
    channels[1, 2, 3], channels[2, 0, 0], channels[3, 5] = np.nan, np.inf, 0
    channels[4] *= 1e200
    found = solve(channels, method=method)
    faults = [Status.INVALID_INPUT] * 2 + [Status.INFEASIBLE, Status.NUMERICAL_ERROR]
    np.testing.assert_array_equal(found.status[1:5], faults)
    for field in (found.weights, found.objective, found.bound, found.violation):
        assert np.isnan(field[1:5]).all()
    np.testing.assert_allclose(found.weights[5:], solved("rayleigh", method).weights[5:], atol=1e-9)


@given(st.integers(1, SIZE), st.integers(1, SIZE), st.floats(0, 3), st.integers(0, 2**16))
def test_any_small_problem_is_solved_and_rotation_changes_nothing(users, antennas, decades, seed):
    channels = rayleigh(users, antennas, seed=seed) * np.logspace(0, decades, users)[:, None]
    rotation = np.linalg.qr(rayleigh(antennas, antennas, seed=seed + 1))[0]
    found = solve([channels, channels[::-1] @ rotation])
    assert (found.status == Status.SOLVED).all()
    assert found.bound[0] == pytest.approx(found.bound[1], rel=1e-6)
    assert (found.objective <= found.bound).all()
    if users <= 3:  # The relaxation then always has an optimum of rank one.
        np.testing.assert_allclose(found.objective, found.bound, rtol=1e-4)


@pytest.mark.slow
def test_many_more_users_than_antennas():
    channels = np.concatenate([rayleigh(4, 40, 4), vandermonde(4, 40, 4)])
    assert_certificate_holds(channels, jaxbf.max_min_bound(channels))
    auto, phase = (jaxbf.max_min_snr(channels, method=method) for method in ("auto", "phase"))
    np.testing.assert_array_equal([auto.status, phase.status], Status.SOLVED)
    np.testing.assert_allclose(auto.objective[4:], auto.bound[4:], rtol=1e-4)
    assert auto.objective.mean() >= phase.objective.mean() > 0.4 * auto.bound.mean()


def test_single_precision_under_jit_and_vmap():
    channels = jnp.asarray(CHANNELS["rayleigh"], jnp.complex64)
    found = jax.jit(jax.vmap(jaxbf.max_min_snr))(channels)
    assert found.weights.dtype == jnp.complex64
    assert (found.status == Status.SOLVED).all()
    assert (np.asarray(found.bound) >= solved("rayleigh", "auto").objective).all()
    np.testing.assert_allclose(found.objective, solved("rayleigh", "auto").objective, rtol=2e-3)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[1:])
def test_method_traces_under_jit_and_vmap(method):
    call = jax.jit(jax.vmap(lambda h, key: jaxbf.max_min_snr(h, method=method, key=key)))
    keys = jax.random.split(jax.random.key(0), 2)
    found = call.eval_shape(jnp.ones((2, 5, 3, 2), jnp.complex64), keys)
    assert (found.weights.shape, found.objective.dtype) == ((2, 5, 2), jnp.float32)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": [1, 2]}, r"shape \(\.\.\., users, N\)"),
        ({"channels": np.ones((2, 0))}, "no empty axis"),
        ({"channels": [[1, 2], [3]]}, "rectangular"),
        ({"channels": [["a"]]}, "array of numbers"),
        ({"method": "phse"}, "Did you mean 'phase'"),
        ({"method": "phase", "start": 3}, "Did you mean 'starts'"),
        ({"starts": 0}, "greater than or equal to 1"),
        ({"active": [True] * 3}, "users = 2"),
        ({"method": "sdr1", "initial_weights": [1, 1]}, "takes no initial_weights"),
        ({"key": 1.5}, "jax.random.key"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(jaxbf.InputError, match=message):
        jaxbf.max_min_snr(**{"channels": np.eye(2)} | arguments)


def test_cvxpy_refuses_to_be_traced():
    with pytest.raises(jaxbf.InputError, match="under jit"):
        jax.jit(lambda channels: jaxbf.max_min_bound(channels, method="cvxpy"))(jnp.eye(2))

import cvxpy as cp
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.nonconvex_problems import (
    gaussian,
    line_response,
    multi_ball_experiment,
    power,
    random_balls,
)
from jaxbf import InputError, Status
from jaxbf.solvers.multi_ball.api import multi_ball
from tests.oracles import conic_value
from tests.solvers.nonconvex_cases import (
    assert_blank,
    faulty_covariances,
    in_batches,
    listed,
    padded,
    quick_compilation,  # noqa: F401
)

FAST = ["sca", "admm", "iterative_sdp", "sdr"]
IDENTITY = np.eye(10, dtype=complex)


def solve(trials, **options):
    return in_batches(multi_ball, trials, **options)


def experiment(snr_db, seed=0):
    scene = multi_ball_experiment(np.random.default_rng(seed), np.asarray(snr_db, float))
    covariances, centres, radii = scene.arguments
    return scene, [(covariance, centres, radii) for covariance in covariances]


def one_ball(covariance, centre, radius):
    centre = np.pad(centre, (0, 10 - len(centre)))
    return padded(covariance, 1), np.tile(centre, (5, 1)), np.full(5, float(radius))


def least_gain(trials, weights):
    _, centres, radii = map(np.array, zip(*trials, strict=True))
    responses = abs((centres * weights.conj()[:, None]).sum(-1))
    return (responses - radii * np.linalg.norm(weights, axis=-1)[:, None]).min(-1)


def restriction_value(covariance, centres, radii, weights):
    """The SOCP (23) at these weights, as printed."""
    w = cp.Variable(10, complex=True)
    turned = centres * np.exp(1j * np.angle(centres.conj() @ weights))[:, None]
    root = np.linalg.cholesky(covariance + 1e-12 * IDENTITY).conj().T
    limits = [cp.real(turned.conj() @ w) >= 1 + radii * cp.norm(w)]
    return conic_value(cp.Problem(cp.Minimize(cp.norm(root @ w)), limits)) ** 2


def lifted_weights(covariance, forms, demands):
    """√λ₁w₁ for the W of least power with tr(forms[m] W) ≥ demands[m]."""
    # In real form, Z stands for xxᵀ, where x stacks w.
    lifted = cp.Variable((20, 20), PSD=True)

    def trace(form):
        return cp.sum(
            cp.multiply(np.block([[form.real, -form.imag], [form.imag, form.real]]), lifted)
        )

    served = cp.hstack([trace(form) for form in forms])
    conic_value(cp.Problem(cp.Minimize(trace(covariance)), [served >= demands]))
    unstack = np.hstack([IDENTITY, 1j * IDENTITY])
    values, vectors = np.linalg.eigh(unstack @ lifted.value @ unstack.conj().T)
    return values[-1] ** 0.5 * vectors[:, -1]


@pytest.mark.parametrize(
    ("snr_db", "sequential", "one_shot", "big_ball"),
    [(10, 15.7, 15.3, 10.2), (20, 18.3, 13.9, 4.1), (30, 17.0, 13.9, 5.2)],
)
def test_the_experiment_gives_the_measured_sinr(snr_db, sequential, one_shot, big_ball):
    scene, trials = experiment([snr_db] * 128)
    single = [one_ball(trial[0], line_response(8.0), 5**0.5) for trial in trials]
    for problems, method, expected in (
        (trials, "sca", sequential),
        (trials, "admm", sequential),
        (trials, "sdr", one_shot),
        (single, "sca", big_ball),
    ):
        result = solve(problems, method=method)
        assert (result.status == Status.SOLVED).all()
        # The reference values are means of only 30 trials.
        assert 10 * np.log10(scene.sinr(result.weights).mean()) == pytest.approx(expected, abs=1.2)


@pytest.mark.parametrize("method", ["admm", "iterative_sdp", "cvxpy"])
def test_the_methods_agree_on_the_experiment(method):
    _, trials = experiment(np.linspace(-10, 30, 16))
    best, result = solve(trials), solve(trials, method=method)
    assert (result.status == Status.SOLVED).all()
    assert_allclose(result.objective, best.objective, rtol=1e-6)
    assert_allclose(result.weights, best.weights, atol=1e-3)


@pytest.mark.parametrize("method", ["sca", "admm"])
@pytest.mark.parametrize("beamwidths", [0.3, 5])
def test_random_answers_are_feasible_and_solve_their_own_socp(method, beamwidths):
    trials = listed(*random_balls(np.random.default_rng(1), 8, 10, 5, beamwidths))
    result = solve(trials, method=method)
    assert (result.status == Status.SOLVED).all()
    assert_allclose(least_gain(trials, result.weights), 1, rtol=1e-10)
    covariances = np.array([trial[0] for trial in trials])
    assert_allclose(power(covariances, result.weights), result.objective, rtol=1e-8)
    values = [restriction_value(*t, w) for t, w in zip(trials, result.weights, strict=True)]
    assert_allclose(result.objective, values, rtol=1e-6)


def test_one_iteration_is_the_socp_at_the_initial_weights():
    _, trials = experiment([0, 20])
    start = np.tile(line_response(4.0), (2, 1))
    result = solve(trials, initial_weights=start, max_iterations=1, starts=1)
    assert (result.status == Status.MAX_ITERATIONS).all()
    values = np.array([restriction_value(*trial, start[0]) for trial in trials])
    # Scaling onto the true constraints gains a little more.
    assert (result.objective <= values * (1 + 1e-7)).all()
    assert_allclose(result.objective, values, rtol=1e-2)
    unusable = solve(trials, initial_weights=start * [[0], [np.nan]], starts=1)
    assert (unusable.status == Status.INVALID_INPUT).all()


def test_the_sdps_are_those_of_the_paper():
    _, trials = experiment([10])
    covariance, centres, radii = trials[0]
    outers = centres[:, :, None] * centres[:, None].conj()
    forms = outers + (radii**2 - 2 * radii * 10**0.5)[:, None, None] * IDENTITY
    expected = lifted_weights(covariance, forms, np.ones(5))
    once = solve(trials, method="sdr")
    assert_allclose(
        once.objective,
        power(covariance, expected) / least_gain(trials, expected[None]) ** 2,
        rtol=1e-5,
    )

    start = line_response(5.0)[None]
    roots = abs(centres.conj() @ start[0]) / least_gain(trials, start)
    forms = (1 - 1 / roots)[:, None, None] * outers - (radii**2)[:, None, None] * IDENTITY
    expected = lifted_weights(covariance, forms, roots - 1)
    options = {"initial_weights": start, "max_iterations": 1, "rescale": False}
    first = solve(trials, method="iterative_sdp", **options)
    assert first.status == Status.MAX_ITERATIONS
    assert_allclose(first.objective, power(covariance, expected), rtol=1e-5)

    # Orthogonal centres make W's rank five, and its top eigenvector misses four balls.
    apart = [(np.diag(np.arange(1, 11)) + 0j, IDENTITY[:5], np.full(5, 0.1))]
    for broken in (solve(apart, method="sdr"), solve(apart, method="iterative_sdp", **options)):
        assert broken.status in (Status.INACCURATE, Status.MAX_ITERATIONS)
        assert broken.violation > 1
        assert_allclose(broken.violation, 1 - least_gain(apart, broken.weights))


def test_orthogonal_balls_of_different_radii_have_a_closed_form():
    radii = np.array([0.0, 0.1, 0.2, 0.3, 0.8])
    # Each |wₘ| is 1 + εₘ‖w‖, which is a quadratic in ‖w‖.
    length = np.roots([radii @ radii - 1, 2 * radii.sum(), 5]).max()
    for method in ("sca", "admm"):
        result = solve([(IDENTITY, IDENTITY[:5], radii)], method=method)
        assert result.status == Status.SOLVED
        assert_allclose(result.objective, length**2, rtol=1e-6)


def test_a_feasible_point_is_found_when_the_first_socp_is_infeasible():
    rng = np.random.default_rng(2)
    centres = np.pad(gaussian(rng, 16, 5, 2), ((0, 0), (0, 0), (0, 8)))
    planted = np.pad(gaussian(rng, 16, 2), ((0, 0), (0, 8)))
    planted /= np.linalg.norm(planted, axis=-1, keepdims=True)
    radii = 0.97 * abs((centres * planted.conj()[:, None]).sum(-1))
    trials = [(IDENTITY, *balls) for balls in zip(centres, radii, strict=True)]
    result = solve(trials)
    assert (result.status == Status.SOLVED).all()
    assert (result.objective <= least_gain(trials, planted) ** -2).all()


def test_further_starts_put_a_null_between_disjoint_balls():
    trials = listed(*random_balls(np.random.default_rng(3), 64, 10, 5, 5))
    start = np.array([centres.sum(0) for _, centres, _ in trials])
    ratios = solve(trials).objective / solve(trials, initial_weights=start, starts=1).objective
    assert ratios.max() <= 1 + 1e-6
    assert ratios.min() < 0.99


@pytest.mark.parametrize("method", FAST)
def test_rescaling_changes_neither_status_nor_weights(method):
    _, [(covariance, centres, radii)] = experiment([15])
    factors = np.array([1, 1e-12, 1e12])
    trials = [(covariance * f, centres, radii) for f in factors]
    result = solve(trials + [(covariance, centres * f, radii * f) for f in factors], method=method)
    assert (result.status == Status.SOLVED).all()
    assert_allclose(result.objective / [*factors, *factors**-2], result.objective[0], rtol=1e-7)
    unscaled = result.weights * np.array([1, 1, 1, *factors])[:, None]
    assert_allclose(unscaled, np.tile(result.weights[0], (6, 1)), atol=1e-4)


@pytest.mark.parametrize("method", [*FAST, "cvxpy"])
def test_a_fault_is_that_trials_status(method):
    _, [good] = experiment([10])
    covariance, centres, radii = good
    rng = np.random.default_rng(4)
    invalid = [(bad, centres, radii) for bad in faulty_covariances(rng)]
    invalid += [(covariance, centres * np.nan, radii), (covariance, centres, -radii)]
    infeasible = [
        one_ball(np.eye(8), line_response(0.0, 8), 3),
        (covariance, centres * np.arange(5)[:, None], 0 * radii),
        (IDENTITY, IDENTITY[:5], np.full(5, 0.5)),  # Each ball could be served, but not all.
    ]
    singular = [(padded([[0]], 1), np.tile(IDENTITY[0], (5, 1)), np.full(5, 0.1))]
    rounded = (covariance + 1e-14 * gaussian(rng, 10, 10), centres, radii)
    result = solve([good, rounded, *invalid, *infeasible, *singular], method=method)
    expected = [Status.SOLVED] * 2 + [Status.INVALID_INPUT] * 5 + [Status.INFEASIBLE] * 3
    assert_array_equal(result.status, [*expected, Status.SINGULAR])
    assert_blank(result, slice(2, None))
    assert_allclose(result.objective[:2], solve([good], method=method).objective[0], rtol=1e-7)


def test_hard_cases():
    look, jammer = line_response(0.0, 8), line_response(40.0, 8)
    strong, mild = (np.eye(8) + p * np.outer(jammer, jammer.conj()) for p in (1e8, 1e3))
    snapshots = gaussian(np.random.default_rng(5), 8, 4)
    few = snapshots @ snapshots.conj().T / 4
    trials = [
        one_ball(strong, look, 0),
        one_ball(mild, line_response(20.0, 8), 0.1),
        one_ball(few, look, 2.6),
        one_ball(np.diag([1.0] * 7 + [0]), look * (np.arange(8) < 7), 0),
        (1e300 * IDENTITY, 1e-100 * IDENTITY[:5], np.zeros(5)),
    ]
    result = solve(trials)
    assert_array_equal(result.status, [1, 1, 1, Status.SINGULAR, Status.NUMERICAL_ERROR])
    mvdr = np.linalg.solve(strong, look)
    assert_allclose(result.weights[0, :8], mvdr / (look.conj() @ mvdr), atol=1e-7)
    assert -10 * np.log10(result.objective[0]) == pytest.approx(8.94, abs=0.005)
    null, mirror = abs(line_response(np.array([40.0, -40.0]), 8).conj() @ result.weights[1, :8])
    assert null < 1e-3 < 1e-2 < mirror
    assert_allclose(result.objective[2], restriction_value(*trials[2], result.weights[2]), 1e-6)
    assert not jax.config.jax_enable_x64


def test_an_early_stop_is_not_solved():
    _, trials = experiment([10])
    assert solve(trials, method="admm", max_iterations=10).status == Status.MAX_ITERATIONS


def test_single_precision_under_jit_and_vmap():
    scene, trials = experiment([-10, 0, 10, 30])
    covariances, centres, radii = scene.arguments
    jammer = line_response(40.0)
    swamped = IDENTITY + 1e8 * np.outer(jammer, jammer.conj())
    traced = jax.jit(jax.vmap(lambda covariance: multi_ball(covariance, centres, radii[0])))
    result = traced(np.array([*covariances, swamped], np.complex64))
    assert result.weights.dtype == np.complex64
    assert (result.status[:4] == Status.SOLVED).all()
    assert_allclose(result.objective[:4], solve(trials).objective, rtol=2e-3)
    assert result.status[4] != Status.SOLVED


@pytest.mark.slow
@pytest.mark.parametrize("method", FAST)
def test_every_fast_method_lowers_for_cuda(method):
    shapes = [((4, 3, 3), np.complex64), ((4, 2, 3), np.complex64), ((4, 2), np.float32)]
    traced = jax.jit(jax.vmap(lambda *trial: multi_ball(*trial, method=method)))
    exported = jax.export.export(traced, platforms=["cuda"])(
        *(jax.ShapeDtypeStruct(*shape) for shape in shapes)
    )
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("radii", "options", "message"),
    [
        (np.ones(4), {}, "balls = 5"),
        (1j, {}, "must be real"),
        (1.0, {"method": "socp"}, "Unknown method"),
        (1.0, {"start": 3}, "Did you mean 'starts'"),
        (1.0, {"method": "sdr", "initial_weights": np.ones(10)}, "takes no initial_weights"),
    ],
)
def test_bad_arguments_raise(radii, options, message):
    with pytest.raises(InputError, match=message):
        multi_ball(IDENTITY, IDENTITY[:5], radii, **options)

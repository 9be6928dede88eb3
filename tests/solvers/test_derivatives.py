"""Implicit derivatives against central differences of the solvers themselves."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbf

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(6)
TRIALS, N = 4, 3
quickly_compiled = functools.partial(
    jax.jit, compiler_options={"xla_backend_optimization_level": 0}
)


def normal(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


def covariances():
    return jaxbf.sample_covariance(normal(TRIALS, 8, N))


STEERING = np.exp(1j * RNG.normal(size=(TRIALS, N)))
RADIUS = np.linspace(0.2, 0.8, TRIALS)
# The last ellipsoid is so long that its optimum lies on the kink of the constraint.
FACTOR = RNG.normal(size=(TRIALS, 2 * N, 2)) * np.array([0.05, 0.1, 0.1, 20])[:, None, None]
PROBLEMS = {
    "mvdr": (
        lambda r, a, loading: jaxbf.mvdr(r, a, loading=loading),
        (covariances(), STEERING, RADIUS),
    ),
    "worst_case": (jaxbf.worst_case, (covariances(), STEERING, RADIUS)),
    "rmvb": (
        lambda r, *ellipsoid: jaxbf.rmvb(r, jaxbf.Ellipsoid(*ellipsoid)),
        (covariances(), np.hstack([STEERING.real, STEERING.imag]), FACTOR),
    ),
    "multi_ball": (
        jaxbf.multi_ball,
        (covariances(), STEERING[:, None] + 0.15 * normal(TRIALS, 4, N), np.full((TRIALS, 4), 0.5)),
    ),
    "general_rank": (
        lambda r, signal, radius, loading: jaxbf.general_rank(r, signal, radius, loading=loading),
        (covariances(), covariances(), RADIUS, RADIUS),
    ),
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def direction(like):
    change = normal(*like.shape) if np.iscomplexobj(like) else RNG.normal(size=like.shape)
    return change + change.mT.conj() if like.shape[1:] == (N, N) else change


@pytest.mark.parametrize("name", PROBLEMS)
def test_forward_mode_matches_differences_in_each_argument(name):
    solve, data = PROBLEMS[name]
    along = quickly_compiled(lambda data, change: jax.jvp(solve, data, change))
    step = 1e-4
    for moved, argument in enumerate(data):
        change = tuple(direction(argument) if n == moved else 0 * x for n, x in enumerate(data))
        solution, slope = along(data, change)
        assert (solution.status == jaxbf.Status.SOLVED).all()
        ahead, behind = (
            along(tuple(x + h * dx for x, dx in zip(data, change, strict=True)), change)[0]
            for h in (step, -step)
        )
        for field in ("weights", "objective"):
            difference = np.subtract(getattr(ahead, field), getattr(behind, field)) / (2 * step)
            size = abs(difference).max()
            assert size > 1e-4
            np.testing.assert_allclose(getattr(slope, field), difference, atol=1e-4 * size)


def test_reverse_mode_and_second_derivatives_leave_a_failed_trial_out():
    covariance, steering, _ = PROBLEMS["mvdr"][1]
    broken = covariance.copy()
    broken[0] = np.nan

    def loss(loading):
        solution = jaxbf.mvdr(broken, steering, loading=loading)
        return jnp.nansum(solution.weights[:, 0].imag + solution.objective)

    both = quickly_compiled(lambda at: jax.jvp(jax.value_and_grad(loss), (at,), (1.0,)))
    ((_, slope), (_, curvature)), (ahead, _), (behind, _) = map(both, (0.5, 0.5001, 0.4999))
    np.testing.assert_allclose([slope, curvature], np.subtract(ahead, behind) / 2e-4, rtol=1e-5)


def test_a_relaxation_refuses_to_be_differentiated():
    covariance, steerings, _ = PROBLEMS["multi_ball"][1]

    def power(radius):
        return jaxbf.multi_ball(covariance, steerings, radius, method="sdr").objective

    with pytest.raises(jaxbf.InputError, match="no derivatives"):
        jax.eval_shape(jax.jacfwd(power), 0.5)

"""Every cover holds sampled points, and is as small as an independent oracle says."""

import cvxpy as cp
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxbf
from jaxbf import InputError, ellipsoids
from jaxbf.ellipsoids import Ellipsoid
from tests.oracles import conic_value

seeds = st.integers(0, 2**32 - 1)
ranks = st.integers(0, 4)


def close(actual, expected, atol=1e-9):
    np.testing.assert_allclose(actual, np.broadcast_to(expected, np.shape(actual)), 0, atol)


def shape(ellipsoid):
    return ellipsoid.factor @ ellipsoid.factor.mT


def log_volume(ellipsoid, rank=None):
    return np.log(np.linalg.svd(ellipsoid.factor, compute_uv=False)[:rank]).sum()


def random_ellipsoid(rng, rank=4, size=4, columns=4):
    factor = rng.normal(size=(size, rank)) @ rng.normal(size=(rank, columns))
    return Ellipsoid(2 * rng.normal(size=size), factor * 10 ** rng.uniform(-2, 0))


def surface(rng, ellipsoid, count=300):
    units = rng.normal(size=(count, ellipsoid.factor.shape[1]))
    units = units @ np.linalg.pinv(ellipsoid.factor) @ ellipsoid.factor
    units /= np.maximum(np.linalg.norm(units, axis=1, keepdims=True), 1e-300)
    return ellipsoid.center + units @ ellipsoid.factor.T


def reach(ellipsoid, points):
    """The largest ‖u‖ among the points, which must lie in the ellipsoid's affine hull."""
    offsets = (points - ellipsoid.center).T
    units = np.linalg.pinv(ellipsoid.factor, 1e-10) @ offsets
    close(ellipsoid.factor @ units, offsets, 1e-9 * abs(points).max())
    return np.linalg.norm(units, axis=0).max()


def unstack(vectors):
    real, imaginary = np.split(vectors, 2, axis=-1)
    return real + 1j * imaginary


def stack(vectors):
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def cloud(rng, rank=4, count=30):
    return rng.normal(size=(count, rank)) ** 3 @ rng.normal(size=(rank, 4)) + rng.normal(size=4)


FITS = [ellipsoids.fit_covariance, ellipsoids.fit_minimum_volume]


@pytest.mark.parametrize("fit", FITS)
@given(seed=seeds, rank=ranks, exponent=st.integers(-12, 12))
def test_fits_touch_their_points_at_any_rank_and_scale(fit, seed, rank, exponent):
    points = cloud(np.random.default_rng(seed), rank) * 10.0**exponent
    cover = fit(points)
    assert np.linalg.matrix_rank(cover.factor) == rank
    assert reach(cover, points) == pytest.approx(min(rank, 1), abs=1e-9)


def test_covariance_fit_is_equation_1_59():
    points = cloud(np.random.default_rng(0))
    offsets = points - points.mean(0)
    covariance = offsets.T @ offsets / 30
    alpha = (offsets @ np.linalg.inv(covariance) * offsets).sum(1).max()
    cover = ellipsoids.fit_covariance(points)
    close(cover.center, points.mean(0))
    close(shape(cover), alpha * covariance)
    close(shape(ellipsoids.fit_covariance(points, sigmas=2)), 4 * covariance)


def test_k_sigma_ellipsoid_holds_the_chi_square_share():
    rng = np.random.default_rng(1)
    mean, root = random_ellipsoid(rng, rank=3)
    two_sigma = ellipsoids.from_moments(mean, root @ root.T, 2)
    outside = ellipsoids.distance(two_sigma, mean + rng.normal(size=(5000, 4)) @ root.T) > 1e-7
    assert 1 - outside.mean() == pytest.approx(stats.chi2(3).cdf(4), abs=0.02)


def test_faulty_moments_spoil_only_their_trial():
    covariances = [np.eye(2), np.diag([1, -1]), [[1, 1], [0, 1]], np.full((2, 2), np.inf)]
    factors = ellipsoids.from_moments([0, 0], covariances).factor
    close(factors[0] @ factors[0].T, np.eye(2))
    assert np.isnan(factors[1:]).all()
    assert np.isnan(ellipsoids.ball([0, 0], -1).factor).all()


@pytest.mark.parametrize("count", [30, 1200])  # Many points take another route.
def test_minimum_volume_matches_the_sdp(count):
    points = cloud(np.random.default_rng(2), count=count)
    matrix, offset = cp.Variable((4, 4), PSD=True), cp.Variable((1, 4))
    inside = cp.norm(points @ matrix - np.ones((count, 1)) @ offset, axis=1) <= 1
    best = -conic_value(cp.Problem(cp.Maximize(cp.log_det(matrix)), [inside]))
    cover = ellipsoids.fit_minimum_volume(points)
    assert log_volume(cover) == pytest.approx(best, abs=1e-6)
    assert reach(cover, points) == pytest.approx(1, abs=1e-12)


def test_minimum_volume_recovers_a_planted_flat_ellipsoid():
    rng = np.random.default_rng(3)
    center, factor = random_ellipsoid(rng, 3, columns=3)
    units = np.vstack([np.eye(3), -np.eye(3), rng.uniform(0, 0.57, (24, 3))])
    cover = ellipsoids.fit_minimum_volume(center + units @ factor.T)
    close(cover.center, center, 1e-6)
    close(shape(cover), factor @ factor.T, 1e-6)


def test_minimum_volume_that_is_not_proven_is_nan():
    cover = ellipsoids.fit_minimum_volume(cloud(np.random.default_rng(4)), max_iterations=1)
    assert np.isnan(cover.factor).all()


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_sector_of_responses_is_covered_unless_truncated(fit, dtype):
    positions = np.outer(np.arange(10) / 2 - 2.25, [0, 1, 0])
    points = jaxbf.steering(positions, np.linspace(40, 50, 64)).astype(dtype)
    cover = fit(points, rank=20)  # All of them.
    assert cover.factor.dtype == np.finfo(dtype).dtype
    assert ellipsoids.distance(cover, points).max() < 200 * np.finfo(dtype).eps
    if dtype == np.complex128:
        truncated = fit(points, rank=2)
        assert np.linalg.matrix_rank(truncated.factor) == 2
        assert ellipsoids.distance(truncated, points).max() > 0.01


@pytest.mark.parametrize("fit", FITS)
def test_faulty_points_spoil_only_their_trial(fit):
    points = np.stack([cloud(np.random.default_rng(5))] * 3)
    points[1, 0, 0], points[2, 3, 1] = np.nan, np.inf
    covers = fit(points)
    close(shape(covers)[0], shape(fit(points[[0, 0, 0]]))[0])
    assert np.isnan(covers.center[1:]).all() and np.isnan(covers.factor[1:]).all()


@pytest.mark.parametrize("minimize", ["trace", "volume"])
@given(seed=seeds, sizes=st.tuples(ranks, ranks, ranks))
def test_sums_and_products_are_covered(minimize, seed, sizes):
    rng = np.random.default_rng(seed)
    terms = [random_ellipsoid(rng, rank) for rank in sizes]
    x, y, z = (surface(rng, term) for term in terms)
    assert reach(ellipsoids.minkowski_sum(*terms, minimize=minimize), x + y + z) <= 1 + 1e-9
    assert reach(ellipsoids.hadamard(*terms[:2], minimize=minimize), x * y) <= 1 + 1e-9


@pytest.mark.parametrize("tighten", [False, True])
@given(seed=seeds, sizes=st.tuples(ranks, ranks))
def test_complex_products_are_covered(tighten, seed, sizes):
    rng = np.random.default_rng(seed)
    terms = [random_ellipsoid(rng, sizes[0]), random_ellipsoid(rng, sizes[1], columns=3)]
    x, y = (unstack(surface(rng, term)) for term in terms)
    assert reach(ellipsoids.complex_hadamard(*terms, tighten=tighten), stack(x * y)) <= 1 + 1e-9


def least_trace(*shapes):
    roots = [np.trace(each) ** 0.5 for each in shapes]
    return sum(roots) * sum(each / root for each, root in zip(shapes, roots, strict=True))


def test_sum_of_least_volume_solves_equation_1_66():
    rng = np.random.default_rng(6)
    terms = [random_ellipsoid(rng), random_ellipsoid(rng)]
    first, second = map(shape, terms)
    values = np.linalg.eigvals(np.linalg.solve(second, first)).real
    p = optimize.brentq(lambda p: (1 / (values + p)).sum() - 4 / (p * (p + 1)), 1e-6, 1e6)
    total = ellipsoids.minkowski_sum(*terms, minimize="volume")
    close(shape(total), (1 + 1 / p) * first + (1 + p) * second)


def test_sums_of_three_flat_terms_are_least():
    rng = np.random.default_rng(7)
    terms = [random_ellipsoid(rng, 2) for _ in range(3)]
    shapes = [shape(term) for term in terms]

    def half_log_det(logits):
        shares = np.exp([*logits, 0]) / np.exp([*logits, 0]).sum()
        return np.linalg.slogdet(np.tensordot(1 / shares, shapes, 1))[1] / 2

    best = optimize.minimize(half_log_det, [0, 0]).fun
    close(log_volume(ellipsoids.minkowski_sum(*terms, minimize="volume")), best, 1e-7)
    close(shape(ellipsoids.minkowski_sum(*terms)), least_trace(*shapes))


@pytest.mark.parametrize("columns", [4, 12])  # Wide factors take another route.
def test_real_product_is_equation_1_70(columns):
    rng = np.random.default_rng(8)
    (b, a), (d, c) = terms = [random_ellipsoid(rng, columns=columns) for _ in range(2)]
    a, c = a @ a.T, c @ c.T
    product = ellipsoids.hadamard(*terms)
    close(product.center, b * d)
    close(shape(product), least_trace(a * c, a * np.outer(d, d), c * np.outer(b, b)))


def equation_1_74(first, second):
    selectors = [[[1, 0], [0, 1]], [[1, 0], [1, 0]], [[0, -1], [1, 0]], [[0, 1], [0, 1]]]
    f1, f2, f3, f4 = (np.kron(each, np.eye(2)) for each in selectors)
    a, c = shape(first), shape(second)
    b, d = (np.outer(each.center, each.center) for each in (first, second))
    pairs = [(f, x, g, y) for f, g in ((f1, f2), (f3, f4)) for x, y in ((a, c), (a, d), (b, c))]
    shapes = [(f @ x @ f.T) * (g @ y @ g.T) for f, x, g, y in pairs]
    return least_trace(*(each for each in shapes if np.trace(each) > 1e-20))


def rotation(center):
    cosine, sine = (np.diag(f(np.angle(unstack(center)))) for f in (np.cos, np.sin))
    return np.block([[cosine, sine], [-sine, cosine]])


@given(seed=seeds)
def test_complex_products_are_equations_1_74_and_1_78(seed):
    rng = np.random.default_rng(seed)
    terms = [random_ellipsoid(rng), random_ellipsoid(rng, columns=3)]
    close(shape(ellipsoids.complex_hadamard(*terms, tighten=False)), equation_1_74(*terms))
    turns = [rotation(term.center) for term in terms]
    turned = [Ellipsoid(t @ e.center, t @ e.factor) for t, e in zip(turns, terms, strict=True)]
    better = min(equation_1_74(*turned), equation_1_74(*turned[::-1]), key=np.trace)
    back = (turns[0] @ turns[1]).T
    close(shape(ellipsoids.complex_hadamard(*terms)), back @ better @ back.T)


@pytest.mark.parametrize("sizes", [(4, 4, 4), (1, 2, 0), (1, 1), (0, 0), (0,), (4,)])
def test_union_is_covered_and_no_larger_than_the_cover_of_its_samples(sizes):
    rng = np.random.default_rng(9)
    members = [random_ellipsoid(rng, rank) for rank in sizes]
    cover = ellipsoids.union(*members)
    points = np.vstack([surface(rng, member, 1200 // len(sizes)) for member in members])
    assert reach(cover, points) <= 1 + 1e-9
    rank = np.linalg.matrix_rank(points - points[0], 1e-9)
    least = log_volume(ellipsoids.fit_minimum_volume(points), rank)
    assert least - 1e-6 <= log_volume(cover, rank) <= least + 0.05


def test_union_broadcasts_and_flags_a_faulty_member():
    cover = ellipsoids.union(ellipsoids.ball([0], 1), ellipsoids.ball([[5], [np.nan]], 2))
    close([cover.center[0, 0], abs(cover.factor[0, 0, 0])], [3, 4], 1e-6)
    assert np.isnan(cover.factor[1]).all()


@pytest.mark.parametrize("rank", [0, 1, 4])
def test_distance_matches_a_projection(rank):
    rng = np.random.default_rng(10)
    ellipsoid = random_ellipsoid(rng, rank)
    points = np.vstack([ellipsoid.center, 3 * rng.normal(size=(4, 4))])
    u = cp.Variable(4)
    gaps = (cp.norm(ellipsoid.center + ellipsoid.factor @ u - point) for point in points)
    expected = [cp.Problem(cp.Minimize(gap), [cp.norm(u) <= 1]).solve() for gap in gaps]
    close(ellipsoids.distance(ellipsoid, points), expected, 1e-6)


def pipeline(points):
    fitted = ellipsoids.fit_minimum_volume(points)
    product = ellipsoids.complex_hadamard(fitted, fitted)
    return ellipsoids.minkowski_sum(product, fitted, minimize="volume")


@pytest.mark.slow
def test_runs_under_jit_and_vmap_and_lowers_for_cuda():
    points = cloud(np.random.default_rng(11))
    batch, compiled = np.float32([points] * 600), jax.jit(jax.vmap(pipeline))
    expected = shape(pipeline(points))
    close(shape(compiled(batch)), expected, 0.02 * abs(expected).max())
    assert "callback" not in jax.export.export(compiled, platforms=["cuda"])(batch).mlir_module()


BALL = Ellipsoid(np.zeros(3), np.eye(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ellipsoids.minkowski_sum(), "argument of its own"),
        (lambda: ellipsoids.union([BALL, BALL]), "argument of its own"),
        (lambda: ellipsoids.minkowski_sum(BALL, minimize="area"), "'trace' or 'volume'"),
        (lambda: ellipsoids.hadamard(BALL, Ellipsoid(np.zeros(2), np.eye(2))), "n = 3"),
        (lambda: ellipsoids.complex_hadamard(BALL, BALL), "even length"),
        (lambda: ellipsoids.fit_covariance([1, 2]), "points, n"),
        (lambda: ellipsoids.fit_covariance(np.eye(2), rank=0), "'rank' is 0"),
        (lambda: ellipsoids.fit_minimum_volume(np.eye(2), tol=1), "mean 'tolerance'"),
        (lambda: jax.jit(ellipsoids.union)(BALL), "cannot run under jit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()

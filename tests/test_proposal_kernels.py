"""The proposals' kernels and densities against naive NumPy and SciPy."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats import qmc

from fiestas._kernels import _vector
from fiestas._proposals import _gaussians, _sobol, _vegas
from fiestas._proposals.gaussian_mixture import STUDENT_REACH, StudentMixture
from fiestas._proposals.points import CORNER, MARGIN, Points, inside
from fiestas._proposals.sobol import Stream, replicates

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)
shapes = given(seed=st.integers(0, 999), ndim=st.integers(1, 9), n=st.integers(1, 150))


def naive_log_parts(mixture, u, student=False):
    z = stats.norm.ppf(u)
    parts = []
    for probit, mean, cov in zip(mixture.probit, mixture.mean, mixture.cov, strict=True):
        shape = stats.multivariate_normal(mean, cov)
        if student:
            shape = stats.multivariate_t(mean, cov * STUDENT_REACH / 2, df=2)
        part = shape.logpdf(z) - stats.norm.logpdf(z).sum(axis=1) if probit else shape.logpdf(u)
        parts.append(np.ravel(part))
    return np.log(mixture.mass)[:, None] + parts


@quick
@shapes
def test_gaussian_and_student_densities(seed, ndim, n):
    rng = np.random.default_rng(seed)
    mixture, u = random_proposals.gaussians(rng, ndim), rng.random((n, ndim))
    for proposal, student in ((mixture, False), (StudentMixture(mixture), True)):
        wanted = special.logsumexp(naive_log_parts(mixture, u, student), axis=0)
        np.testing.assert_allclose(proposal.log_density(Points(u)), wanted, atol=1e-8)
    wanted = naive_log_parts(mixture, u).argmax(axis=0)
    np.testing.assert_array_equal(mixture.owners(Points(u)), wanted)


@quick
@shapes
def test_highest(seed, ndim, n):
    rng = np.random.default_rng(seed)
    mixture, points = random_proposals.gaussians(rng, ndim), Points(rng.random((n, ndim)))
    heights = rng.normal(0, 5, len(mixture))
    offsets = np.where(mixture.probit[:, None, None], points.z, points.u) - mixture.mean[:, None]
    squares = np.einsum("knd,kde,kne->kn", offsets, np.linalg.inv(mixture.cov), offsets)
    which, found = mixture.highest(points, heights)
    np.testing.assert_array_equal(which, (heights[:, None] - squares / 2).argmax(axis=0))
    np.testing.assert_allclose(found, squares[which, np.arange(n)], rtol=1e-7)
    with pytest.raises(ValueError, match="height"):
        mixture.highest(points, heights[1:])


@quick
@shapes
def test_moments(seed, ndim, n):
    rng = np.random.default_rng(seed)
    mixture, points = random_proposals.gaussians(rng, ndim), Points(rng.random((n, ndim)))
    w, parts = rng.random(n), np.exp(naive_log_parts(mixture, points.u))
    parts[parts < np.exp(-4.6) * parts.max(axis=0)] = 0
    parts *= w / parts.sum(axis=0)
    centre = rng.random((3, 2, ndim))
    offsets = np.stack([points.u, points.z]) - centre[:, :, None]
    sums, first, second = mixture.kernel.moments(
        points.u, points.z, points.log_jacobian, w, mixture.log_height, centre
    )
    wanted = [parts.sum(axis=1), (parts**2).sum(axis=1), parts @ points.log_jacobian]
    np.testing.assert_allclose(sums.T, wanted, atol=1e-7)
    np.testing.assert_allclose(first, np.einsum("kn,ksnd->ksd", parts, offsets), atol=1e-7)
    wanted = np.tril(np.einsum("kn,ksnd,ksne->ksde", parts, offsets, offsets))
    np.testing.assert_allclose(second, wanted, atol=1e-7)


@quick
@shapes
def test_factorise_and_colour(seed, ndim, n):
    rng = np.random.default_rng(seed)
    mixture = random_proposals.gaussians(rng, ndim)
    normals, which = rng.normal(size=(n, ndim)), rng.integers(3, size=n)
    root, inverse, log_det = _gaussians.factorise(mixture.cov, 0)
    np.testing.assert_allclose(root, np.linalg.cholesky(mixture.cov), atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(root), atol=1e-9)
    np.testing.assert_allclose(2 * log_det, np.linalg.slogdet(mixture.cov)[1])
    wanted = mixture.mean[which] + np.einsum("nde,ne->nd", root[which], normals)
    coloured = _gaussians.colour(normals, which, mixture.mean, root)
    np.testing.assert_allclose(coloured, wanted, atol=1e-12)


@pytest.mark.parametrize("cov", [np.zeros((3, 3)), np.ones((3, 3)), np.diag([1.0, -1, 1])])
def test_singular_covariances_give_finite_factors(cov):
    assert all(np.isfinite(part).all() for part in _gaussians.factorise(cov[None], 1e-30))


@quick
@shapes
def test_vegas_kernels(seed, ndim, n):
    rng = np.random.default_rng(seed)
    one, other = (random_proposals.vegas_map(rng, ndim) for _ in range(2))
    u, w = rng.random((n, ndim)), rng.random(n)
    bins = np.array([np.searchsorted(one.edges[d], u[:, d], "right") - 1 for d in range(ndim)])
    located = _vegas.locate(one.edges, u)
    np.testing.assert_array_equal(located, bins)
    mapped = [np.interp(u[:, d], one.edges[d], other.edges[d]) for d in range(ndim)]
    np.testing.assert_allclose(_vegas.remap(one.edges, other.edges, u).T, mapped, atol=1e-12)
    heights = np.take_along_axis(one.masses / np.diff(one.edges), bins, axis=1)
    np.testing.assert_allclose(np.exp(one.log_density(Points(u))), heights.prod(axis=0))
    sums = _vegas.histogram(located, w)
    np.testing.assert_allclose(sums, [np.bincount(row, w, 256) for row in bins])
    model = np.ones(n)
    factors = _vegas.balance(located, sums, model, 1e-12, 1)
    np.testing.assert_allclose(model, np.take_along_axis(factors, bins, axis=1).prod(axis=0))
    np.testing.assert_allclose(np.bincount(bins[-1], model, 256), sums[-1], atol=1e-6)


def test_probits_are_scipys():
    tails = np.geomspace(1e-300, 0.5, 500)
    u = np.concatenate([tails, 1 - tails, np.linspace(0, 1, 500), [np.nan, -1, 2]])
    np.testing.assert_allclose(_vector.to_probit(u), special.ndtri(u), rtol=1e-14)
    z = special.ndtri(u[:1500]).reshape(3, 500)[:, ::2]
    np.testing.assert_allclose(_vector.from_probit(z), special.ndtr(z), rtol=1e-11)
    assert _vector.to_probit(np.empty((0, 3))).shape == (0, 3)


@quick
@shapes
def test_points_near_a_face_are_kept_unless_they_are_tied(seed, ndim, n):
    rng = np.random.default_rng(seed)
    odd = rng.choice([0, 1e-16, 1e-9, 0.5, 1 - 1e-9, 1, np.nan], (n, ndim))
    u = np.where(rng.random((n, ndim)) < 2 / ndim, odd, rng.random((n, ndim)))
    gaps, ties = np.minimum(u, 1 - u).min(axis=1), (np.diff(np.sort(u)) <= MARGIN).any(axis=1)
    np.testing.assert_array_equal(inside(u), (gaps >= CORNER) | (gaps >= MARGIN) & ~ties)


def test_the_sequence_is_scipys():
    expected = qmc.Sobol(129, scramble=False).random(2**16) * 2**32
    np.testing.assert_array_equal(_sobol.sequence(2**16, 129), expected)
    for size, ndim in (2**16 + 1, 1), (1, 130), (0, 1):
        with pytest.raises(ValueError, match="not so many"):
            _sobol.sequence(size, ndim)


def test_kernels_refuse_wrong_shapes():
    mixture, wrong = random_proposals.gaussians(np.random.default_rng(0), 2), np.ones((4, 3))
    for call in (
        lambda: mixture.kernel.distances(wrong, wrong),
        lambda: _vegas.locate(np.ones((3, 4)), wrong),
        lambda: _vegas.locate(np.ones((2, 5)), wrong),
        lambda: _vegas.total(np.ones((3, 5)), np.ones((3, 3)), wrong),
        lambda: _gaussians.colour(wrong, np.zeros(4, np.intp), mixture.mean, mixture.root),
    ):
        with pytest.raises(ValueError, match=r"shape"):
            call()
    with pytest.raises(IndexError):
        _gaussians.colour(np.ones((1, 2)), np.array([3]), mixture.mean, mixture.root)


def test_scrambling_keeps_the_sobol_net():
    for points in replicates(np.random.default_rng(0), 3, 256, 5).reshape(3, 256, 5):
        assert all(len(set((256 * column).astype(int))) == 256 for column in points.T)
        assert len({(int(16 * x), int(16 * y)) for x, y in points[:, :2]}) == 256


def test_a_stream_fills_its_own_gaps():
    stream = Stream(np.random.default_rng(0), 1)
    points = np.concatenate([stream.take(size) for size in (100, 4000, 4092)])
    assert len(set((8192 * points[:, 0]).astype(int))) == 8192


def test_each_scrambled_point_is_uniform():
    """False alarms: 6e-5."""
    points = replicates(np.random.default_rng(1), 2000, 3, 2).reshape(2000, 6)
    assert min(stats.kstest(column, "uniform").pvalue for column in points.T) > 1e-5

"""The proposals' kernels and densities against naive NumPy and SciPy."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats import qmc

from fiestas._kernels import _vector
from fiestas._proposals import _mixing, _offsets, _vegas, sobol
from fiestas._proposals._expectation import Moments
from fiestas._proposals.gaussian_mixture import STUDENT_REACH, GaussianMixture, StudentMixture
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
    w, parts = rng.dirichlet(np.ones(n)), np.exp(naive_log_parts(mixture, points.u))
    parts[parts < np.exp(-4.6) * parts.max(axis=0)] = 0
    parts *= w / parts.sum(axis=0)
    centre = rng.random((3, 2, ndim))
    offsets = np.stack([points.u, points.z]) - centre[:, :, None]
    sums, first, second = Moments(mixture, points, w, centre).arrays()
    wanted = [parts.sum(axis=1), (parts**2).sum(axis=1), parts @ points.log_jacobian]
    np.testing.assert_allclose(sums.T, wanted, atol=1e-7)
    np.testing.assert_allclose(
        first.reshape(3, 2, -1), np.einsum("kn,ksnd->ksd", parts, offsets), atol=1e-7
    )
    wanted = np.tril(np.einsum("kn,ksnd,ksne->ksde", parts, offsets, offsets))
    np.testing.assert_allclose(second.reshape(wanted.shape), wanted, atol=1e-7)


@quick
@shapes
def test_factors_and_placing(seed, ndim, n):
    rng = np.random.default_rng(seed)
    mixture = random_proposals.gaussians(rng, ndim)
    normals, lots = rng.normal(size=(n, ndim)), rng.random(n)
    root, which = np.linalg.cholesky(mixture.cov), np.digitize(lots, mixture.mass.cumsum())
    np.testing.assert_allclose(mixture.root, root, atol=1e-12)
    np.testing.assert_allclose(
        2 * mixture.log_volume, np.linalg.slogdet(2 * np.pi * mixture.cov)[1]
    )
    wanted = mixture.mean[which] + np.einsum("nde,ne->nd", root[which], normals)
    wanted[which == 1] = special.ndtr(wanted[which == 1])
    np.testing.assert_allclose(mixture.placed(normals, lots).u, wanted, atol=1e-12)
    axes = _offsets.principal_axes(mixture.cov)
    np.testing.assert_allclose(axes.swapaxes(1, 2) @ axes, mixture.cov, atol=1e-12)


@quick
@shapes
def test_components_are_carried_to_the_other_space_by_its_slope(seed, ndim, n):
    mixture = random_proposals.gaussians(np.random.default_rng(seed), ndim)
    mean, cov = mixture.in_both_spaces()
    own = np.arange(3), mixture.probit.astype(int)
    np.testing.assert_allclose(mean[own], mixture.mean)
    np.testing.assert_array_equal(cov[own], mixture.cov)
    np.testing.assert_allclose(special.ndtr(mean[:, 1]), mean[:, 0])
    slope = stats.norm.pdf(mean[:, 1])
    np.testing.assert_allclose(cov[:, 0], cov[:, 1] * slope[:, None] * slope[..., None])


@pytest.mark.parametrize("cov", [np.zeros((3, 3)), np.ones((3, 3)), np.diag([1.0, -1, 1])])
def test_singular_covariances_give_finite_factors(cov):
    mixture = GaussianMixture.in_cube(np.zeros((1, 3)), cov[None])
    assert np.isfinite([*mixture.root.flat, *mixture.log_density(Points(np.eye(3)))]).all()


@quick
@shapes
def test_mixing(seed, ndim, n):
    rng = np.random.default_rng(seed)
    shares, logs = np.append(0, rng.random(ndim)), 300 * rng.normal(size=(ndim + 1, 3 * n))
    wanted = special.logsumexp(logs[1:], axis=0, b=shares[1:, None])
    np.testing.assert_allclose(_mixing.log_mixed(shares, list(logs)), wanted)
    parts = [rng.random((n, size, ndim)) for size in (2, 0, 3)]
    joined = _mixing.interleaved([each.reshape(-1, ndim) for each in parts], n)
    np.testing.assert_array_equal(joined, np.hstack(parts).reshape(-1, ndim))


@quick
@shapes
def test_apportioned(seed, ndim, n):
    shares, size = np.append(0, np.random.default_rng(seed).dirichlet([0.3] * ndim)), ndim + n
    counts = np.maximum(np.round(shares * size), shares > 0)
    while excess := counts.sum() - size:
        counts[counts.argmax()] -= np.sign(excess)
    np.testing.assert_array_equal(_mixing.apportioned(shares, size), counts / size)
    assert np.isfinite(_mixing.apportioned([np.nan, np.inf, -1.0], size)).all()


@quick
@shapes
def test_vegas_kernels(seed, ndim, n):
    rng = np.random.default_rng(seed)
    one, other = (random_proposals.vegas_map(rng, ndim, bins=1 + seed % 40) for _ in range(2))
    u, w = np.vstack([rng.random((n, ndim)), one.edges.T[:-1]]), rng.random(n + 1 + seed % 40)
    bins = np.array([np.searchsorted(one.edges[d], u[:, d], "right") - 1 for d in range(ndim)])
    mapped = [np.interp(u[:, d], one.edges[d], other.edges[d]) for d in range(ndim)]
    np.testing.assert_allclose(_vegas.remap(one.edges, other.edges, u).T, mapped, atol=1e-12)
    heights = np.take_along_axis(one.masses / np.diff(one.edges), bins, axis=1)
    np.testing.assert_allclose(np.exp(one.log_density(Points(u))), heights.prod(axis=0))
    binned = _vegas.Binned(one.edges, u)
    sums = binned.histogram(w)
    np.testing.assert_allclose(sums, [np.bincount(row, w) for row in bins])
    factors = binned.balance(sums, np.ones(len(u)), 1e-12, 1)
    model = np.take_along_axis(factors, bins, axis=1).prod(axis=0)
    np.testing.assert_allclose(np.exp(binned.total(np.log(factors))), model)
    np.testing.assert_allclose(np.bincount(bins[-1], model), sums[-1], atol=1e-6)
    roots = np.sqrt(one.masses * np.diff(one.edges))[0].cumsum()
    wanted = np.interp(np.linspace(0, roots[-1], 17), [0, *roots], one.edges[0])
    np.testing.assert_allclose(_vegas.rebinned(one.edges, one.masses, 16, 0)[0], wanted)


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
    expected = qmc.Sobol(129, scramble=False).random(2**16)
    np.testing.assert_array_equal(sobol.sequence(2**16, 129), expected)
    for size, ndim in (2**16 + 1, 1), (1, 130), (1, 0):
        with pytest.raises(ValueError, match="not so many"):
            sobol.sequence(size, ndim)


def test_kernels_refuse_wrong_shapes():
    mixture, wrong = random_proposals.gaussians(np.random.default_rng(0), 2), np.ones((4, 3))
    for call in (
        lambda: mixture.distances(Points(wrong)),
        lambda: mixture.placed(wrong, np.zeros(4)),
        lambda: _vegas.Binned(np.ones((2, 5)), wrong),
        lambda: _vegas.total(np.ones((3, 5)), np.ones((3, 3)), wrong),
        lambda: _mixing.log_mixed(np.ones(2), [np.ones(2), np.ones(3)]),
    ):
        with pytest.raises(ValueError, match=r"shape"):
            call()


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

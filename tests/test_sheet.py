"""The sheet's kernels against NumPy, and its fit."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st

from fiestas._proposals import _crossings, _sheet, _sheet_fit, sheet_fit
from fiestas._proposals._sheet import Split
from fiestas._proposals._sheet_squares import least_squares
from fiestas._proposals.gaussian_fit import refitted
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points
from fiestas._proposals.sheet import Sheet
from fiestas._record import replace

RNG = np.random.default_rng


def poles(line):
    roots = np.roots([line[2], line[1], line[0] - 1j])
    return roots.real, abs(roots.imag)


def below(t, centres, widths):
    """The mass of each Cauchy profile from 0 to t, times pi."""
    return np.arctan((t - centres) / widths) + np.arctan(centres / widths)


def heights(sheet, u):
    return _sheet.heights(sheet, Split(Points(u), sheet.axis))


def log_profile(line, t):
    """By a sheet that meets every line alike, over a uniform base."""
    quadric, higher = np.zeros((3, 3)), np.zeros((2, 1))
    quadric[[0, 0, 1], [0, 1, 1]] = line
    sheet = Sheet(0, GaussianMixture.uniform(1), np.zeros(2), np.ones(2), quadric, higher)
    return sheet.log_density(Points(np.column_stack([t, np.full(len(t), 0.3)])))


@pytest.mark.parametrize("ndim", [2, 3, 7])
def test_heights_are_the_polynomial(ndim):
    rng = RNG(ndim)
    sheet, u = random_proposals.sheet(rng, ndim), rng.random((70, ndim))

    def polynomial(u):
        first = np.column_stack([u[:, sheet.axis], np.delete(u, sheet.axis, axis=1)])
        x = np.column_stack([np.ones(len(u)), (first - sheet.centre) / sheet.spread])
        higher = x[:, 2:] ** 3 @ sheet.higher[0] + x[:, 2:] ** 4 @ sheet.higher[1]
        return np.einsum("ni,ij,nj->n", x, sheet.quadric, x) + higher

    step = np.eye(ndim)[sheet.axis] / 2
    expected = polynomial(u), polynomial(u + step) - polynomial(u - step)
    np.testing.assert_allclose(heights(sheet, u), expected)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.booleans())
def test_the_profile_and_its_draws_are_cauchy_about_each_crossing(seed, straight):
    rng = RNG(seed)
    line = rng.normal(size=3) * 10 ** rng.uniform(-1, 3) * [1, 1, not straight]
    centres, widths = poles(line)
    masses, t = below(1, centres, widths), rng.random(8)
    density = (widths / ((t[:, None] - centres) ** 2 + widths**2)).sum(axis=1) / masses.sum()
    np.testing.assert_allclose(log_profile(line, t), np.log(density), atol=1e-9)
    draws = _crossings.quantiles(np.tile(line, (1000, 1)), (np.arange(1000) + 0.5) / 1000)
    shares = below(t[:, None], centres, widths).sum(axis=1) / masses.sum()
    np.testing.assert_allclose((draws < t[:, None]).mean(axis=1), shares, atol=0.002)


@pytest.mark.parametrize("line", [[0, 0, 0], [5, 0, 0], [1e200, 1e200, 1e200], [np.nan, 1, np.inf]])
def test_a_line_that_meets_no_sheet_is_uniform(line):
    lines, t = np.array([line] * 3, dtype=float), np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(log_profile(line, t), 0, atol=1e-9)
    assert ((_crossings.quantiles(lines, t) >= 0) & (_crossings.quantiles(lines, t) <= 1)).all()


@pytest.mark.parametrize("probit", [False, True])
@pytest.mark.parametrize("ndim", [2, 3, 6, 9])
def test_the_density_is_the_base_times_the_profile_however_the_points_are_laid_out(ndim, probit):
    rng = RNG(ndim)
    sheet, u = random_proposals.sheet(rng, ndim), rng.random((150, ndim))
    base = GaussianMixture(sheet.base.mass, np.array([probit]), sheet.base.mean, sheet.base.cov)
    sheet, others = replace(sheet, base=base), np.delete(u, sheet.axis, axis=1)
    lines = zip(_sheet.lines(sheet, others), u[:, [sheet.axis]], strict=True)
    expected = base.log_density(Points(others)) + [log_profile(*each)[0] for each in lines]
    np.testing.assert_allclose(sheet.log_density(Points(u)), expected, atol=1e-9)
    for rows in rng.integers(150, size=70), np.arange(0):
        some = Split(Points(u), sheet.axis)[rows]
        np.testing.assert_allclose(_sheet.log_split(sheet, some), expected[rows], atol=1e-9)


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("power", [1, 6])
def test_the_base_takes_the_step_of_a_lone_gaussian(n, power):
    rng = RNG(n)
    u, weights = rng.beta(9 / power, 9 * power, (n, 4)), rng.random(n)
    old = GaussianMixture.in_cube(np.full((1, 3), 0.2), 0.01 * np.eye(3)[None])
    found = sheet_fit._base(old, Split(Points(u), 1), weights)
    expected = refitted(old, Points(u[:, [0, 2, 3]]), weights, 1)
    assert found.probit == expected.probit
    np.testing.assert_allclose(found.mean, expected.mean)
    np.testing.assert_allclose(found.cov, sheet_fit.WIDENING * expected.cov)


@pytest.mark.parametrize("width", 10.0 ** -np.arange(1, 8))
@pytest.mark.parametrize("bend", [0, 0.1])
def test_single_precision_moves_no_sheet_by_much_of_its_width(width, bend):
    rng = RNG(0)
    u, ones = rng.random((2000, 5)), np.ones(2000)
    u[:, 0] = 0.3 * u[:, 1] + bend * u[:, 2] * u[:, 3] + width * rng.normal(size=2000)
    shapes = (least_squares(Split(Points(u), 0), ones, ones, ones, may) for may in (False, True))
    exact, quick = (heights(Sheet(0, GaussianMixture.uniform(4), *each), u)[0] for each in shapes)
    assert np.std(quick - exact) < 0.03 * np.std(exact)


@pytest.mark.parametrize("ndim", [2, 3, 6])
def test_a_step_is_one_of_weighted_least_squares(ndim):
    rng = RNG(ndim)
    u, (weights, old, slopes) = rng.random((300, ndim)), rng.uniform(0.5, 2, (3, 300))
    centre, spread, quadric, higher = least_squares(
        Split(Points(u), 0), weights, old, slopes, may_round=False
    )
    robust = weights / (1 + old**2) / (weights / (1 + old**2)).sum()
    np.testing.assert_allclose([centre, spread**2], [robust @ u, robust @ (u - centre) ** 2])
    x = np.column_stack([np.ones(300), (u - centre) / spread])
    i, j = (each[1:] for each in np.triu_indices(ndim + 1))
    terms, means = (
        np.hstack([x[:, i] * x[:, j], x[:, 2:] ** 3, x[:, 2:] ** 4]),
        weights / slopes @ x,
    )
    pull = np.append((i == 1) * means[j] + (j == 1) * means[i], np.zeros(higher.size))
    found = np.linalg.solve(np.cov(terms.T, aweights=robust, bias=True), pull)
    np.testing.assert_allclose(np.append(quadric[i, j], higher), found, 1e-6)
    assert quadric[0, 0] == pytest.approx(-robust @ terms @ found)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 9)), min_size=1))
def test_the_median_has_half_the_weight_below_it(pairs):
    values, weights = np.transpose(pairs)
    expected = np.sort(values.repeat(weights))[(weights.sum() - 1) // 2]
    assert _sheet_fit.median(values, weights) == expected


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 40)))
def test_merging_keeps_heavy_rows_and_the_running_weight(counts):
    weights = np.array(counts) / 16
    rows, raised = _sheet_fit.merged(weights, 1)
    due = np.floor(0.5 + np.minimum(weights, 1).cumsum())
    np.testing.assert_array_equal(rows, np.flatnonzero(np.diff(due, prepend=0)))
    np.testing.assert_array_equal(raised, np.maximum(weights[rows], 1))
    assert set(np.flatnonzero(weights >= 1)) <= set(rows)
    assert abs(raised.sum() - weights.sum()) <= 0.5


def test_membership_is_a_share_of_the_mixture():
    own, rest = np.array([-np.inf, -800, -3, 0, 3, 800]), RNG(0).normal(size=6)
    log_chances, gain = _sheet_fit.membership(
        own, sheet_fit.Target(None, np.full(6, 1 / 6), rest), 0.3
    )
    mixed = np.logaddexp(np.log(0.3) + own, np.log(0.7) + rest)
    np.testing.assert_allclose(log_chances, np.log(0.3) + own - mixed, atol=1e-12)
    assert gain == pytest.approx(np.mean(mixed - rest))


def test_the_small_kernels_take_any_values_and_no_wrong_shapes():
    x = np.array([-np.inf, -800, -3, 0, 3, 800, np.inf, np.nan])
    assert np.isnan([_sheet_fit.median(x[-1:], [1]), _sheet_fit.median([], [])]).all()
    for least in x:
        assert set(_sheet_fit.merged(x, least)[0]) <= set(range(len(x)))
    table = x.reshape(2, 4)
    split, sheet = Split(Points(table), 2), random_proposals.sheet(RNG(0), 3)
    for n in 0, 2:
        with pytest.raises(np.linalg.LinAlgError):
            least_squares(split[np.arange(n)], x[:n], x[:n], x[:n])
    for kernel, *given_to_it in [
        (Split, Points(table), 4),
        (sheet.log_density, Points(table)),
        (_sheet.log_split, sheet, split),
        (_sheet_fit.base_moments, split, x),
        (_sheet.lines, sheet, table),
        (_crossings.quantiles, table, x[:2]),
        (_sheet.heights, sheet, split),
        (_sheet_fit.membership, x, sheet_fit.Target(None, x, x[1:]), 0.3),
        (_sheet_fit.median, x, x[1:]),
        (least_squares, split, x, x, x),
    ]:
        with pytest.raises(ValueError, match="do not agree"):
            kernel(*given_to_it)


def fitted(u, axis, least_gain=-np.inf):
    target = sheet_fit.Target(Points(u), np.full(len(u), 1 / len(u)), np.zeros(len(u)))
    start = sheet_fit.upright(GaussianMixture.uniform(u.shape[1]), u[0], target)[axis]
    found = sheet_fit.improved(start, target, 16, least_gain)
    return found and found.sheet, target


def test_a_fit_finds_a_thin_sheet_among_strays_and_gives_it_an_even_width():
    rng = RNG(0)
    u = rng.random((3000, 4))
    on = 0.4 + 0.05 * (u[:, 0] ** 3 - u[:, 1] * u[:, 3]) + 1e-4 * rng.standard_cauchy(3000)
    u[:2000, 2] = on[:2000].clip(0.01, 0.99)
    sheet, _ = fitted(u, 2, least_gain=0.2)
    widths = 1 / abs(heights(sheet, u[:2000])[1])
    assert 0.5e-4 < widths.min() <= widths.max() < 2e-4


def test_even_points_gain_nothing_and_few_or_equal_ones_give_no_sheet():
    u = RNG(0).random((3000, 3))
    assert sheet_fit.gain(*fitted(u, 0)) < 0.01
    assert fitted(u, 0, least_gain=0.05)[0] is None
    assert fitted(u[:20], 0)[0] is None
    assert fitted(np.full_like(u, 0.5), 0)[0] is None

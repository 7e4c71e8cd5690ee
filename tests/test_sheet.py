"""The sheet's kernels against NumPy, and its fit."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st

from fiestas._proposals import _sheet, _sheet_fit, sheet_fit
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points

RNG = np.random.default_rng


def poles(line):
    roots = np.roots([line[2], line[1], line[0] - 1j])
    return roots.real, abs(roots.imag)


def below(t, centres, widths):
    """The mass of each Cauchy profile from 0 to t, times pi."""
    return np.arctan((t - centres) / widths) + np.arctan(centres / widths)


def heights(sheet, u):
    return sheet.heights(u[:, sheet.axis], np.delete(u, sheet.axis, axis=1))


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
    masses, t, lines = below(1, centres, widths), rng.random(8), np.tile(line, (8, 1))
    density = (widths / ((t[:, None] - centres) ** 2 + widths**2)).sum(axis=1) / masses.sum()
    np.testing.assert_allclose(_sheet.log_profile(lines, t), np.log(density), atol=1e-9)
    draws = _sheet.quantiles(np.tile(line, (1000, 1)), (np.arange(1000) + 0.5) / 1000)
    shares = below(t[:, None], centres, widths).sum(axis=1) / masses.sum()
    np.testing.assert_allclose((draws < t[:, None]).mean(axis=1), shares, atol=0.002)


@pytest.mark.parametrize("line", [[0, 0, 0], [5, 0, 0], [1e200, 1e200, 1e200], [np.nan, 1, np.inf]])
def test_a_line_that_meets_no_sheet_is_uniform(line):
    lines, t = np.array([line] * 3, dtype=float), np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(_sheet.log_profile(lines, t), 0, atol=1e-9)
    assert ((_sheet.quantiles(lines, t) >= 0) & (_sheet.quantiles(lines, t) <= 1)).all()


@pytest.mark.parametrize("ndim", [2, 3, 6])
def test_a_step_is_one_of_weighted_least_squares(ndim):
    rng = RNG(ndim)
    u, (weights, old, slopes) = rng.random((300, ndim)), rng.uniform(0.5, 2, (3, 300))
    centre, spread, quadric, higher = _sheet_fit.least_squares(
        u[:, 0], u[:, 1:], weights, old, slopes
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
    table = x.reshape(2, 4)
    np.testing.assert_array_equal(_sheet.dropped(table, 2), table[:, [0, 1, 3]])
    for kernel, *given_to_it in [
        (_sheet.dropped, table, 4),
        (_sheet.lines, random_proposals.sheet(RNG(0), 3), table),
        (_sheet.quantiles, table, x[:2]),
        (_sheet.heights, table, x[:2]),
        (_sheet_fit.membership, x, sheet_fit.Target(None, x, x[1:]), 0.3),
        (_sheet_fit.median, x, x[1:]),
        (_sheet_fit.least_squares, x, table, x, x, x),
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

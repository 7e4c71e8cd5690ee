"""The sheet's kernels against NumPy, and its fit."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st

from fiestas._proposals import _sheet, sheet_fit
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points

RNG = np.random.default_rng


def poles(line):
    roots = np.roots([line[2], line[1], line[0] - 1j])
    return roots.real, abs(roots.imag)


def below(t, centres, widths):
    """The mass of each Cauchy profile from 0 to t, times pi."""
    return np.arctan((t - centres) / widths) + np.arctan(centres / widths)


@pytest.mark.parametrize("ndim", [2, 3, 7])
def test_heights_are_the_polynomial(ndim):
    rng = RNG(ndim)
    sheet, u = random_proposals.sheet(rng, ndim), rng.random((20, ndim))

    def polynomial(u):
        first = np.column_stack([u[:, sheet.axis], np.delete(u, sheet.axis, axis=1)])
        x = np.column_stack([np.ones(len(u)), (first - sheet.centre) / sheet.spread])
        higher = x[:, 2:] ** 3 @ sheet.higher[0] + x[:, 2:] ** 4 @ sheet.higher[1]
        return np.einsum("ni,ij,nj->n", x, sheet.quadric, x) + higher

    step = np.eye(ndim)[sheet.axis] / 2
    expected = polynomial(u), polynomial(u + step) - polynomial(u - step)
    np.testing.assert_allclose(sheet.heights(u), expected)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.booleans())
def test_the_profile_and_its_draws_are_cauchy_about_each_crossing(seed, straight):
    rng = RNG(seed)
    line = rng.normal(size=3) * 10 ** rng.uniform(-1, 3) * [1, 1, not straight]
    centres, widths = poles(line)
    masses, t, lines = below(1, centres, widths), rng.random(8), np.tile(line, (8, 1))
    density = (widths / ((t[:, None] - centres) ** 2 + widths**2)).sum(axis=1) / masses.sum()
    np.testing.assert_allclose(_sheet.log_profile(lines, t), np.log(density), atol=1e-6)
    draws = _sheet.quantiles(np.tile(line, (1000, 1)), (np.arange(1000) + 0.5) / 1000)
    shares = below(t[:, None], centres, widths).sum(axis=1) / masses.sum()
    np.testing.assert_allclose((draws < t[:, None]).mean(axis=1), shares, atol=0.002)


@pytest.mark.parametrize("line", [[0, 0, 0], [5, 0, 0], [1e200, 1e200, 1e200], [np.nan, 1, np.inf]])
def test_a_line_that_meets_no_sheet_is_uniform(line):
    lines, t = np.array([line] * 3, dtype=float), np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(_sheet.log_profile(lines, t), 0, atol=1e-9)
    assert ((_sheet.quantiles(lines, t) >= 0) & (_sheet.quantiles(lines, t) <= 1)).all()


def fitted(u, axis):
    target = sheet_fit.Target(Points(u), np.full(len(u), 1 / len(u)), np.zeros(len(u)))
    start = sheet_fit.upright(GaussianMixture.uniform(u.shape[1]), u[0], target)[axis]
    return sheet_fit.improved(start, target, 16), target


def test_a_fit_finds_a_thin_sheet_among_strays_and_gives_it_an_even_width():
    rng = RNG(0)
    u = rng.random((3000, 4))
    on = 0.4 + 0.05 * (u[:, 0] ** 3 - u[:, 1] * u[:, 3]) + 1e-4 * rng.standard_cauchy(3000)
    u[:2000, 2] = on[:2000].clip(0.01, 0.99)
    sheet, _ = fitted(u, 2)
    widths = 1 / abs(sheet.heights(u[:2000])[1])
    assert 0.5e-4 < widths.min() <= widths.max() < 2e-4


def test_even_points_gain_nothing_and_few_or_equal_ones_give_no_sheet():
    u = RNG(0).random((3000, 3))
    assert sheet_fit.gain(*fitted(u, 0)) < 0.01
    assert fitted(u[:20], 0)[0] is None
    assert fitted(np.full_like(u, 0.5), 0)[0] is None

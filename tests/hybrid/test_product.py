"""The first map of a product. Each test that draws fails for under one seed in a thousand."""

import numpy as np
import pytest
from stages import drive, findings, fit_to, iterate, normal, patch, peak, seen, summed

import fiestas
from fiestas._interpolation import train
from fiestas._interpolation.marginals import Marginals
from fiestas._methods.hybrid import _product, adaptation, product, rank_one, schedule, settings
from fiestas._proposals.vegas_map import VegasMap
from fiestas._record import replace

CENTRE, SD = np.array([0.3, 0.6, 0.45]), np.array([0.02, 0.05, 0.004])
BELL, FIT = normal(CENTRE, SD, 3.0), fit_to(patch(CENTRE, SD))


def profiled(log_f, fit=FIT, allowance=1000, asked=None, **changes):
    top = replace(peak(CENTRE, SD), log_f=log_f(CENTRE[None]))
    found = findings(log_f, 3, **{"peaks": top, **changes})
    return drive(product.profiled(found, fit, allowance, np.random.default_rng(0)), log_f, asked)


def scaled(u):
    return (u - CENTRE) / SD


def cusp(u):
    return -np.abs(scaled(u)).sum(axis=1)


def heavy_tails(u):
    return -np.log1p(scaled(u) ** 2).sum(axis=1)


def cut(u):
    return np.where(scaled(u)[:, 0] < 0.6, BELL(u), -np.inf)


@pytest.mark.parametrize(
    ("log_f", "least"), [(BELL, 0.9), (cusp, 0.9), (heavy_tails, 0.9), (cut, 0.8)]
)
def test_one_batch_gives_a_product_an_efficient_map_and_its_mass(log_f, least):
    asked = []
    fit = profiled(log_f, asked=asked)
    iteration = iterate(log_f, fit.proposal)
    assert fit.lone_map and len(asked) == 1 and len(asked[0]) < 150
    assert iteration.efficiency > least
    assert fit.log_mass == pytest.approx(iteration.log_mass, abs=0.2)


@pytest.mark.parametrize(
    "log_f",
    [
        lambda u: -3 * np.log1p((scaled(u) ** 2).sum(axis=1)),
        lambda u: BELL(u) + 1e-6 * (scaled(u)[:, 0] * scaled(u)[:, 1]) ** 2,
        summed(BELL, normal(CENTRE + 2.5 * SD, SD, 0.01)),
        lambda u: np.logaddexp(BELL(u), -10),
    ],
    ids=["round", "slightly coupled", "shoulder", "floor"],
)
def test_what_is_only_nearly_a_product_keeps_its_gaussians(log_f):
    assert profiled(log_f) is FIT


def test_a_point_of_the_search_that_the_map_would_miss_forbids_it():
    far = np.array([0.9, 0.1, 0.9])
    log_f = summed(BELL, normal(far, 1e-4))
    assert profiled(log_f).lone_map
    assert profiled(log_f, archive=seen(log_f, far)) is FIT


def test_nothing_is_spent_on_two_peaks_a_tilted_one_or_a_small_allowance():
    asked, two = [], replace(FIT, n_peaks=2)
    tilted = replace(peak(CENTRE, SD), cov=((np.eye(3) + 0.1) * np.outer(SD, SD))[None])
    assert profiled(BELL, two, asked=asked) is two
    assert profiled(BELL, asked=asked, peaks=tilted) is FIT
    assert profiled(BELL, allowance=50, asked=asked) is FIT
    assert asked == []


def test_the_map_stays_until_the_points_can_give_a_better_one():
    fit, archive = profiled(BELL), seen(BELL, CENTRE)
    for size, stays in ((32, True), (4096, False)):
        noted = adaptation.noted(fit, iterate(BELL, fit.proposal, size=size))
        new = adaptation.refit(noted, archive, np.random.default_rng(0), 1)
        assert (new.lone_map is fit.lone_map) == stays


def test_the_iterations_on_which_such_a_run_may_end_have_more_replicates():
    start = schedule.start(3, 64, None)
    assert schedule.shape(start, FIT, 10**6)[0] == settings.REPLICATES
    assert schedule.shape(start, profiled(BELL), 10**6)[0] == settings.EARLY_MAP_REPLICATES


def test_a_run_on_a_product_needs_two_iterations():
    result = fiestas.integrate(lambda u: np.exp(cusp(u)), [0] * 3, [1] * 3, rng=0, progress=False)
    exact = np.prod(SD * (2 - np.exp(-CENTRE / SD) - np.exp((CENTRE - 1) / SD)))
    assert result.converged and abs(result.estimate - exact) < 4.5 * result.error
    assert sum(step.phase in ("adapt", "sample") for step in result.steps) == 2


def test_widths_and_tilt_against_numpy():
    cov = np.cov(np.random.default_rng(0).normal(size=(4, 9)))
    widths, tilt = _product.widths_and_tilt(cov)
    np.testing.assert_allclose(widths, np.diag(cov) ** 0.5)
    assert tilt == pytest.approx(np.linalg.norm(np.tril(cov / np.outer(widths, widths), -1)))


def test_ladders_and_their_points_against_numpy():
    knots = _product.ladders(CENTRE, SD)
    low, high = np.arcsinh(-CENTRE / SD), np.arcsinh((1 - CENTRE) / SD)
    count = int((high - low).max() / settings.PROFILE_STEP) + 2
    expected = (CENTRE + SD * np.sinh(np.linspace(low, high, count))).T
    np.testing.assert_allclose(knots, expected, atol=1e-13)
    places = knots.copy()
    places[:, [0, -1]] += (knots[:, [1, -2]] - knots[:, [0, -1]]) / 8
    on_axes = np.where(np.eye(3, dtype=bool)[:, None], places[..., None], CENTRE)
    np.testing.assert_array_equal(_product.on_axes(CENTRE, knots), on_axes.reshape(-1, 3))
    u, picks = _product.off_axes(CENTRE, SD, knots, 200, np.random.default_rng(0))
    np.testing.assert_array_equal(u, places[range(3), picks.reshape(-1, 3)])
    (near, far), distances = settings.CHECK_REACH, np.abs(scaled(u))
    assert distances[:10].max() < 1.2 * near and far / 2 < distances.max() < far


def test_misfit_against_numpy():
    rng = np.random.default_rng(0)
    profiles, picks = -rng.exponential(50, (3, 7)), rng.integers(7, size=(40, 3))
    profiles[0, 0] = -np.inf
    sums = profiles[range(3), picks].sum(axis=1)
    heights = np.where(sums < -200, -np.inf, sums + rng.normal(size=40))
    expected = np.abs(np.maximum(sums, -200) - np.maximum(heights, -200)).max()
    assert _product.misfit(profiles, picks, heights) == pytest.approx(expected)


def test_histograms_against_numpy():
    rng = np.random.default_rng(0)
    knots = np.sort(np.column_stack([[0, 0], rng.random((2, 5)), [1, 1]]))
    profiles = rng.normal(size=(2, 7))
    profiles[0, 5:], profiles[1, 2] = -np.inf, -30
    edges, masses, log_volume = _product.histograms(knots, profiles)
    np.testing.assert_allclose(edges, [np.interp(np.arange(25) / 4, range(7), k) for k in knots])
    left, right = np.maximum(profiles[:, :-1], -200), np.maximum(profiles[:, 1:], -200)
    heights = left[..., None] + (right - left)[..., None] * (np.arange(4) + 0.5) / 4
    cliffs = np.abs(right - left) > settings.CLIFF
    heights[cliffs] = np.maximum(left, right)[cliffs, None]
    expected = np.exp(heights).reshape(2, -1) * np.diff(edges)
    np.testing.assert_allclose(masses, expected / expected.sum(axis=1)[:, None] + 0.01 / 48)
    assert log_volume == pytest.approx(np.log(expected.sum(axis=1)).sum())


@pytest.mark.parametrize("width", [0.0, np.nan, np.inf, -1.0, 1e-300])
def test_the_kernels_survive_any_width_and_refuse_wrong_shapes(width):
    widths = np.full(3, width)
    knots = _product.ladders(CENTRE, widths)
    u, picks = _product.off_axes(CENTRE, widths, knots, 5, np.random.default_rng(0))
    assert u.shape == (5, 3) and _product.histograms(knots, knots)[0].shape[0] == 3
    with pytest.raises(ValueError, match="shapes"):
        _product.on_axes(CENTRE[:2], knots)
    with pytest.raises(ValueError, match="shapes"):
        _product.misfit(knots, picks, np.zeros(4))


def test_one_line_on_each_axis_interpolates_a_product_and_all_share_their_batches():
    def f(u):
        return -np.exp(heavy_tails(u))[:, None]

    rng, asked = np.random.default_rng(0), []
    start = train.blank(3, None, rng)
    marginals = Marginals(VegasMap.uniform(3), start.panels)
    goal = train.Goal(marginals, CENTRE + SD * rng.normal(size=(4, 3)), 1e-9, 2000)
    new = drive(rank_one.sweep(start, goal, rng), f, asked)
    exact = -np.prod(SD * (np.arctan(CENTRE / SD) + np.arctan((1 - CENTRE) / SD)))
    u = CENTRE + SD * rng.normal(size=(100, 3))
    np.testing.assert_allclose(new(u), f(u), rtol=1e-5)
    assert new.integral == pytest.approx(exact, rel=1e-7) and new.rank == 1
    one_by_one = []
    drive(train.sweep(start, goal, rng), f, one_by_one)
    assert len(asked) < len(one_by_one) and sum(map(len, asked)) < sum(map(len, one_by_one))
    # An ordinary sweep can go on from it.
    assert drive(train.sweep(new, goal, rng), f).integral == pytest.approx(exact, rel=1e-7)


def test_new_mass_ends_the_belief_in_a_product():
    fit, archive = profiled(BELL), seen(BELL, CENTRE)
    assert fit.is_product
    assert not adaptation.with_patches(fit, [patch([0.8] * 3, 0.01)], 1, archive, 1).is_product

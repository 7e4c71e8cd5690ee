"""The kernels of the search, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from stages import peak

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search import (
    _clouds,
    _flanks,
    _generation,
    _limits,
    _newton,
    _paths,
    _probes,
    _rows,
    _trend,
    _turns,
)
from fiestas._proposals.points import clipped


def cases(test):
    """For many generators and dimensions."""
    rngs = st.integers(0, 999).map(np.random.default_rng)
    quick = hypothesis_settings(max_examples=30, deadline=None, derandomize=True, database=None)
    return quick(given(rng=rngs, ndim=st.sampled_from([1, 2, 3, 5, 8, 19]))(test))


def barrier(u):
    return np.log(u * (1 - u)).sum(axis=-1)


def points(rng, n, ndim):
    return Evaluations(rng.uniform(0.01, 0.99, (n, ndim)), rng.normal(0, 5, n))


def some_peaks(rng, n, ndim):
    at, roots = points(rng, n, ndim), rng.normal(0, 0.2 / ndim**0.5, (n, ndim, ndim + 3))
    return Peaks(at.u, at.log_f, roots @ roots.swapaxes(1, 2))


def squares(peaks, at):
    gaps = at.u - peaks.u[:, None]
    return np.einsum("knd,kde,kne->kn", gaps, np.linalg.inv(peaks.cov), gaps)


@cases
def test_a_newton_step_is_that_of_the_quadratic_with_its_curvatures_turned_down(rng, ndim):
    u, axes = rng.uniform(0.1, 0.9, ndim), rng.normal(0, 0.05, (ndim, ndim)) + np.eye(ndim) / 2
    gradient, root = rng.normal(0, 9, ndim), rng.normal(0, 9, (ndim, ndim))
    hessian = root + root.T if rng.random() < 0.5 else root @ root.T
    probes, steps = _newton.stencil(u, axes, 0.2)
    excess = (0.4 * abs(axes) / np.minimum(u, 1 - u)).max(axis=1, keepdims=True)
    assert_allclose(steps, 0.2 * axes / np.maximum(excess, 1))
    values = 3 + (probes - u) @ gradient - ((probes - u) @ hessian * (probes - u)).sum(axis=1) / 2
    step, new, promise = _newton.newton_step(u, 3, steps, values)
    sizes, directions = np.linalg.eigh(steps @ hessian @ steps.T)
    bend = directions * abs(sizes) @ directions.T + steps * (u**-2 + (1 - u) ** -2) @ steps.T
    cov, slope = steps.T @ np.linalg.solve(bend, steps), gradient + 1 / u - 1 / (1 - u)
    assert_allclose(step, cov @ slope, atol=1e-8)
    assert_allclose(_probes.covariance(new)[0], cov, atol=1e-8)
    assert promise == pytest.approx(slope @ cov @ slope / 2)
    assert _newton.log_volume(new) == pytest.approx(np.linalg.slogdet(new)[1])


@cases
def test_the_least_width_is_found_beside_far_greater_ones(rng, ndim):
    turn = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0]
    axes = turn * np.geomspace(1e-11, 0.1, ndim) @ turn.T
    assert _newton.least_width(axes) == pytest.approx(1e-11, rel=1e-3, abs=0)
    assert _newton.least_width(0 * axes) == 0


@cases
def test_the_line_and_its_best_point(rng, ndim):
    u, step = rng.uniform(0.01, 0.99, ndim), rng.normal(0, 0.2, ndim)
    room = settings.TO_FACE * np.where(step > 0, 1 - u, u)
    strides = np.outer(settings.STRIDES, step / max((abs(step) / room).max(), 1))
    line, values = _probes.line(u, step), rng.normal(size=len(strides))
    assert_allclose(line, u + np.clip(strides, -room, room))
    gains = values - 2 + barrier(line) - barrier(u)
    best, gain = _probes.best(u, 2, line, values)
    assert (best.log_f[0], gain) == (values[gains.argmax()], pytest.approx(gains.max()))


def test_the_barrier_does_not_underflow_in_a_corner():
    corner, centre = clipped(np.zeros((1, 100))), np.full(100, 0.5)
    assert_allclose(_probes.gains(centre, 0, corner, [0]), barrier(corner) - barrier(centre))


@cases
def test_axes_stretch_to_the_fall_along_them(rng, ndim):
    axes, sides = rng.normal(size=(ndim, ndim)), -rng.exponential(2, (2, ndim))
    reach, most = settings.WIDTH_PROBE, settings.AXES_TOLERANCE
    assert_allclose(
        _probes.compass(np.full(ndim, 0.5), axes / 99), 0.5 + reach * np.vstack([axes, -axes]) / 99
    )
    ups = sides > -1
    assert_allclose(_probes.uphill(axes, sides + 1), reach * (1.0 * ups[0] - ups[1]) @ axes)
    for on_top, fall in ((True, -sides.max(axis=0)), (False, -sides.mean(axis=0))):
        widths = np.clip(2 * fall / reach**2, most**-2 if on_top else 1, most**2) ** -0.5
        new = _probes.stretched(axes, sides, on_top)
        assert (new is None) == (abs(np.log2(widths)).max() < 0.5)
        if new is not None:
            assert_allclose(new, axes * widths[:, None])
            assert _probes.agree(axes, new, 2) == (abs(np.log2(widths)).max() < 1)


@cases
def test_rows_are_chosen_and_ranked(rng, ndim):
    n = 9 * (ndim - 1)
    values, mask = rng.integers(-5, 5, n) * rng.choice([-1.0, 1.0], n), rng.random(n) < 0.5
    among, pool = np.flatnonzero(rng.random(n) < 0.7), rng.integers(0, 9, rng.integers(40)) * 1.0
    assert_array_equal(_rows.over(values, 1, among), among[values[among] > 1])
    assert_array_equal(_rows.under(values, 1), np.flatnonzero(values < 1))
    assert_array_equal(_rows.unmarked(mask, among), among[~mask[among]])
    assert_array_equal(_rows.others(among, n), np.setdiff1d(np.arange(n), among))
    rankings = [_rows.highest(values, 7, among), _rows.lowest(values, 12)]
    assert_array_equal(rankings[0], among[np.argsort(-values[among], kind="stable")[:7]])
    assert_array_equal(rankings[1], np.argsort(values, kind="stable")[:12])
    turns = [each[i] for i in range(12) for each in rankings if i < len(each)]
    assert _rows.in_turn(rankings, n).tolist() == list(dict.fromkeys(turns))
    for least in (1, 2):
        counts = (values[:, None] == pool).sum(axis=1)
        assert_array_equal(_rows.occur(values, pool, least), counts >= least)
        assert_array_equal(_rows.occur(values[:1], pool, least), counts[:1] >= least)
    starts = mask[among] | np.isin(among, [1, 2])
    chosen, closed = _rows.sorted_out(among, mask[among], np.array([1, 2]), 3)
    assert_array_equal(chosen, among[starts][:3])
    assert_array_equal(closed, np.union1d(among[~starts], chosen))


@cases
def test_places_on_the_flanks(rng, ndim):
    peaks, at = some_peaks(rng, 6, ndim), points(rng, 40, ndim)
    far, reach = squares(peaks, at), ndim + settings.BULK_MARGIN
    falls = peaks.log_f[:, None] - at.log_f
    nearest, descent = _flanks.flanks(peaks, at)
    assert_array_equal(nearest, (falls - far / 2).argmax(axis=0))
    assert_allclose(descent, ((falls + reach) / (far / 2 + reach))[nearest, np.arange(40)])
    on_top = (far < reach) & (falls > -1) & (falls < reach + 1)
    assert_array_equal(_flanks.are_on_top(at, peaks, 1), on_top.any(axis=0))
    assert_array_equal(_flanks.are_level(at, peaks, 1), (abs(falls) < 1).any(axis=0))
    apart, volumes, kept = squares(peaks, peaks), np.linalg.det(peaks.cov), []
    nested = (apart < 2 * reach) & (volumes[:, None] > volumes)
    assert_array_equal(_flanks.are_nested(peaks), nested.any(axis=0))
    for i in range(6):
        kept += [] if (apart[kept, i] < reach).any() else [i]
    assert _flanks.uncovered(peaks).tolist() == kept


@cases
def test_valleys_on_the_way(rng, ndim):
    at, tops = points(rng, 20, ndim), points(rng, 20, ndim)
    shares = np.array([0, *settings.VALLEY_PROBES, 1])[:, None]
    path, probes = at.u[:, None] + shares * (tops.u - at.u)[:, None], _paths.towards(at, tops)
    assert_allclose(probes, path[:, 1:-1].reshape(-1, ndim))
    values = np.where(rng.random(len(probes)) < 0.05, -np.inf, rng.normal(size=len(probes)))
    heights = np.column_stack([at.log_f, values.reshape(20, -1), tops.log_f]) + barrier(path)
    parted = (heights < np.maximum.accumulate(heights, axis=1) - 5).any(axis=1)
    assert_array_equal(_paths.have_valleys(at, probes, values, tops, 5), parted)
    assert_allclose(_paths.rises(at, probes, values), heights[:, 1:-1] - heights[:, :1], atol=1e-9)


@cases
def test_steepest_ascent_in_the_metric_of_a_peak(rng, ndim):
    top, at, slope = some_peaks(rng, 1, ndim), points(rng, 4, ndim), rng.normal(size=(4, ndim))
    axes, u = _paths.metric(at, top), at.u[:, None]
    assert_allclose(axes.swapaxes(1, 2) @ axes, top.cov * squares(top, at)[0, :, None, None])
    nudged = clipped((u + settings.APPROACH_STENCIL * axes).reshape(-1, ndim))
    assert_allclose(_paths.nudged(at, axes), nudged)
    unit = slope / np.linalg.norm(slope, axis=1, keepdims=True)
    steps = np.array(_paths.STRIDES)[:, None] * (unit[:, None] @ axes)
    line = u + np.clip(steps, -settings.TO_FACE * u, settings.TO_FACE * (1 - u))
    assert_allclose(_paths.steepest(at, axes, slope), line.reshape(-1, ndim))
    best, gains = _paths.best_probes(nudged, slope.ravel(), slope)
    assert_array_equal([best.log_f, gains], [slope.max(axis=1)] * 2)


@cases
def test_crossings(rng, ndim):
    at, tops, rises = points(rng, 4, ndim), points(rng, 4, ndim), rng.normal(size=(4, ndim))
    one_each = np.where(np.eye(ndim, dtype=bool), tops.u[:, None], at.u[:, None])
    assert_array_equal(_paths.crossings(at, tops.u), one_each.reshape(-1, ndim))
    assert_array_equal(_paths.crossed(at, tops.u, rises), np.where(rises > 0, tops.u, at.u))
    higher = np.where((tops.log_f > at.log_f)[:, None], tops.u, at.u)
    assert_array_equal(_paths.higher(at, tops.u, tops.log_f).u, higher)


@cases
def test_the_trend_is_that_of_least_squares_even_with_an_idle_axis(rng, ndim):
    at, (i, j) = points(rng, 50 + 30 * ndim, ndim), np.triu_indices(ndim + 1)
    at.u[:, 0] = 0.5 if rng.random() < 0.3 else at.u[:, 0]
    x = np.column_stack([np.ones(len(at)), at.u - 0.5])
    terms = x[:, i] * x[:, j] / (np.maximum(3 - at.log_f, 0) + 4)[:, None]
    fitted = terms @ np.linalg.lstsq(terms, np.ones(len(at)), rcond=None)[0]
    assert_allclose(_trend.over_trend(at, 3, 4), fitted, atol=1e-8)


@cases
def test_a_line_is_merged_and_halved(rng, ndim):
    old, new = np.sort(rng.random(3 * ndim)), rng.random(9)
    at, values = _turns.merged(old, np.sin(40 * old), new, np.sin(40 * new))
    assert_array_equal(at, np.sort(np.append(old, new)))
    assert_allclose(values, np.sin(40 * at))
    turns = _turns.turning_points(values, 0.1)
    runs = np.diff(turns)
    short = turns[0] + np.flatnonzero(np.repeat(runs < settings.RESOLVED_RUN, runs))
    for everywhere, gaps in ((False, short), (True, np.arange(len(at) - 1))):
        wide = gaps[np.diff(at)[gaps] > 1 / settings.LONGEST]
        shares = (_turns.halving(at, turns, everywhere, rng) - at[wide]) / np.diff(at)[wide]
        assert (abs(shares - 0.5) <= 0.25).all()


@cases
def test_points_opposite_to_where_a_gaussian_meets_a_face(rng, ndim):
    peaks = some_peaks(rng, 3, ndim)
    variances, gaps = np.diagonal(peaks.cov, axis1=1, axis2=2), np.stack([-peaks.u, 1 - peaks.u])
    side, k, axis = np.nonzero(gaps**2 / variances < 2 * settings.NEGLIGIBLE)
    u = peaks.u[k] + peaks.cov[k, axis] * (gaps[side, k, axis] / variances[k, axis])[:, None]
    u[np.arange(len(u)), axis] = 1 - side
    inset = settings.STENCIL * np.diagonal(np.linalg.cholesky(peaks.cov), axis1=1, axis2=2)[k]
    found, least = _limits.opposite(peaks)
    assert_allclose(found, np.clip(u, inset, 1 - inset))
    assert_allclose(least, peaks.log_f[k] - settings.NEGLIGIBLE)


@cases
def test_a_generation_of_annealing(rng, ndim):
    mean, axes = rng.normal(0, 0.5, ndim), rng.normal(0, 0.05, (ndim, ndim)) + np.eye(ndim) / 2
    half, u, log_volumes = _generation.drawn(mean, axes, 4 * ndim, rng)
    normals, weights = np.vstack([half, -half]), rng.dirichlet(np.ones(8 * ndim))
    z, excess = mean + normals @ axes, weights - weights.mean()
    assert_allclose(u, stats.norm.cdf(z))
    assert_allclose(log_volumes, (normals**2 - z**2).sum(axis=1) / 2 + np.linalg.slogdet(axes)[1])
    assert _generation.upper_quantile(weights, 0.3) == pytest.approx(np.quantile(weights, 0.7))
    changes, directions = np.linalg.eigh(normals.T * excess @ normals)
    rate = min(settings.SHAPE_RATE / (excess @ excess * ndim**2), 1)
    sizes = np.exp((changes.mean() + rate * (changes - changes.mean())) / 2)
    new_mean, new_axes = _generation.moved(mean, axes, half, weights)
    assert_allclose(new_mean, weights @ z, atol=1e-12)
    assert_allclose(new_axes, directions * sizes @ directions.T @ axes, atol=1e-12)


def test_clouds_follow_their_laws():
    """It fails for one seed in a thousand."""
    rng, n, top = np.random.default_rng(0), 4000, peak([0.5] * 3, 1e-4)
    lots, normals = rng.random(n), rng.normal(size=n)
    laws = [
        (_clouds.about_peaks(n, top, rng), 2e-4 * 1250**lots * normals),
        (_clouds.within_peaks(n, top, rng), rng.uniform(*settings.WITHIN, n) * normals / 3e8**0.5),
        (_clouds.around(n, top.u, rng), settings.FINEST_SCALE**lots * normals / 4),
        (
            _clouds.near_faces(n, 3, rng),
            1 / (1 + 2 ** (50 * lots**2 * rng.uniform(-1, 1, n))) - 0.5,
        ),
    ]
    for u, offsets in laws:
        sizes = np.log(abs(u[:, 1] - 0.5)), np.log(np.minimum(abs(offsets), abs(1 - abs(offsets))))
        assert stats.ks_2samp(*sizes).pvalue > 2e-4
    assert stats.ks_2samp(_clouds.ranks(n, 50, rng), (51**lots**2).astype(int) - 1).pvalue > 2e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 0.0])
def test_kernels_survive_any_value_and_refuse_wrong_shapes(bad):
    u, axes, at = np.full(2, bad), np.full((2, 2), bad), Evaluations(np.eye(2), np.full(2, bad))
    _newton.newton_step(u, bad, axes, np.full(5, bad))
    _newton.least_width(axes)
    _trend.over_trend(at, bad, bad)
    _generation.moved(u, axes, axes, np.full(4, bad))
    _turns.merged(u, u, u, u)
    assert _rows.occur(u, u).all() == (not np.isnan(bad))
    with pytest.raises(ValueError, match="shapes"):
        _newton.newton_step(u, 0, axes, u)
    with pytest.raises(IndexError):
        _rows.over(u, 0, np.array([2]))

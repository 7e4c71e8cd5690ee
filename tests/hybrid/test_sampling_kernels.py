"""The kernels of sampling, the estimator and the fringe, against NumPy."""

import numpy as np
import pytest
import random_proposals
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from fiestas import _weights
from fiestas._methods.hybrid import _columns, _fringe, _tally
from fiestas._methods.hybrid.budget import Budget
from fiestas._proposals.gaussian_mixture import principal_axes
from fiestas._proposals.points import Points

quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)
sizes = given(seed=st.integers(0, 999), n=st.integers(0, 700), k=st.integers(1, 5))


@quick
@sizes
def test_the_highest_rows_are_those_of_a_stable_sort(seed, n, k):
    rng = np.random.default_rng(seed)
    values, among = rng.choice([-np.inf, np.nan, *range(40)], n), rng.random(n) < 0.8
    rows = np.flatnonzero((values > -np.inf) & among)
    wanted = rows[np.argsort(-values[rows], kind="stable")]
    for count in (0, k, 100 * k):
        assert_array_equal(_columns.highest(values, count, among), wanted[:count])
    rows = np.flatnonzero(values > -np.inf)
    assert_array_equal(
        _columns.highest(values, 1), rows[np.argsort(-values[rows], kind="stable")][:1]
    )


@quick
@sizes
def test_tails_and_truncation_select_as_a_sort_does(seed, n, k):
    log_weights = np.random.default_rng(seed).normal(0, 3, n + 20).round(k - 1)
    falling = np.sort(log_weights)[::-1]
    tail = _weights.pareto_tail(log_weights, 9)
    assert tail == pytest.approx((falling[:9].mean() - falling[9], falling[9], 9))
    weights = _weights.truncated(log_weights, 10)
    ratios, is_cut = weights / np.exp(log_weights), weights > weights.max() * (1 - 1e-12)
    assert_allclose(ratios[~is_cut], ratios.max())
    assert weights.max() == pytest.approx(min(0.1, special.softmax(log_weights).max()))


def test_a_first_draw_follows_the_weights():
    """False alarms: 1e-5."""
    rng, weights = np.random.default_rng(0), np.array([0.5, 0.3, 0.15, 0.05])
    firsts = [_weights.drawn(np.log(weights), 2, rng)[0] for _ in range(4000)]
    assert stats.chisquare(np.bincount(firsts), 4000 * weights).pvalue > 1e-5


@quick
@sizes
def test_a_tally_sums_each_replicate(seed, n, k):
    rng, size = np.random.default_rng(seed), n + 1
    rows = np.flatnonzero(rng.random(3 * size) < 0.9)
    replicate = _tally.replicates_of(rows, size, 1)
    assert_array_equal(replicate, 1 + rows // size)
    values, log_density = rng.normal(size=(len(rows), k)), rng.normal(size=len(rows))
    tally, weights = _tally.Tally(4, size, False), values / np.exp(log_density)[:, None] / size
    for part in (slice(n), slice(n, None)):
        tally.add(values[part], log_density[part], replicate[part])
    means = np.array([weights[replicate == r].sum(axis=0) for r in range(4)])
    wanted = means.mean(axis=0), stats.sem(means), abs(weights).sum(axis=0) / 4
    assert_allclose(tally.estimate(4 * size), wanted, atol=1e-13)


@quick
@sizes
def test_shares_near_faces_and_out_of_reach(seed, n, k):
    rng = np.random.default_rng(seed)
    u, log_shares, log_ratios = rng.random((n, k)), -rng.exponential(3, n) - 6, rng.normal(8, 2, n)
    near = (abs(u - 0.5) > 0.49).any(axis=1)
    wanted = np.exp(log_shares[near]).sum()
    assert _columns.share_near_faces(u, log_shares + 7, 7, 0.01) == pytest.approx(wanted)
    order = np.argsort(-log_ratios)
    unseen = np.exp(log_shares + 10 + k - log_ratios)[order].cumsum() < 1
    wanted = np.exp(log_shares[order][unseen]).sum()
    assert _columns.share_unreached(log_shares, log_ratios, 10 + k) == pytest.approx(wanted)


@quick
@sizes
def test_the_best_of_each_group(seed, n, k):
    rng = np.random.default_rng(seed)
    values, groups = rng.normal(size=n), rng.integers(9, size=n)
    order = np.argsort(-values)
    wanted = order[np.sort(np.unique(groups[order], return_index=True)[1])]
    assert_array_equal(_fringe.best_of_each(values, groups, 9, 2 * k), wanted[: 2 * k])


def test_the_fringe_lies_a_few_widths_out():
    rng = np.random.default_rng(0)
    gaussians = random_proposals.gaussians(rng, 3, 2)
    u = _fringe.past_ends(gaussians, principal_axes(gaussians.cov), 400, rng)
    squares = gaussians.distances(Points(u))[np.arange(400) // 200, np.arange(400)]
    assert squares.min() > 4
    assert 13 < np.median(squares) < 23


def test_a_budget_keeps_a_reserve_at_any_size():
    assert Budget(0, 1000).after(100, 50).for_search == 500
    assert Budget(0, 10**30).after(2**64, 0).for_search == pytest.approx(0.9e30)
    assert Budget(0, 1000).refused().for_search == Budget(0, 1000, spent=550).for_search == 0


def test_kernels_refuse_arrays_that_do_not_agree():
    two, three = np.ones(2), np.ones(3)
    for call in (
        lambda: _columns.widened(two, three, 0),
        lambda: _columns.highest(two, 1, np.ones(3, bool)),
        lambda: _columns.on_one_scale([1.0], [two], [three], [two]),
        lambda: _tally.Tally(2, 1, False).add(np.ones((2, 1)), three, np.zeros(2, int)),
    ):
        with pytest.raises(ValueError, match="do not agree"):
            call()
    with pytest.raises(IndexError):
        _tally.Tally(2, 1, False).add(np.ones((2, 1)), two, np.array([0, 2]))

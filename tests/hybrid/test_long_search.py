"""What a long search spends its time on, against plain NumPy: clouds, and the points to keep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import assert_identical
from scipy import stats
from stages import normal, peak, seen, summed

import fiestas
from fiestas._kernels._arrays import concatenated
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search import _clouds, _flanks, _scatter, _standing
from fiestas._methods.hybrid.search.batching import Prepared, prepared
from fiestas._methods.hybrid.search.shortlist import Shortlist
from fiestas._proposals.points import all_inside, inside

SEEDS = st.integers(0, 1000)


def tied(rng, n):
    return rng.choice([-np.inf, np.inf, np.nan, 0.2, 0.7, *rng.random(20)], n)


def best(keys, count):
    order = np.argsort(-keys, kind="stable")
    return order[keys[order] > -np.inf][:count]


@given(SEEDS, st.integers(0, 200), st.integers(0, 60))
def test_the_outstanding_are_the_best_of_each_kind(seed, n, count):
    rng = np.random.default_rng(seed)
    log_f, descent = tied(rng, n), tied(rng, n)
    raised = best(np.where(descent < _standing.RAISED, log_f, -np.inf), count // 3)
    slight = best(-descent, (count - len(raised)) // 2)
    high = best(log_f, count - len(raised) - len(slight))
    rows, bars = _standing.outstanding(log_f, descent, count)
    assert_array_equal(rows, np.unique(np.concatenate([raised, slight, high])))
    assert set(_standing.passing(log_f, descent, bars)) <= set(rows)


@given(SEEDS, st.integers(0, 200), st.integers(0, 60))
def test_the_uppermost_are_the_highest(seed, n, count):
    log_f = tied(np.random.default_rng(seed), n)
    assert_array_equal(_standing.uppermost(log_f, count).nonzero()[0], np.sort(best(log_f, count)))


@given(SEEDS, st.integers(0, 70), st.integers(0, 3))
def test_a_batch_is_inside_if_each_of_its_points_is(seed, n, n_odd):
    rng = np.random.default_rng(seed)
    u = rng.random((n, 3))
    for row in rng.integers(n or 1, size=n_odd if n else 0):
        u[row, rng.integers(3) :] = rng.choice([0, 1, np.nan, 1e-9, 1 - 1e-9, 0.5, 2])
    assert all_inside(u) == inside(u).all()


def test_only_a_batch_inside_the_cube_is_marked_as_prepared():
    rng = np.random.default_rng(0)
    u = rng.random((50, 2))
    ready = prepared(u, rng)
    assert type(ready) is Prepared
    assert type(concatenated([ready, u])) is np.ndarray  # as when it is padded
    assert (ready != u).all()
    assert_allclose(ready, u, rtol=0, atol=_scatter.JITTER)
    assert type(prepared(u + 1, rng)) is np.ndarray


@pytest.mark.parametrize("max_evals", [10**6, 60_000])
def test_threads_change_no_bit_of_a_search_in_blocks(max_evals, monkeypatch):
    for name, size in ("BLOCK", 512), ("MAX_AHEAD", 4096), ("SHORTLIST", 256), ("MAX_ARCHIVE", 999):
        monkeypatch.setattr(settings, name, size)
    log_f = summed(normal(0.3, 0.05), normal(0.8, 0.002))
    options = {"min_evals": 60_000, "max_evals": max_evals, "rng": 0}
    one, three = (
        fiestas.integrate(lambda x: np.exp(log_f(x)), [0, 0], [1, 1], threads=threads, **options)
        for threads in (1, 3)
    )
    assert_identical(one, three)
    assert one.estimate == pytest.approx(2, abs=0.05)


@given(SEEDS, st.integers(0, 200), st.integers(1, 9), st.integers(0, 20))
def test_each_owner_keeps_its_least(seed, n, count, first):
    rng = np.random.default_rng(seed)
    owner, values = rng.integers(5, size=n), rng.integers(30, size=n).astype(float)
    order = np.lexsort((values, owner))
    rank = np.arange(n) - np.searchsorted(owner[order], owner[order])
    wanted = np.union1d(order[rank < count], np.arange(min(first, n)))
    assert_array_equal(_standing.least_of_each(owner, 5, values, count, first), wanted)


@pytest.mark.parametrize("n_peaks", [0, 1])
def test_a_shortlist_of_blocks_keeps_the_best_of_them_all(n_peaks, monkeypatch):
    monkeypatch.setattr(settings, "SHORTLIST", 60)
    peaks = peak([0.3, 0.3], 0.05)[:n_peaks]
    log_f = summed(normal(0.3, 0.05), normal(0.8, 0.02))
    every = seen(log_f, np.random.default_rng(0).random((20_000, 2)))
    shortlist = Shortlist(peaks)
    for start in range(0, len(every), 100):
        shortlist = shortlist.extended(every[start : start + 100])
    kept = Evaluations.joined(shortlist.points())
    wanted = best(every.log_f, 20)
    if n_peaks:
        wanted = np.append(wanted, best(-_flanks.flanks(peaks, every)[1], 20))
    assert len(kept) <= 60
    assert np.isin(every.u[wanted, 0], kept.u[:, 0]).all()


def test_hashed_lots_are_uniform_and_independent():
    u = _scatter.jittered(np.zeros((100_000, 4)), np.random.default_rng(0)) / _scatter.JITTER
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    counts = np.histogramdd(u, bins=8, range=[(0, 1)] * 4)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("ndim", [1, 2, 5])
def test_clouds_come_in_opposite_pairs_for_every_peak(ndim):
    peaks = Peaks.joined([peak([centre] * ndim, 0.01) for centre in (0.2, 0.5, 0.8)])
    u = _clouds.within_peaks(1201, peaks, np.random.default_rng(0))
    middles = (u[:-1:2] + u[1::2]) / 2
    assert len(u) == 1201
    assert_allclose(np.abs(middles[:, None] - peaks.u).max(axis=2).min(axis=1), 0, atol=1e-15)
    assert np.ptp(np.unique(middles[:, 0].round(3), return_counts=True)[1]) <= 2


def test_one_of_a_pair_is_wrapped_and_the_other_reflected():
    middle, edge = (
        _clouds.within_peaks(400, peak([centre] * 3, 0.05), np.random.default_rng(0))
        for centre in (0.5, 0.99)
    )
    assert_allclose(edge[::2], (middle[::2] + 0.49) % 1, atol=1e-14)
    assert_allclose(edge[1::2], 1 - np.abs(middle[1::2] - 0.51), atol=1e-14)

"""Where the search looks, and what it starts from. Each test fails for under one seed in 1,000."""

import tracemalloc

import numpy as np
import pytest
from stages import drive, findings, fit_to, normal, patch, peak, seen, stream, summed

from fiestas._methods.hybrid import adaptation, settings
from fiestas._methods.hybrid.records import Patch, Peaks
from fiestas._methods.hybrid.search import (
    _clouds,
    exploration,
    hill_valley,
    peaks,
    rounds,
    scattering,
)
from fiestas._methods.hybrid.search.approach import approach
from fiestas._methods.hybrid.search.archive import Archive
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._record import replace

ONE, TOP = normal(0.3, 0.02), peak([0.3, 0.3], 0.02)
TWO = summed(ONE, normal(0.8, 0.02))
FIT = fit_to(patch([0.3, 0.3], 0.02))
PLAN = Plan(n_even=128, n_led=128, n_redrawn=0, n_tested=16, n_ascents=4, n_rungs=0, allowance=1000)


def surveyed(log_f, size=256):
    return Archive.of(seen(log_f, stream().take(size)))


def starts(log_f, archive, known=TOP, hints=(), fit=FIT):
    hints = seen(log_f, np.reshape(hints, (-1, 2)))
    found = findings(log_f, archive=archive, hints=hints, peaks=known)
    return drive(hill_valley.choose_starts(found, hints[:0], fit, PLAN), log_f)[0].u


def test_a_full_archive_keeps_the_points_that_were_tried():
    archive = surveyed(ONE, 3 * settings.MAX_ARCHIVE).marked(np.arange(50))
    thinned = archive.thinned(np.random.default_rng(0))
    assert (len(thinned), thinned.tried.sum()) == (settings.MAX_ARCHIVE, 50)


def test_exploration_is_inside_the_cube_and_leaves_no_part_of_it_out():
    u = scattering.exploring_points(findings(ONE, peaks=TOP), 2000, stream())
    assert u.shape == (2000, 2)
    assert ((u > 0) & (u < 1)).all()
    assert np.histogram2d(*u.T, bins=8, range=[(0, 1)] * 2)[0].min() >= 4


def test_clouds_reach_every_scale():
    rng, origin = np.random.default_rng(0), np.full((1, 2), 0.5)
    about_peak = _clouds.about_peaks(2000, peak([0.5, 0.5], 1e-7), rng)
    blind = exploration.at_every_scale(1000, origin, rng)
    for distances in (abs(about_peak - 0.5), abs(blind - 0.5), 1 - blind):
        assert np.histogram(np.log10(distances[:, 0]), bins=range(-7, 1))[0].min() > 0


def test_a_peak_that_a_face_cuts_is_looked_for_at_the_opposite_face():
    u = _clouds.about_peaks(500, peak([0.999] + [0.5] * 5, 0.002), np.random.default_rng(0))
    assert (abs(u - [0, *[0.5] * 5]) < 0.01).all(axis=1).any()


def test_rivals_that_share_coordinates_with_a_peak_are_looked_for():
    u = _clouds.across_peaks(500, peak([0.3] * 8, 0.01), np.random.default_rng(0))
    assert set(np.count_nonzero(u != 0.3, axis=1)) >= {1, 2, 3, 4}
    assert (u != 0.3).any(axis=1).all()


def test_differences_carry_a_lattice_on():
    known = Peaks.joined([peak(at, 0.01) for at in ([0.3, 0.3], [0.4, 0.35], [0.25, 0.4])])
    u = exploration.by_differences(2000, known, np.random.default_rng(0)).round(9).tolist()
    assert all(at in u for at in ([0.5, 0.4], [0.35, 0.45], [0.2, 0.25]))
    assert not any(at in u for at in known.u.tolist())


def test_only_points_beyond_a_valley_are_starts():
    assert not len(starts(ONE, surveyed(ONE)))
    chosen = starts(TWO, surveyed(TWO))
    assert 0 < len(chosen) <= PLAN.n_ascents
    assert (chosen.sum(axis=1) > 1.1).all()


def test_a_heavy_tail_is_no_new_basin():
    def log_f(u):
        return TOP.log_f - 2 * np.log1p(((u - 0.3) ** 2).sum(axis=1) / (4 * 0.02**2))

    assert not len(starts(log_f, surveyed(log_f)))


def test_a_lone_point_above_the_flank_is_a_start_even_with_no_valley():
    broad, near_miss = normal(0.3, 0.05), [[0.9, 0.9]]

    def log_f(u):
        return np.where((u == near_miss).all(axis=1), broad(u) + 12, broad(u))

    archive = surveyed(log_f).extended([seen(log_f, near_miss)])
    chosen = starts(log_f, archive, peak([0.3, 0.3], 0.05), fit=fit_to(patch([0.3, 0.3], 0.05)))
    assert chosen.tolist() == near_miss


def test_a_lone_point_a_little_above_the_top_is_a_start_though_the_proposal_covers_it():
    near_miss = [[0.31, 0.29]]

    def log_f(u):
        return ONE(u) + 1.2 * (u == near_miss).all(axis=1)

    about = np.random.default_rng(0).normal(0.3, 0.02, (50, 2))
    archive = surveyed(log_f).extended([seen(log_f, about), seen(log_f, near_miss)])
    assert FIT.log_weight_ratio(archive).max() < settings.COVERED_RATIO
    assert starts(log_f, archive).tolist() == near_miss


def test_a_hint_is_a_start_only_beyond_a_valley():
    chosen = starts(TWO, surveyed(TWO)[:0].extended([TOP], True), hints=[[0.4, 0.4], [0.9, 0.7]])
    assert chosen.tolist() == [[0.9, 0.7]]


def test_a_maximum_is_new_unless_it_is_on_the_top_of_a_known_one():
    again, other, spike = peak([0.31, 0.3], 0.02), peak([0.8, 0.8], 0.02), peak([0.3, 0.31], 1e-4)
    every = peaks.with_maxima(TOP, Peaks.joined([again, other, other, spike]), rise=1)
    np.testing.assert_array_equal(every.u, np.concatenate([TOP.u, spike.u, other.u]))


def test_only_peaks_that_matter_and_are_not_sampled_get_a_patch():
    every = Peaks.joined([TOP, peak([0.8, 0.8], 0.02), peak([0.8, 0.2], 1e-6, mass=1e-8)])
    np.testing.assert_array_equal(peaks.significant(every, 0).u, every.u[:2])
    assert peaks.apart(every, FIT).tolist() == [1, 2]


def test_a_ripple_amid_the_gaussians_is_left_to_adaptation_but_a_spike_is_not():
    ripple, spike = (peak([0.31, 0.3], 0.002, mass) for mass in (0.2, 20))
    assert peaks.apart(Peaks.joined([ripple, spike]), FIT).tolist() == [1]


def test_more_of_a_ridge_is_as_high_as_a_known_peak_and_fits_a_gaussian_badly():
    new = Peaks.joined([peak([0.8, 0.8], 0.02, mass) for mass in (1, 1, 0.1)])
    patches = [patch([0.8, 0.8], 0.02, efficiency=each) for each in (0.2, 0.9, 0.2)]
    assert peaks.off_ridges(new, patches, TOP, rise=1).tolist() == [1, 2]


def test_a_plateau_gives_no_starts():
    def ring(u):
        return np.where(abs(np.hypot(*(u - 0.5).T) - 0.283) < 0.05, TOP.log_f[0], -np.inf)

    assert not len(starts(ring, surveyed(ring)))


@pytest.mark.parametrize("power", [1, 2])
def test_random_points_come_near_a_rival_that_shares_most_coordinates(power):
    centres = np.full((2, 20), 0.3)
    centres[1, :3] = 0.7
    known = replace(peak(centres[0], 0.01), log_f=np.zeros(1))

    def log_f(u):
        return -(abs((u - centres[:, None]) / 0.01) ** power).sum(axis=2).min(axis=0) / power

    fit = fit_to(Patch(known.gaussians, 0.0, 0.9))
    ends = drive(approach(seen(log_f, stream(20).take(16)), known, fit, rise=1), log_f)
    assert drive(hill_valley.are_parted(ends, known, rise=1), log_f).sum() >= 2


def test_two_rounds_find_two_peaks_and_weigh_them():
    found, fit = findings(TWO), adaptation.start(2, 0)
    for n_peaks in (1, 2):
        found, (new,) = drive(rounds.search(found, fit, PLAN, stream()), TWO)
        fit = adaptation.with_patches(fit, [new], 1, found.archive, 1)
        assert len(found.peaks) == n_peaks
        assert abs(new.log_mass) < 0.2
    assert drive(rounds.search(found, fit, PLAN, stream()), TWO)[1] == []


def test_a_maximum_that_no_valley_parts_from_the_highest_leaves_the_census():
    """Ascents stall on kinks. Counted as peaks, they would leave the true one next to no basin."""

    def cone(u):
        return -100 * abs(u - 0.3).sum(axis=1)

    log_f = summed(cone, normal(0.8, 0.01, 1e-4))
    maxima = Peaks.joined([peak(at, 0.005) for at in ([0.3, 0.38], [0.3, 0.3], [0.8, 0.8])])
    found = findings(log_f, peaks=replace(maxima, log_f=log_f(maxima.u)))
    stage = rounds._weigh(found, 0, adaptation.start(2, -8), np.random.default_rng(0))
    assert drive(stage, log_f)[0].census.peaks.u.tolist() == [[0.3, 0.3], [0.8, 0.8]]


def test_the_patches_of_many_peaks_hold_little_more_than_their_points():
    log_f, rng = normal(0.5, 1), np.random.default_rng(0)
    maxima = Peaks.joined([peak(at, 1e-3) for at in rng.uniform(0.2, 0.8, (400, 4))])
    # Most have a hundred or more above them.
    maxima = replace(maxima, log_f=np.repeat([0.0, 1.5, 3.0, 4.5], 100))
    stage = rounds._weigh(findings(log_f, 4, peaks=maxima), 0, adaptation.start(4, -99), rng)
    tracemalloc.start()
    u = next(stage)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(u) > 400 * 50
    assert held < 7 * u.nbytes

"""What is learnt at the highest peak. Each test fails for under one seed in a thousand."""

from itertools import permutations

import numpy as np
import pytest
from stages import drive, findings, normal, peak, seen, summed

from fiestas._methods.hybrid.search import copies, scans, stopping
from fiestas._methods.hybrid.search.divergence import probe_faces
from fiestas._methods.hybrid.search.examination import examine
from fiestas._record import replace


def scanned(log_f, top, infinite=False):
    faces = np.full((len(top), 2), infinite)
    return drive(scans.scan(seen(log_f, top), faces, 1000, 1.0, np.random.default_rng(0)), log_f)


def symmetries(log_f, top):
    found, plan = findings(log_f, top.u.shape[1], peaks=top), stopping.Plan(0, 0, 0, 0, 0, 0, 0)
    return drive(examine(found, -np.inf, plan, np.random.default_rng(0)), log_f).symmetries


def aliases(u):
    """A frequency with 150 maxima, a phase that only matters on the best, and a width."""
    on_top = abs(u[:, 0] - 0.5) < 1 / 600
    ripples = 10 * np.cos(300 * np.pi * (u[:, 0] - 0.5))
    return ripples + 30 * on_top * np.cos(2 * np.pi * (u[:, 1] - 0.5)) + normal(0.5, 0.01)(u[:, 2:])


def probed(log_f, start):
    return drive(probe_faces(seen(log_f, start), 0.0, np.zeros((2, 2), bool)), log_f)


def test_a_smooth_peak_takes_few_points_and_has_no_rugged_axis():
    lines, rugged = scanned(normal(0.4, 0.01), [0.4] * 3)
    assert rugged == []
    assert [(len(line.maxima), len(line.seen) < 15) for line in lines] == [(1, True)] * 3


def test_a_rugged_axis_is_resolved_and_its_phase_is_free():
    _, (rugged,) = scanned(aliases, [0.5] * 3)
    assert (rugged.axis, rugged.free.tolist()) == (0, [False, True, False])
    assert 100 < rugged.n_basins <= 151


def test_redrawing_is_even_over_the_basins_and_keeps_what_is_not_free():
    axis = scans.RuggedAxis(0, np.array([0, 1e-3, 0.1, 1]), np.array([False, True, False]), 3)
    u = scans.redrawn(300, peak([0.5] * 3, 0.01), [axis], np.random.default_rng(0))
    assert np.histogram(u[:, 0], axis.edges)[0].tolist() == [100] * 3
    assert 0.1 < np.mean(u[:, 1] == 0.5) < 0.5
    assert (u[:, 2] == 0.5).all()


def test_a_scan_sees_far_towards_an_infinite_limit():
    log_f = summed(normal(0.5, 0.01), normal(1 - 1e-9, 1e-10))
    for infinite, count in ((False, 1), (True, 2)):
        assert len(scanned(log_f, [0.5], infinite)[0][0].maxima) == count


@pytest.mark.parametrize("layout", ["C", "F"], ids=["side by side", "by kind"])
def test_every_relabelling_of_three_components_is_found(layout):
    parts = np.array([[0.2, 0.5], [0.45, 0.1], [0.8, 0.7]])
    centres = [np.append(0.33, parts[list(o)].ravel(layout)) for o in permutations(range(3))]
    log_f, top = summed(*(normal(each, 0.01) for each in centres)), peak(centres[0], 0.01)
    orders = symmetries(log_f, top)
    every = drive(copies.with_copies(top, top, orders, 1.0), log_f)
    np.testing.assert_array_equal(np.unique(every.u, axis=0), np.unique(centres, axis=0))


def test_an_exchange_that_changes_the_value_is_no_symmetry():
    centre = np.array([0.2, 0.5, 0.8])
    assert not len(symmetries(normal(centre, 0.01), peak(centre, 0.01)))


def test_a_peak_goes_on_beyond_a_face_only_if_the_axis_is_an_angle():
    top, here = peak([0.99, 0.5], 0.02), normal(np.array([0.99, 0.5]), 0.02)
    assert not len(drive(copies.across_faces(top, top), here))
    beyond = drive(
        copies.across_faces(top, top), summed(here, lambda u: here(u + np.array([1, 0])))
    )
    np.testing.assert_allclose(beyond.u, [[0, 0.5]], atol=0.01)


def test_a_nearly_singular_peak_leads_to_no_nan():
    cov = np.full((1, 6, 6), 0.01) + 1e-28 * np.eye(6)
    top, asked = replace(peak([0.9] * 6, 0.1), cov=cov), []
    drive(copies.across_faces(top, top), normal(0.9, 0.1), asked)
    assert np.isfinite(asked).all()


@pytest.mark.parametrize(("power", "face"), [(0.5, None), (0.9, None), (1, (1, 1)), (1.5, (1, 1))])
def test_a_power_of_the_gap_diverges_from_one_on(power, face):
    def log_f(u):
        return np.log(1 + 1e-3 * (1 - u[:, 1]) ** -power)

    assert probed(log_f, [0.3, 0.9]).diverges == face


def test_rounding_of_a_huge_logarithm_is_no_divergence():
    def log_f(u):
        return -1e90 * (1 + u[:, 0])

    assert probed(log_f, [1e-17, 0.5]) == (None, (), ())


@pytest.mark.parametrize(
    ("power", "size", "faces"), [(0.9, 1, ((0, 0),)), (0.9, 1e-3, ()), (0.7, 1, ())]
)
def test_mass_beyond_the_reach_of_doubles_is_seen_without_sampling(power, size, faces):
    """A small sample misses it one time in fifty, and the run then converges several errors low."""
    found = probed(lambda u: np.log(1 + size * u[:, 0] ** -power), [0.01, 0.5])
    assert found == (None, faces, pytest.approx([1 - power] * len(faces)))


@pytest.mark.parametrize("is_round", [True, False], ids=["shell", "copies"])
def test_a_round_shell_is_not_taken_for_its_many_copies(is_round):
    centre = np.array([0.2, 0.35, 0.55, 0.65, 0.8])
    radius = np.linalg.norm(centre - 0.5)

    def log_f(u):
        if is_round:
            return -0.5 * ((np.linalg.norm(u - 0.5, axis=1) - radius) / 0.01) ** 2
        return -0.5 * (((np.sort(u) - centre) / 0.01) ** 2).sum(axis=1)

    top = replace(peak(centre, 0.01), log_f=np.zeros(1))
    before = findings(log_f, 5, peaks=top)
    plan = stopping.Plan(0, 0, 0, 0, 0, 0, 0)
    after = drive(examine(before, -np.inf, plan, np.random.default_rng(0)), log_f)
    assert len(after.peaks) == (1 if is_round else 120)
    assert not is_round or np.count_nonzero(after.archive.log_f > -1e-6) >= 119

"""Newton's ascent and the fit of a patch. Each test fails for under one seed in a thousand."""

import numpy as np
import pytest
from stages import drive, normal, peak, seen, summed

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Peaks
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.batching import attempt, jittered, together
from fiestas._methods.hybrid.search.patches import fit_patch


def ascended(log_f, start, known=None, asked=None):
    u = np.array(start)
    known = Peaks.none(len(u)) if known is None else known
    return drive(ascend(seen(log_f, u), known, rise=1), log_f, asked)


def widths(found):
    return np.sqrt(np.diag(found.cov[0]))


@pytest.mark.parametrize("scale", [1e-2, 1e-7])
def test_a_tilted_normal_of_any_size_is_measured_in_a_few_steps(scale):
    whiten = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0] / np.geomspace(
        1, 0.01, 5
    )
    asked = []

    def log_f(u):
        return -0.5 * (((u - 0.4) @ whiten / scale) ** 2).sum(axis=1)

    found = ascended(log_f, [0.8, 0.1, 0.5, 0.6, 0.3], asked=asked)
    assert found.log_f[0] > -0.1
    np.testing.assert_allclose(whiten.T @ found.cov[0] @ whiten / scale**2, np.eye(5), atol=0.05)
    assert len(asked) < 20


def test_an_ascent_ends_as_soon_as_it_reaches_a_known_peak():
    asked = []
    assert not len(ascended(normal(0.4, 0.01), [0.7, 0.7], peak([0.4, 0.4], 0.01), asked))
    assert len(asked) <= 5


def test_an_ascent_goes_on_from_far_below_a_known_peak_though_within_its_width():
    found = ascended(normal(0.9, 1e-5), [0.9001], peak([0.7], 0.2))
    assert found.u[0, 0] == pytest.approx(0.9, abs=1e-5)


def test_an_ascent_leaves_a_saddle():
    found = ascended(lambda u: -(((u[:, 0] - 0.5) ** 2 - 0.09) ** 2) / 1e-4, [0.53])
    assert found.u[0, 0] == pytest.approx(0.8, abs=0.01)


def test_noise_does_not_spoil_the_shape():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(20):
        found = ascended(lambda u: normal(0.4, 0.01)(u) + rng.normal(0, 0.2, len(u)), [0.6] * 4)
        ratios.append(np.linalg.cond(found.cov[0]))
    assert np.median(ratios) < 3


def test_a_flat_direction_gets_the_width_of_the_cube():
    found = ascended(lambda u: normal(0.4, 0.01)(u[:, :1]), [0.6, 0.9])
    assert widths(found)[0] == pytest.approx(0.01, rel=0.01)
    assert 0.1 < widths(found)[1] < 0.5


def test_a_cusp_is_measured_by_its_fall_and_not_by_its_curvature():
    found = ascended(lambda u: -np.sqrt(abs(u[:, 0] - 0.4) / 0.01), [0.6])
    assert 0.001 < widths(found)[0] < 0.03


def test_an_ascent_reaches_the_top_where_kinks_stall_newton_s_method():
    rng, tops = np.random.default_rng(0), []
    for _ in range(20):
        centres = np.tile(rng.uniform(0.3, 0.7, 12), (2, 1))
        centres[1, :3] = 1 - centres[0, :3]

        def log_f(u, centres=centres):
            return np.logaddexp.reduce(-abs(u - centres[:, None]).sum(axis=2) / 0.008)

        tops.append(ascended(log_f, rng.uniform(0.1, 0.9, 12)).log_f[0])
    assert min(tops) > -15


@pytest.mark.parametrize("wall", [-np.inf, -1e300])
@pytest.mark.filterwarnings("error")
def test_a_wall_through_the_summit(wall):
    found = ascended(lambda u: np.where(u[:, 0] < 0.4, wall, normal(0.4, 0.01)(u)), [0.6, 0.6])
    np.testing.assert_allclose(found.u[0], 0.4, atol=0.02)
    np.testing.assert_allclose(np.log(widths(found)), np.log(0.01), atol=1.5)


def test_an_ascent_stops_short_of_a_pole():
    asked = []
    ascended(lambda u: -0.5 * np.log(abs(u[:, 0] - 0.4)), [0.6], asked=asked)
    assert 1e-12 < abs(np.concatenate(asked) - 0.4).min() < 1e-3


def test_a_singularity_on_a_face_has_a_finite_maximum():
    assert ascended(lambda u: -0.9 * np.log(u[:, 0]), [0.6]).u[0, 0] == pytest.approx(
        0.09, abs=0.08
    )


def test_jitter_parts_equal_coordinates_and_stays_inside():
    u = jittered(np.array([[1e-15, 1e-15], [0.5, 0.5], [1 - 1e-15] * 2]), np.random.default_rng(0))
    assert (u[:, 0] != u[:, 1]).all()
    assert ((u > 0) & (u < 1)).all()


def test_a_patch_measures_the_mass_that_the_curvature_understates():
    start, rng = peak([0.5, 0.5], 0.025, mass=0.25), np.random.default_rng(0)
    found = [drive(fit_patch(start, rng), normal(0.5, 0.05)) for _ in range(200)]
    assert np.mean([np.exp(each.log_mass) for each in found]) == pytest.approx(1, abs=0.15)
    assert (
        np.median([each.gaussian.log_volume for each in found]) > start.gaussians.log_volume + 0.5
    )


def test_a_patch_on_a_light_peak_is_not_drawn_to_a_heavy_one_nearby():
    light, heavy = peak([0.4, 0.5], 0.02, mass=1e-3), peak([0.55, 0.5], 0.02)
    log_f = summed(normal(light.u, 0.02, 1e-3), normal(heavy.u, 0.02))
    for seed in range(30):
        found = drive(fit_patch(light, np.random.default_rng(seed), known=heavy), log_f)
        assert found.log_mass == pytest.approx(np.log(1e-3), abs=0.7)


def counting(size, turns):
    total = 0
    for _ in range(turns):
        total += (yield np.full((size, 1), size)).sum()
    return total


def test_coroutines_share_batches_and_each_gets_its_own_values():
    asked = []
    outcomes = drive(together([counting(2, 3), counting(5, 1), counting(1, 0)]), np.ravel, asked)
    assert (outcomes, [len(u) for u in asked]) == ([12, 25, 0], [7, 2, 2])


def test_coroutines_wait_to_begin_while_the_batch_is_full(monkeypatch):
    monkeypatch.setattr(settings, "MAX_ASKED", 5)
    asked = []
    stage = together([counting(4, 2), counting(3, 1), counting(2, 1), counting(1, 2)])
    assert drive(stage, np.ravel, asked) == [32, 9, 4, 2]
    assert [len(u) for u in asked] == [7, 6, 1, 1]


def test_coroutines_that_have_begun_wait_too_while_the_batch_is_full(monkeypatch):
    def widening(size):
        return (yield from counting(1, 1)) + (yield from counting(size, 1))

    monkeypatch.setattr(settings, "MAX_ASKED", 5)
    asked = []
    stage = together([widening(size) for size in (3, 4, 5, 2)])
    assert drive(stage, np.ravel, asked) == [10, 17, 26, 5]
    assert [len(u) for u in asked] == [4, 7, 5, 2]


def test_a_refused_batch_leaves_what_had_finished():
    stage = together([counting(2, 3), counting(5, 1)])
    assert drive(stage, lambda u: np.ravel(u) if len(u) > 2 else None) == [25]
    assert drive(attempt(counting(2, 3), "refused"), lambda u: None) == "refused"

"""The modes of a posterior. Each test fails for about one seed in a hundred, or fewer."""

import likelihoods
import numpy as np
import pytest
from test_hybrid import UNIT, disc, log_normal

import fiestas


def modes_of(problem, **options):
    return fiestas.evidence(problem.log_l, problem.transform, len(problem.low), **options).modes


@pytest.mark.parametrize(
    ("problem", "count"),
    [
        (likelihoods.correlated(8), 1),
        (likelihoods.banana(2), 1),
        (likelihoods.banana(5), 1),
        (likelihoods.rings(2), 2),
        (likelihoods.rings(4), 2),
        (likelihoods.peaks(3), 5),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_a_ring_or_a_banana_is_one_mode(problem, count):
    modes = modes_of(problem, rng=2)
    assert len(modes) == count
    for mode in modes:
        assert abs(mode.log_z + np.log(count) - problem.log_z) < 5 * mode.log_z_error


def test_no_small_gaussian_joins_two_rings():
    """One did for 15% of seeds."""
    assert [len(modes_of(likelihoods.rings(4), rng=seed)) for seed in (1, 4)] == [2, 2]


def test_a_broad_and_a_narrow_mode():
    def log_l(x):
        return np.logaddexp(log_normal(x, 0.3, 0.05) + 1, log_normal(x, [0.8, 0.7], 0.002))

    broad, narrow = fiestas.evidence(log_l, UNIT, rng=1).modes
    for mode, log_z, mean, sd in ((broad, 1, 0.3, 0.05), (narrow, 0, [0.8, 0.7], 0.002)):
        assert abs(mode.log_z - log_z) < 5 * mode.log_z_error
        np.testing.assert_allclose(mode.mean, mean, atol=0.2 * sd)
        np.testing.assert_allclose(mode.cov / sd**2, np.eye(2), atol=0.25)


@pytest.mark.parametrize(("ndim", "distance"), [(1, 21), (2, 21), (2, 8), (10, 21)])
def test_a_peak_with_a_thousandth_of_the_mass(ndim, distance):
    offset = 0.01 * distance / ndim**0.5

    def log_l(x):
        light = log_normal(x, 0.5 + offset, 0.02) + np.log(1e-3)
        return np.logaddexp(log_normal(x, 0.5 - offset, 0.02), light)

    runs = [fiestas.evidence(log_l, [(0, 1)] * ndim, rng=seed).modes for seed in range(5)]
    light = np.median([light.log_z for _, light in runs])
    assert light == pytest.approx(np.log(1e-3), abs=0.8 if ndim > 2 else 0.3)


@pytest.mark.parametrize("sd", [0.5, 1])
def test_noise_makes_no_modes(sd):
    noise = np.random.default_rng(0)

    def log_l(x):
        return log_normal(x, 0.5, 0.05) + noise.normal(0, sd, len(x))

    assert len(fiestas.evidence(log_l, UNIT, rng=1).modes) == 1


def test_a_floor_of_negligible_weight_makes_no_modes():
    assert len(fiestas.evidence(disc(-1e100), [(-150, 150)] * 2, rng=1).modes) == 1


def test_the_paper_s_method_has_modes_too():
    assert len(modes_of(likelihoods.rings(2), method="paper", rng=1)) == 2

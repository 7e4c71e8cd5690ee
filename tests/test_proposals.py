"""One harness checks that the draws of any proposal follow its density. Then, how each is fitted."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
import random_proposals
from random_proposals import KINDS
from scipy import optimize, stats

from fiestas import _proposals
from fiestas._proposals._mixing import minimum_variance_shares
from fiestas._proposals.base import Proposal
from fiestas._proposals.gaussian_fit import pruned, refitted, with_births
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import MARGIN, Points, folded, inside
from fiestas._proposals.sobol import replicates
from fiestas._proposals.vegas_map import VegasMap, _padded
from fiestas._record import Record

COUNT, SIZE = 64, 512
MAX_PULL = 5.5  # of Student's t with 63 degrees of freedom: 7e-7


def worst_pull(proposal, ndim):
    """The largest gap, in errors, between a mean over the draws and that under the density.

    Both sides are divided by 1 + density, which bounds them. So the test holds however peaked the
    proposal is, and sees a wrong normalisation as well as a wrong shape.
    """
    rng = np.random.default_rng(0)
    drawn = proposal.draw(rng, COUNT, SIZE)
    assert drawn.u.shape == (COUNT * SIZE, ndim)
    even = Points(replicates(rng, COUNT, SIZE, ndim))
    sides = []
    for points, power in ((drawn, 0), (even, 1)):
        rows = np.flatnonzero(inside(points.u))
        u, density = points.u[rows], np.exp(proposal.log_density(points[rows]))
        probes = np.column_stack(
            [u[:, :1] ** 0, u, u**2, u.prod(axis=1), np.sin(20 * u), density > 1]
        )
        terms = np.zeros((COUNT * SIZE, probes.shape[1]))
        terms[rows] = probes * (density**power / (1 + density))[:, None]
        sides.append(terms.reshape(COUNT, SIZE, -1).mean(axis=1))
    gaps = sides[0] - sides[1]
    return (abs(gaps.mean(axis=0)) / (stats.sem(gaps) + 1e-12)).max()


@pytest.mark.parametrize(
    ("kind", "ndim"), [(k, d) for k in KINDS for d in (1, 2, 5) if (k, d) != ("sheet", 1)]
)
def test_draws_follow_the_density(kind, ndim):
    """False alarms: 2e-4 in all."""
    assert worst_pull(KINDS[kind](np.random.default_rng(ndim), ndim), ndim) < MAX_PULL


class Faulty(Record):
    sound: Proposal
    scale: float = 1.0
    shift: float = 0.0

    def draw(self, rng, count, size):
        return Points(self.sound.draw(rng, count, size).u + self.shift)

    def log_density(self, points):
        return self.sound.log_density(points) + np.log(self.scale)


@pytest.mark.parametrize("fault", [{"scale": 1.02}, {"shift": 0.01}], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_the_harness_catches_a_slight_fault(kind, fault):
    assert worst_pull(Faulty(KINDS[kind](np.random.default_rng(2), 2), **fault), 2) > MAX_PULL


def test_every_proposal_goes_through_the_harness():
    names = (module.name for module in pkgutil.iter_modules(_proposals.__path__))
    modules = [importlib.import_module(f"{_proposals.__name__}.{name}") for name in names]
    classes = {
        each for module in modules for _, each in inspect.getmembers(module, inspect.isclass)
    }
    covered = {type(make(np.random.default_rng(0), 2)) for make in KINDS.values()}
    assert {each for each in classes if hasattr(each, "log_density")} == {Proposal, *covered}


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_draw_remembers_does_not_change_the_density(kind):
    rng = np.random.default_rng(0)
    proposal = KINDS[kind](rng, 3)
    points = proposal.draw(rng, 2, 64)
    points = points[np.flatnonzero((abs(points.u - 0.5) < 0.4999).all(axis=1))]
    np.testing.assert_allclose(
        proposal.log_density(points), proposal.log_density(Points(points.u)), atol=1e-9
    )


def test_a_mixture_draws_only_whole_shares():
    rng = np.random.default_rng(0)
    mixture = random_proposals.mixture(rng, 2)
    with pytest.raises(ValueError, match="do not divide"):
        mixture.draw(rng, 1, 5)
    np.testing.assert_allclose(5 * mixture.rounded(5).shares, [1, 2, 1, 1, 0])


def test_the_best_shares_are_those_of_an_optimiser():
    rng = np.random.default_rng(0)
    ratios, terms = rng.random((3, 50)) ** 3 + 0.01, rng.random(50)

    def variance(shares):
        return (terms / (abs(shares) @ ratios)).sum() * abs(shares).sum()

    best = minimum_variance_shares(np.full(3, 1 / 3), ratios, terms, 30)
    assert variance(best) < 1.0001 * optimize.minimize(variance, np.ones(3)).fun


def test_points_outside_or_tied_in_a_corner_are_not_evaluated():
    top = 1 - 4 * MARGIN
    u = np.array([[0.5, 0.5], [0.0, 0.5], [0.5, 1.2], [top, top], [top, 0.5]])
    assert inside(u).tolist() == [True, False, False, False, True]


def test_a_face_is_by_turns_a_seam_and_a_mirror():
    u = np.array([[-0.2, 0.3, 1.1, 2.4]] * 2)
    np.testing.assert_allclose(folded(u), [[0.8, 0.3, 0.1, 0.4], [0.2, 0.3, 0.9, 0.4]])


def test_a_gaussian_takes_the_space_in_which_the_points_are_normal():
    normals = stats.norm.ppf(replicates(np.random.default_rng(0), 1, 2048, 2))
    start = GaussianMixture.in_cube(np.full((1, 2), 0.5), 0.01 * np.eye(2)[None])
    for u, probit in ((0.4 + 0.08 * normals, False), (stats.norm.cdf(normals - 2), True)):
        fitted = refitted(start, Points(u), np.ones(2048), 1)
        assert fitted.probit[0] == probit
        np.testing.assert_allclose(fitted.mean[0], -2 if probit else 0.4, atol=0.01)


def test_a_birth_and_a_refit_part_two_clusters():
    u = np.random.default_rng(0).normal(0, 0.02, (1000, 2)) + 0.3
    u[:250] += 0.4
    one = GaussianMixture.in_cube(np.full((1, 2), 0.35), 0.03 * np.eye(2)[None])
    two = refitted(with_births(one, Points(u[:1])), Points(u), np.ones(1000), 6)
    np.testing.assert_allclose(two.mass, [0.75, 0.25], atol=0.01)
    assert len(pruned(two, 1, 0)) == len(pruned(two, 2, 0.3)) == 1


def test_one_heavy_point_does_not_collapse_a_gaussian():
    start = GaussianMixture.in_cube(np.full((1, 2), 0.5), 0.01 * np.eye(2)[None])
    fitted = refitted(start, Points(np.array([[0.4, 0.4], [0.6, 0.7]])), np.array([1, 1e-9]), 3)
    assert np.linalg.eigvalsh(fitted.cov).min() > 0.005


def fitted_map(log_f, ndim, size):
    """A map fitted to random points, and its efficiency on many others."""

    def weighted(u):
        weights = np.exp(log_f(u))
        return Points(u), log_f(u) - np.log(weights.mean()), weights / weights.sum()

    rng = np.random.default_rng(0)
    fitted, _ = VegasMap.uniform(ndim).refitted(*weighted(rng.random((size, ndim))))
    points, log_shares, weights = weighted(rng.random((20_000, ndim)))
    return fitted, 1 / (weights @ np.exp(log_shares - fitted.log_density(points)))


def test_the_vegas_map_knows_a_product_from_a_ridge():
    assert fitted_map(lambda u: -3 * u.sum(axis=1), 2, 4000)[1] > 0.95
    assert fitted_map(lambda u: -200 * np.diff(u)[:, 0] ** 2, 2, 4000)[1] < 0.3


def test_raking_learns_a_product_from_few_points():
    """The marginal histograms alone reach about 0.7."""
    assert fitted_map(lambda u: -u.sum(axis=1), 8, 600)[1] > 0.9


@pytest.mark.filterwarnings("error")
def test_the_vegas_map_leaves_no_bin_empty_and_spills_over_a_step():
    u = np.linspace(0.01, 0.49, 100)[:, None]
    fitted, _ = VegasMap.uniform(1).refitted(Points(u), np.full(100, np.log(2)), np.full(100, 0.01))
    within, beside, beyond = np.exp(fitted.log_density(Points(np.array([[0.3], [0.51], [0.9]]))))
    assert within > beside > 0.1 * within > beyond > 1e-3 * within


@pytest.mark.filterwarnings("error")
def test_masses_that_raking_has_made_huge_leave_no_bin_empty():
    masses = _padded(np.array([[1e30, 0, 0, 0]]), 100)
    assert VegasMap(np.linspace(0, 1, 5)[None], masses).masses.min() > 1e-4


def test_a_light_component_that_got_no_point_keeps_its_place():
    rng, cov = np.random.default_rng(0), 1e-4 * np.eye(2)
    mean, cube = np.array([[0.4, 0.4], [0.55, 0.55]]), np.zeros(2, dtype=bool)
    start = GaussianMixture(np.array([0.999, 0.001]), cube, mean, np.array([cov, cov]))
    after = refitted(start, Points(rng.normal(0.4, 0.01, (200, 2))), np.ones(200), 3)
    np.testing.assert_allclose(after.mean[1], 0.55)
    assert after.mass[1] == pytest.approx(0.0005, rel=0.01)


def test_a_point_with_a_nan_is_never_evaluated():
    assert inside(np.array([[0.2, 0.7], [0.5, np.nan]])).tolist() == [True, False]

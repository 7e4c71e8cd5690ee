"""Shapes that Newton's method and Gaussians cannot follow: annealing, the flow and sheets.

Each test fails for one seed in a hundred or so.
"""

import tracemalloc

import families
import numpy as np
import pytest
from stages import drive, fit_to, iterate, normal, patch, peak, uniform
from test_hybrid import assert_right

import fiestas
from fiestas._methods.hybrid import flows, settings, sheets
from fiestas._methods.hybrid.search import _clouds
from fiestas._methods.hybrid.search.annealing import anneal
from fiestas._methods.hybrid.search.copies import exchanges
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.uniform import Uniform
from fiestas._record import replace
from fiestas._weights import truncated

RNG = np.random.default_rng


def in_cube(problem):
    return lambda u: problem.log_l(problem.transform(u))


@pytest.mark.parametrize("family", [families.gumbel, families.cone, families.normal])
def test_annealing_finds_the_bulk_past_walls(family):
    problem = family(12, RNG(0))
    _, found = drive(anneal(12, 10**5, RNG(1)), in_cube(problem))
    assert found.log_mass == pytest.approx(problem.log_z, abs=1)
    assert found.efficiency > 0.02


def test_annealing_keeps_to_its_budget_and_gives_up_without_support():
    asked = []
    assert drive(anneal(6, 1000, RNG(0)), normal(0.5, 1e-4), asked) is not None
    assert sum(map(len, asked)) <= 1000
    assert drive(anneal(6, 1000, RNG(0)), lambda u: np.full(len(u), -np.inf)) is None


def poorly_fitted(log_f, ndim):
    fit = fit_to(patch([0.5] * ndim, 0.1))
    iteration = iterate(log_f, fit.proposal, size=512, log=True)
    return replace(fit, recent=(iteration,), efficiency=0.01, age=settings.FLOW_AGE)


def test_a_flow_is_started_only_for_a_poor_proposal_and_goes_if_it_earns_no_share():
    fit = poorly_fitted(normal(0.5, 0.03), 5)
    assert flows.refit(replace(fit, efficiency=0.6), 0, RNG(0))[0] is None
    flow, age = flows.refit(fit, 0, RNG(0))
    parts = {**fit.proposal.parts, "flow": flow}
    fit = replace(fit, proposal=replace(fit.proposal, parts=parts), flow_age=age)
    assert flows.refit(fit, 0.5, RNG(0))[0] is not None
    assert flows.refit(fit, 0.01, RNG(0))[0] is None


def test_where_the_audit_cannot_follow_a_bend_a_middling_proposal_gets_a_flow(monkeypatch):
    """At D = 100 a slight bend lost its ends, and ln Z came out an error low on average."""
    fit = poorly_fitted(normal(0.5, 0.03), 5)
    middling = replace(fit, efficiency=0.4, age=1)
    assert flows.refit(middling, 0, RNG(0))[0] is None
    monkeypatch.setattr(settings, "MAX_AUDITED_NDIM", fit.gaussians.ndim - 1)
    assert flows.refit(middling, 0, RNG(0))[0] is not None
    assert flows.refit(replace(middling, efficiency=0.6), 0, RNG(0))[0] is None


def test_degenerate_points_give_no_flow_and_no_error():
    fit = poorly_fitted(normal(0.5, 0.1), 5)
    sample = fit.recent[0].sample
    stuck = replace(fit.recent[0], sample=replace(sample, u=np.full_like(sample.u, 0.5)))
    assert flows.refit(replace(fit, recent=(stuck,)), 0, RNG(0))[0] is None


@pytest.mark.parametrize(
    ("family", "ndim", "most"),
    [(families.bent, 10, 250_000), (families.gumbel, 16, 300_000), (families.normal, 40, 400_000)],
)
def test_hard_shapes_and_many_dimensions_converge(family, ndim, most):
    problem = family(ndim, RNG(0))
    result = fiestas.evidence(problem.log_l, problem.transform, ndim, rng=1, max_evals=most)
    assert_right(result, problem.log_z)


def test_a_product_that_is_measured_to_a_thousandth_converges():
    """Minus the logarithm of a product of four uniform numbers has a gamma density."""

    def log_l(u):
        return normal(4.0, 1e-3)(-np.log(u).sum(axis=1, keepdims=True))

    result = fiestas.evidence(log_l, [(0, 1)] * 4, rng=1, max_evals=300_000)
    assert_right(result, np.log(4**3 / 6) - 4)


def test_crossing_resonances_converge():
    def f(u):
        total = 0
        for axis, width in enumerate([2e-4, 1e-3]):
            at = 0.45 + 0.03 * np.cos(3 * np.delete(u, axis, axis=1)).sum(axis=1)
            mass = np.arctan((1 - at) / width) + np.arctan(at / width)
            total += width / ((u[:, axis] - at) ** 2 + width**2) / mass
        return total

    result = fiestas.integrate(f, [0] * 5, [1] * 5, rng=2)
    assert_right(result, 2)
    assert result.n_evals - result.n_search < 200_000  # some 600,000 without sheets


def test_a_thin_shell_converges():
    def log_l(x):
        return normal(1.0, 2e-3)(np.linalg.norm(x, axis=1, keepdims=True))

    result = fiestas.evidence(log_l, [(-2, 2)] * 5, rng=1, max_evals=300_000)
    assert_right(result, np.log(8 * np.pi**2 / 3 / 4**5))


def test_a_sheet_is_laid_only_for_a_poor_proposal_and_goes_if_it_explains_nothing():
    def slab(u):
        return normal(0.5, 0.002)(u[:, :1])

    def refit(fit, log_f):
        sample = iterate(log_f, uniform(3), size=4096, log=True).sample
        return sheets.refit(fit, sample, truncated(sample.log_weights, 1), RNG(0))[0]

    fit = poorly_fitted(slab, 3)
    assert not refit(replace(fit, efficiency=0.6), slab)
    (sheet,) = refit(fit, slab).values()
    proposal = Mixture.of(uniform=(Uniform(3), 1), old=(sheet, 1))
    fit = replace(fit, proposal=proposal, efficiency=0.3)
    assert list(refit(fit, slab)) == ["old"]
    assert not refit(fit, normal(0.5, 9.0))


def test_a_first_sheet_that_fails_is_not_tried_again_at_once(monkeypatch):
    fit, tries = poorly_fitted(normal(0.5, 0.1), 3), []
    monkeypatch.setattr(sheets, "_new", lambda *_: tries.append(fit.sheet_age))
    sample = iterate(normal(0.5, 0.1), uniform(3), log=True).sample
    for _ in range(settings.SHEET_INTERVAL + 1):
        _, age = sheets.refit(fit, sample, truncated(sample.log_weights, 1), RNG(0))
        fit = replace(fit, sheet_age=age)
    assert tries == [settings.SHEET_INTERVAL] * 2


def test_the_neck_of_a_funnel_is_not_lost():
    def log_l(x):
        log_variance, rest = x[:, :1], x[:, 1:]
        return normal(0, 1.5)(log_variance) + normal(0, np.exp(log_variance / 2))(rest)

    result = fiestas.evidence(log_l, [(-15, 15)] + [(-1000, 1000)] * 9, rng=7)
    assert_right(result, -np.log(30) - 9 * np.log(2000))


def test_the_exchanges_that_are_tried_stay_few_in_many_dimensions():
    orders = exchanges(100)
    assert len(orders) < 1.5 * settings.MAX_EXCHANGES
    swapped = np.r_[95:100, 5:95, 0:5]
    assert (orders == swapped).all(axis=1).any()


def test_a_cloud_takes_no_matrix_for_each_point():
    top = peak([0.5] * 100, 0.01)
    tracemalloc.start()
    _clouds.within_peaks(2000, top, RNG(0))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2e7

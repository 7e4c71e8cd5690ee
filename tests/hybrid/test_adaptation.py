"""Fitting the proposal. Each test fails for under one seed in a thousand."""

import numpy as np
import pytest
from stages import fit_to, iterate, normal, patch, seen, summed

from fiestas._methods.hybrid import adaptation, settings
from fiestas._proposals.points import Points


def adapted(fit, log_f, steps, size=256, archived=None):
    rng = np.random.default_rng(0)
    archive = seen(log_f, rng.random((200, fit.gaussians.ndim)) if archived is None else archived)
    for seed in range(steps):
        iteration = iterate(log_f, fit.proposal, size=size, seed=seed, log=True)
        fit = adaptation.refit(adaptation.noted(fit, iteration), archive, rng, 1)
    return fit


def banana(u):
    x, y = 10 * (u[:, 0] - 0.5), 20 * (u[:, 1] - 0.2)
    return -0.5 * (x**2 + ((y - x**2) / 0.3) ** 2) + normal(0.5, 0.05)(u[:, 2:])


def test_patches_share_the_proposal_by_their_masses():
    fit = fit_to(patch([0.2, 0.2], 0.01, mass=3), patch([0.7, 0.7], 0.01))
    np.testing.assert_allclose(fit.gaussians.mass, [0.75, 0.25])
    assert (fit.log_mass, fit.n_peaks) == (pytest.approx(np.log(4)), 2)


def test_a_light_peak_gets_more_than_its_share_of_the_points():
    fit = fit_to(patch([0.2, 0.2], 0.01), patch([0.7, 0.7], 0.01, mass=1e-4))
    assert fit.proposal.parts["gaussian"].mass[1] > 5e-4


def test_much_new_mass_unsettles_a_fit_and_little_does_not():
    fit = adapted(fit_to(patch([0.3, 0.3], 0.05)), normal(0.3, 0.05), 6)
    for mass, settled in ((1e-3, True), (10, False)):
        new = [patch([0.8, 0.8], 0.01, mass, efficiency=0.01)]
        assert adaptation.with_patches(fit, new, 1, fit.recent[0].sample, 1).is_settled == settled


def test_a_chain_of_gaussians_grows_along_a_bent_ridge():
    fit = adapted(fit_to(patch([0.5, 0.2, 0.5, 0.5, 0.5], 0.03)), banana, 12, size=512)
    assert len(fit.gaussians) > 3
    assert fit.efficiency > 0.4


@pytest.mark.parametrize("log_f", [normal(0.3, 0.05), banana], ids=["product", "bent"])
def test_the_density_has_a_floor_everywhere(log_f):
    fit = adapted(fit_to(patch([0.4, 0.25, 0.4], 0.05)), log_f, 6)
    corners = Points(np.random.default_rng(0).choice([1e-9, 1 - 1e-9], (50, 3)))
    assert np.exp(fit.proposal.log_density(corners)).min() > 0.005


def test_no_part_is_ever_starved():
    fit = adapted(fit_to(patch([0.4, 0.25, 0.4], 0.05)), banana, 6)
    assert min(fit.proposal.share(name) for name in ("gaussian", "student", "vegas")) > 0.04


def test_the_part_that_fits_gets_the_most():
    two = summed(normal(0.3, 0.02), normal(0.7, 0.02))
    fit = adapted(fit_to(patch([0.3] * 5, 0.02), patch([0.7] * 5, 0.02)), two, 3)
    assert fit.proposal.share("gaussian") > 0.75


def test_a_product_takes_the_vegas_map_alone_unless_the_search_saw_a_singularity():
    def log_f(u):
        return -2 * u.sum(axis=1) + np.log1p(1e-3 / u[:, 0] ** 0.5)

    start = fit_to(patch([0.3, 0.3], 0.25))
    assert set(adapted(start, log_f, 3).proposal.parts) == {"uniform", "vegas"}
    assert "student" in adapted(start, log_f, 3, archived=[[1e-12, 0.5]]).proposal.parts


def test_the_cells_serve_only_in_few_dimensions():
    for ndim in (settings.MAX_CELLS_NDIM, settings.MAX_CELLS_NDIM + 1):
        fit = fit_to(patch([0.5] * ndim, 0.1, efficiency=0.01))
        assert ("cells" in fit.proposal.parts) == (ndim == settings.MAX_CELLS_NDIM)

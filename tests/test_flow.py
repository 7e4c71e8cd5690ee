"""The flow: its kernels against NumPy, its gradient, and what a fit learns.

That its draws follow its density is checked with the other proposals. Each statistical test here
fails for under one seed in a hundred.
"""

import numpy as np
import pytest
import random_proposals
from scipy import special, stats

from fiestas._proposals import _flow, flow_descent, flow_fit
from fiestas._proposals.flow import Flow, in_blocks
from fiestas._proposals.flow_descent import Loss, Target
from fiestas._proposals.points import Points
from fiestas._proposals.warp import GRID, Warp, flattening


def conditionals(flow, y):
    """Each coordinate's distribution, given the earlier ones, in SciPy's terms."""
    shift, log_scale, tail, skew = flow.marginals
    scale = np.exp(log_scale + y / (1 + y**2) ** 0.25 @ flow.scales) / (tail * np.cosh(skew))
    middle = shift + np.hstack([y, y**2]) @ flow.shifts
    return stats.johnsonsu(-skew / tail, 1 / tail, middle - scale * np.sinh(skew), scale)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("ndim", [1, 2, 7])
def test_the_kernels_are_johnsons_distributions(ndim, dtype):
    rng = np.random.default_rng(ndim)
    flow, normals = random_proposals.flow(rng, ndim), rng.normal(size=(128, ndim))
    y = _flow.transport(normals, flow.shifts, flow.scales, flow.marginals)
    np.testing.assert_allclose(conditionals(flow, y).cdf(y), special.ndtr(normals), atol=1e-9)
    blocks = in_blocks(y).astype(dtype)
    powers, damped = _flow.features(blocks)
    couplings = flow.shifts.T.astype(dtype) @ powers, flow.scales.T.astype(dtype) @ damped
    terms, deviates, _ = _flow.log_terms(blocks, *couplings, flow.marginals)
    expected = conditionals(flow, y).logpdf(y).sum(axis=1) + ndim * np.log(2 * np.pi) / 2
    tolerance = np.finfo(dtype).eps ** 0.5 * 10
    np.testing.assert_allclose(terms[0], expected, atol=tolerance)
    np.testing.assert_allclose(deviates[0].T, normals, atol=tolerance)


def test_the_kernels_refuse_arrays_that_do_not_match():
    flow, y = random_proposals.flow(np.random.default_rng(0), 3), np.zeros((1, 2, 4))
    with pytest.raises(ValueError, match="differ in shape"):
        _flow.transport(y[0], flow.shifts, flow.scales, flow.marginals)
    with pytest.raises(ValueError, match="differ in shape"):
        _flow.log_terms(y, y, y, flow.marginals)
    with pytest.raises(ValueError, match="differ in shape"):
        _flow.pull_back(y, y, y, y)


def test_the_density_is_finite_far_from_a_narrow_flow():
    flow = random_proposals.flow(np.random.default_rng(0), 6)
    narrow = Flow(flow.centre, 1e12 * flow.linear, flow.shifts, flow.scales, flow.marginals)
    far = Points(np.random.default_rng(1).random((500, 6)))
    assert np.isfinite(narrow.log_density(far)).all()


def test_the_gradient_is_that_of_the_loss(monkeypatch):
    monkeypatch.setattr(flow_descent, "PRECISION", np.float64)
    rng = np.random.default_rng(0)
    target = Target(rng.normal(size=(200, 3)), rng.dirichlet(np.ones(200)), rng.normal(size=200))
    loss = Loss(random_proposals.flow(rng, 3), target, bends_only=False)
    at = 0.05 * rng.normal(size=loss.start.size + 9)
    slopes = [(loss(at + step)[0] - loss(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(at))]
    np.testing.assert_allclose(loss(at)[1], slopes, atol=1e-6)


def bent(normals):
    y = normals.copy()
    y[:, 1::2] += 3 * normals[:, ::2] ** 2
    return y, stats.norm.logpdf(normals).sum(axis=1)


def skewed(normals):
    y = stats.gumbel_r.ppf(special.ndtr(normals))
    return y, stats.gumbel_r.logpdf(y).sum(axis=1)


@pytest.mark.parametrize("shape", [bent, skewed])
def test_a_fit_finds_the_axes_of_a_tilted_shape(shape, monkeypatch):
    """A Gaussian is 2.9 and 0.35 from these. The points are exact, so no control variate helps."""
    monkeypatch.setattr(flow_descent, "CONTROL", 0.0)
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        y, log_f = shape(rng.normal(size=(6000, 4)))
        z = y @ stats.ortho_group.rvs(4, random_state=rng) / 100
        flow = flow_fit.fitted(Target(z[:3000], np.full(3000, 1 / 3000), log_f[:3000]))
        points = Points(special.ndtr(z[3000:]))
        log_q = flow.log_density(points) - points.log_jacobian - 4 * np.log(100)
        gaps.append(np.mean(log_f[3000:] - log_q))
    assert min(gaps) < 0.22  # the strays cost 0.1


def test_a_fit_puts_the_axis_of_a_funnel_first_and_a_refit_leaves_it_there(monkeypatch):
    """To third order it looks as if the others bent it, which would put it last."""
    monkeypatch.setattr(flow_descent, "CONTROL", 0.0)
    normals = np.random.default_rng(0).normal(size=(3000, 12))
    y = normals * np.exp(0.25 * normals[:, 5:6] * (np.arange(12) != 5))
    target = Target(y, np.full(3000, 1 / 3000), np.zeros(3000))
    flow = flow_fit.refitted(flow_fit.fitted(target), target)
    assert abs(np.corrcoef(y[:, 5], y @ flow.linear[:, 0])[0, 1]) > 0.95


def test_a_warp_flattens_a_product_and_leaves_other_axes_in_probits():
    rng = np.random.default_rng(0)
    u = rng.uniform(0.3, 1, (2000, 4))
    u[:, 2] = 0.08 / (u[:, 0] * u[:, 1]) * np.exp(1e-4 * rng.normal(size=2000))
    points, weights = Points(u), np.full(2000, 1 / 2000)
    warp = flattening(points, weights)
    assert set(warp.images) == {0, 1, 2}
    x = warp.from_cube(points)[0]
    assert np.linalg.eigvalsh(np.corrcoef(x.T))[0] < 1e-6
    np.testing.assert_allclose(warp.to_cube(x).u, u)
    assert flattening(Points(rng.random((2000, 4))), weights) is None


@pytest.mark.filterwarnings("error")
def test_a_flat_piece_of_a_warp_has_no_density():
    log_jacobian = Warp({0: np.minimum(GRID, 0)}).from_cube(Points(np.array([[0.2], [0.8]])))[1]
    assert np.isfinite(log_jacobian).tolist() == [True, False]

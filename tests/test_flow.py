"""The flow: its kernels against NumPy, its gradient, and what a fit learns.

That its draws follow its density is checked with the other proposals. Each statistical test here
fails for under one seed in a hundred.
"""

import numpy as np
import pytest
import random_proposals
from scipy import optimize, special, stats

from fiestas._proposals import _flow, _warp, flow_descent, flow_fit
from fiestas._proposals._flow_loss import USUAL_TAIL, Loss
from fiestas._proposals._lbfgs import minimised
from fiestas._proposals.flow import Flow
from fiestas._proposals.flow_descent import Target
from fiestas._proposals.points import Points
from fiestas._proposals.warp import GRID, Warp, flattening
from fiestas._record import replace


def conditionals(flow, y):
    """Each coordinate's distribution, given the earlier ones, in SciPy's terms."""
    shift, log_scale, tail, skew = flow.marginals
    scale = np.exp(log_scale + y / (1 + y**2) ** 0.25 @ flow.scales) / (tail * np.cosh(skew))
    middle = shift + np.hstack([y, y**2]) @ flow.shifts
    return stats.johnsonsu(-skew / tail, 1 / tail, middle - scale * np.sinh(skew), scale)


@pytest.mark.parametrize(("ndim", "size"), [(1, 1), (2, 64), (7, 150), (12, 65)])
def test_the_kernels_are_johnsons_distributions_with_strays(ndim, size):
    rng = np.random.default_rng(ndim)
    flow, normals = random_proposals.flow(rng, ndim), rng.normal(size=(size, ndim)) / 2
    lots, log_jacobian = rng.random(size), rng.normal(size=size)
    x = _flow.transport(flow, normals, lots, 0.3, 2.0)
    normals *= 1 + (np.floor(lots * ndim / 0.3)[:, None] == np.arange(ndim))
    y = (x - flow.centre) @ flow.linear
    np.testing.assert_allclose(conditionals(flow, y).cdf(y), special.ndtr(normals), atol=1e-9)
    plain = conditionals(flow, y).logpdf(y).sum(axis=1) + np.linalg.slogdet(flow.linear)[1]
    strays = (stats.norm.pdf(normals, scale=2) / stats.norm.pdf(normals)).mean(axis=1)
    expected = plain + np.log(0.7 + 0.3 * strays) + log_jacobian
    np.testing.assert_allclose(_flow.log_density(flow, x, log_jacobian, 0.3, 2.0), expected, 1e-9)


def test_the_kernels_refuse_arrays_that_do_not_match():
    flow, x = random_proposals.flow(np.random.default_rng(0), 3), np.zeros((4, 3))
    cases = [(flow, x[:, :2], x[:, 0]), (flow, x, x[0])]
    cases += [(replace(flow, **{name: x[:2]}), x, x[:, 0]) for name in Flow.__match_args__[:-1]]
    for each, points, column in cases:
        for kernel in (_flow.transport, _flow.log_density):
            with pytest.raises(ValueError, match="do not agree"):
                kernel(each, points, column, 0.3, 2.0)
        with pytest.raises(ValueError, match="do not agree"):
            Loss(each, Target(points, column, column), np.eye(3), 0.8, False)
    assert _flow.log_density(flow, x[:0], x[:0, 0], 0.3, 2.0).shape == (0,)


def test_the_density_is_finite_far_from_a_narrow_flow():
    flow = random_proposals.flow(np.random.default_rng(0), 6)
    narrow = Flow(flow.centre, 1e12 * flow.linear, flow.shifts, flow.scales, flow.marginals)
    far = Points(np.random.default_rng(1).random((500, 6)))
    assert np.isfinite(narrow.log_density(far)).all()


def random_loss(ndim, bends_only=False, has_scales=True):
    """The kernel's loss, and the same from SciPy's distributions, in double precision."""
    rng = np.random.default_rng(ndim)
    x, weights = rng.normal(size=(200, ndim)) / 2, rng.dirichlet(np.ones(200))
    flow, target = random_proposals.flow(rng, ndim), Target(x, weights, rng.normal(size=200))
    flow = replace(flow, scales=flow.scales * has_scales)
    loss = Loss(flow, target, target.covariance(flow.linear), flow_descent.CONTROL, bends_only)

    def naive(changes):
        turn, shifts, scales, marginals = loss.unpacked(changes)
        y, ess = (x - flow.centre) @ flow.linear @ turn, 1 / (weights @ weights)
        moved = Flow(flow.centre, turn, shifts, scales, marginals)
        terms = conditionals(moved, y).logpdf(y).sum(axis=1) + np.linalg.slogdet(turn)[1]
        sparse = np.vstack([shifts[ndim:] / np.exp(flow.marginals[1]), scales])
        shapes = np.append(np.log((marginals[2] - 0.12) / 0.13), marginals[3])
        prior = (np.sqrt(1 + ess * sparse**2) - 1).sum() + shapes @ shapes / 2
        terms += ndim * np.log(2 * np.pi) / 2
        return flow_descent.cross_entropy(terms, weights, target.log_rate) + prior / ess

    return loss, naive, 0.05 * rng.normal(size=4 * ndim * (ndim + 1))


@pytest.mark.parametrize(
    "case", [(1,), (2,), (3,), (4,), (5,), (9,), (5, True, True), (5, True, False)], ids=str
)
def test_the_loss_is_the_cross_entropy_and_the_gradient_is_its_own(case):
    loss, naive, at = random_loss(*case)
    loss(-at)  # which must leave nothing behind
    value, gradient = loss(at)
    assert value == pytest.approx(naive(at), abs=1e-4)
    slopes = [(naive(at + step) - naive(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4, rtol=1e-4)


def test_the_descent_gets_as_low_as_scipys():
    loss, _, at = random_loss(3)
    changes, value = minimised(loss, 300, 1e-7)
    assert value == loss(changes)[0]
    assert value < optimize.minimize(loss, 0 * at, jac=True, method="L-BFGS-B").fun + 1e-3


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_point_that_overflows_gives_no_flow(bad):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 3))
    x[70, 0] = bad
    target = Target(x, np.full(100, 0.01), np.zeros(100))
    with pytest.raises(np.linalg.LinAlgError):
        flow_descent.descended(random_proposals.flow(rng, 3), target, bends_only=False)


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


def test_a_refit_gives_many_axes_longer_to_turn_to_a_skewed_peaks_own():
    """With a descent of the usual length, the evidence of such a peak came out low."""
    rng, ndim, size = np.random.default_rng(0), 30, 20_000
    y, log_f = skewed(rng.normal(size=(size, ndim)))
    turn = stats.ortho_group.rvs(ndim, random_state=rng)
    target = Target((y - y.mean()) @ turn / y.std(), np.full(size, 1 / size), log_f)

    def alignment(flow):
        axes = turn @ flow.linear
        return np.mean(np.abs(axes).max(axis=0) / np.linalg.norm(axes, axis=0))

    start = Flow.straight(np.zeros(ndim), np.eye(ndim), USUAL_TAIL)
    usual = flow_descent.descended(start, target, bends_only=False)[0]
    assert alignment(flow_fit.refitted(start, target)) > alignment(usual) + 0.04


def funnel_fit(size, ndim, slope):
    """The correlation of a funnel's axis with each coordinate of a flow, after a refit."""
    normals = np.random.default_rng(0).normal(size=(size, ndim))
    y = normals * np.exp(slope * normals[:, 5:6] * (np.arange(ndim) != 5))
    target = Target(y, np.full(size, 1 / size), np.zeros(size))
    flow = flow_fit.refitted(flow_fit.fitted(target), target)
    return np.abs(np.corrcoef(y[:, 5], (y @ flow.linear).T)[0, 1:])


def test_a_fit_puts_the_axis_of_a_funnel_first_and_a_refit_leaves_it_there(monkeypatch):
    """To third order it looks as if the others bent it. Put last, it lost the funnel's ends."""
    monkeypatch.setattr(flow_descent, "CONTROL", 0.0)
    assert funnel_fit(3000, 12, 0.25)[0] > 0.95
    assert funnel_fit(8000, 20, 0.05).argmax() == 0  # so slight that both orders fit alike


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


def test_a_few_points_screen_out_no_warp_that_all_would_give(monkeypatch):
    def has_warp(seed, width):
        rng = np.random.default_rng(seed)
        u = rng.uniform(0.3, 1, (5000, 3))
        u[:, 2] = 0.04 / (u[:, 0] * u[:, 1]) * np.exp(width * rng.uniform(-1, 1, 5000))
        return flattening(Points(u), rng.dirichlet(np.ones(5000))) is not None

    cases = list(enumerate(np.geomspace(0.05, 0.8, 20)))
    screened = [has_warp(*case) for case in cases]
    monkeypatch.setattr("fiestas._proposals.warp.SCREENED_PER_AXIS", 10**6)
    assert screened == [has_warp(*case) for case in cases]
    assert 2 < sum(screened) < 18


@pytest.mark.parametrize("size", [2, 3, 10, 1025])
def test_a_broken_line_is_numpys(size):
    rng = np.random.default_rng(size)
    knots, images = np.sort(rng.random((2, size)))
    t = np.append(rng.uniform(knots[0], knots[-1], 100), knots)
    heights, log_slopes = _warp.broken_line(t, knots, images)
    np.testing.assert_allclose(heights, np.interp(t, knots, images))
    slopes = (np.diff(images) / np.diff(knots))[np.searchsorted(knots[1:-1], t)]
    np.testing.assert_allclose(np.exp(log_slopes), slopes)


@pytest.mark.filterwarnings("error")
def test_a_flat_piece_of_a_warp_has_no_density():
    log_jacobian = Warp({0: np.minimum(GRID, 0)}).from_cube(Points(np.array([[0.2], [0.8]])))[1]
    assert np.isfinite(log_jacobian).tolist() == [True, False]

"""Panels and tensor trains against naive NumPy. Only the draws' test is statistical."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from fiestas._interpolation.cross import Fibres, skeleton
from fiestas._interpolation.marginals import Marginals
from fiestas._interpolation.panels import ORDER, Panels, Rule
from fiestas._interpolation.refinement import Refinement
from fiestas._interpolation.train import Goal, Link, Train, blank, sweep
from fiestas._methods.hybrid import _control
from fiestas._proposals.points import MARGIN, Points
from fiestas._proposals.vegas_map import VegasMap

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 2**32)


def random_panels(rng, count, powers=(0.0, 0.0)):
    edges = np.append(0, np.cumsum(rng.uniform(0.2, 1, count)))
    return Panels(Rule(rng), (0, 0), edges / edges[-1], rng.random(count), powers)


def trained(f, ndim, sweeps=1, tolerance=1e-12, seed=0, asked=None, allowance=4000):
    rng = np.random.default_rng(seed)
    train = blank(ndim, None, rng)
    for _ in range(sweeps):
        marginals = Marginals(VegasMap.uniform(ndim), train.panels)
        stage = sweep(train, Goal(marginals, rng.random((3, ndim)), tolerance, allowance), rng)
        try:
            u = next(stage)
            while True:
                if asked is not None:
                    asked.append(u)
                u = stage.send(f(u).reshape(len(u), -1))
        except StopIteration as end:
            train = end.value
    return train


def alone(panels, values):
    """A train of one link."""
    return Train((Link(0, panels, values.reshape(len(panels), ORDER, 1, -1), np.zeros((1, 1))),))


def lagrange(panels, p, x):
    nodes, (lower, upper) = panels.points[p], panels.powers
    others = np.array([np.delete(nodes, i) for i in range(ORDER)])
    basis = np.prod((x - others) / (nodes[:, None] - others), axis=1)
    if p == 0:
        return basis * (x / nodes) ** lower
    return basis * ((1 - x) / (1 - nodes)) ** (upper * (p == len(panels) - 1))


@QUICK
@given(SEEDS, st.lists(st.integers(1, 6), min_size=1, max_size=3), st.floats(-0.9, 2))
def test_a_train_is_a_product_of_lagranges_interpolants(seed, ranks, power):
    rng, links = np.random.default_rng(seed), []
    for axis, r, s in zip(rng.permutation(len(ranks)), [1, *ranks], ranks, strict=False):
        panels = random_panels(rng, rng.integers(2, 6), (power, power / 2))
        links.append(Link(axis, panels, rng.normal(size=(len(panels), ORDER, r, s)), None))
    u = rng.random((rng.choice([9, 2500]), len(ranks)))
    found = Train(tuple(links))(u)
    for k in rng.choice(len(u), 9, replace=False):
        expected, scale = np.ones(1), 1
        for axis, panels, core, _ in links:
            p = np.digitize(u[k, axis], panels.edges) - 1
            basis = lagrange(panels, p, u[k, axis])
            expected = np.einsum("r,i,irs->s", expected, basis, core[p])
            scale *= abs(basis).sum()
        np.testing.assert_allclose(found[k], expected, atol=1e-10 * scale)
        assert (Train(tuple(links))(u[k : k + 1]) == found[k]).all()


@QUICK
@given(SEEDS, st.floats(-0.95, 2), st.integers(0, 1))
def test_weights_are_exact_for_a_power_times_a_polynomial(seed, power, side):
    rng = np.random.default_rng(seed)
    panels = random_panels(rng, 3, (power * (1 - side), power * side))
    weights = alone(panels, np.eye(3 * ORDER)).integral.reshape(3, ORDER)
    polynomial, k = Polynomial(rng.random(ORDER)), np.arange(ORDER)
    t = abs(side - np.array(panels.rule.nodes))
    exact = np.diff(panels.edges)[-side] * (polynomial.coef / (k + 1 + power)).sum()
    assert weights[-side] @ (t**power * polynomial(t)) == pytest.approx(exact, rel=1e-12)
    exact = np.diff(polynomial.integ()(panels.edges[1:3]))[0]
    assert weights[1] @ polynomial(panels.points[1]) == pytest.approx(exact, rel=1e-12)


def test_a_residual_is_zero_only_where_rounding_by_a_pole_explains_it():
    panels = random_panels(np.random.default_rng(0), 3, (0.5, -0.5))
    train, u = alone(panels, np.ones(3 * ORDER)), np.array([[1e-9], [0.5], [1 - 1e-3], [1 - 1e-9]])
    own = train(u)
    np.testing.assert_allclose(train.residuals(u, own * 1.01), own * 0.01)
    assert (train.residuals(u, own * (1 + 1e-14))[:, 0] != 0).tolist() == [True] * 3 + [False]


@QUICK
@given(SEEDS, st.integers(1, 6), st.integers(1, 3))
def test_a_panels_error_is_its_largest_misfit_and_the_worst_is_split(seed, count, functions):
    rng = np.random.default_rng(seed)
    panels, places, rates = (
        random_panels(rng, count),
        rng.random(3),
        rng.uniform(200, 300, functions),
    )

    def f(x):
        return np.cos(x[..., None] * rates) * (abs(x[..., None] - 0.5) < 0.499)

    along = Refinement(panels, None, places)
    along.learn(f(along.wanted))
    edges, widths, at_nodes = panels.edges, np.diff(panels.edges), f(panels.points)
    errors = np.zeros(count)
    for x in [widths[0] / 512, *edges[1:-1], 1 - widths[-1] / 512, *places]:
        for p in np.flatnonzero((edges[:-1] <= x) & (x <= edges[1:])):
            misfit = abs(lagrange(along.panels, p, x) @ at_nodes[p] - f(np.array(x))).max()
            errors[p] = max(errors[p], misfit * min(widths[p], 512 * x, 512 * (1 - x)))
    unit = max(np.einsum("p,pnf->f", widths / ORDER, abs(at_nodes)).max(), errors.max())
    if not any(along.panels.powers):
        np.testing.assert_allclose(along.panels.errors, errors / unit, rtol=1e-6, atol=1e-12)
    worst = along.panels.errors.argmax()
    assert along.split(0, 1, rng) == 1
    np.testing.assert_array_equal(np.delete(along.panels.edges, worst + 1), edges)
    along.learn(f(along.wanted))
    np.testing.assert_array_equal(along.values, f(along.panels.points))


@QUICK
@given(SEEDS, st.integers(1, 30), st.integers(1, 8), st.integers(1, 8))
def test_a_skeleton_finds_the_rank_and_rebuilds_every_row(seed, m, n, rank):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))
    rows, coefficients = skeleton(matrix, 1e-11, 99)
    assert len(set(rows)) == len(rows) == min(m, n, rank)
    np.testing.assert_allclose(coefficients @ matrix[rows], matrix, atol=1e-10)
    rows, coefficients = skeleton(matrix, 0, 1)
    assert rows.tolist() == [abs(matrix).max(axis=1).argmax()]
    assert abs(coefficients).max() == 1


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_matrix_with_no_pivot_has_a_skeleton_of_zeros(fill):
    rows, coefficients = skeleton(np.full((3, 2), fill, dtype=float), 0, 2)
    assert len(rows) == 1
    assert not coefficients.any()


def test_kernels_refuse_shapes_that_do_not_agree():
    panels, u = random_panels(np.random.default_rng(0), 2), np.full((1, 1), 0.5)
    train, marginals = alone(panels, np.ones(2 * ORDER)), Marginals(VegasMap.uniform(1), [panels])
    link, fibres = train.links[0], Fibres(marginals, [0], 0, u, np.ones((2, 1)))
    for call in (
        lambda: Train((link._replace(axis=1),))(u),
        lambda: Train((link._replace(core=link.core[:1]),))(u),
        lambda: Train(())(u),
        lambda: train.residuals(u, np.ones((2, 1))),
        lambda: Panels(panels.rule, (0, 0), panels.edges, np.ones(3)),
        lambda: Refinement(panels, None, u[0]).learn(np.ones((3, 1))),
        lambda: Refinement(panels, None, u[0]).split(0, 1, None),
        lambda: Marginals(VegasMap.uniform(2), [panels]),
        lambda: Fibres(marginals, [0], 1, u, u),
        lambda: fibres.weighted(np.ones((3, 1))),
        lambda: fibres.pivoted(panels, np.ones(5), 1),
    ):
        with pytest.raises(ValueError, match="do not agree"):
            call()
    assert train(u[:0]).shape == (0, 1)
    assert np.isnan(train(np.array([[np.nan], [np.inf], [-np.inf]]))).all()
    with pytest.raises(ValueError, match="a row to choose"):
        skeleton(np.empty((0, 2)), 0, 1)


def test_one_sweep_is_exact_at_a_low_rank():
    def f(u):
        return np.column_stack([np.cos(u.sum(axis=1)), np.sin(u.sum(axis=1))])

    train, u = trained(f, 6), np.random.default_rng(1).random((50, 6))
    exact = ((np.exp(1j) - 1) / 1j) ** 6
    assert train.rank == 2
    np.testing.assert_allclose(train(u), f(u), atol=1e-12)
    np.testing.assert_allclose(train.integral, [exact.real, exact.imag], atol=1e-13)


def test_threads_change_no_bit_of_the_residuals(monkeypatch):
    monkeypatch.setattr("fiestas._interpolation.train.WORK_PER_TASK", 1)
    train = trained(lambda u: 1 / (1 + u.sum(axis=1)), 3)
    u, values = np.random.default_rng(1).random((9001, 3)), np.ones((9001, 1))
    np.testing.assert_array_equal(train.residuals(u, values, 3), train.residuals(u, values))
    np.testing.assert_array_equal(train(u, 2), train(u))


def test_sweeps_raise_the_rank():
    def f(u):
        return 1 / (1 + u.sum(axis=1))

    u = np.random.default_rng(1).random((200, 4))
    misses = [abs(trained(f, 4, sweeps)(u)[:, 0] - f(u)).max() for sweeps in (1, 3)]
    assert misses[1] < 1e-8 < misses[0]


@QUICK
@given(SEEDS, st.floats(0.01, 0.99))
def test_no_step_hides_between_an_edge_and_a_node(seed, place):
    train = trained(lambda u: 1.0 + (u < place), 1, tolerance=1e-7, seed=seed)
    assert train.integral[0] == pytest.approx(1 + place, abs=1e-6)


def test_a_power_law_at_each_face_takes_few_panels():
    train = trained(lambda u: u**-0.5 * (1 - u) ** 0.5, 1)
    (panels,) = train.panels
    assert len(panels) < 12
    np.testing.assert_allclose(panels.powers, [-0.5, 0.5], atol=1e-9)
    assert train.integral[0] == pytest.approx(np.pi / 2, rel=1e-11)


def test_an_inner_axis_of_high_rank_still_gains_panels():
    train = trained(lambda u: (u**2).sum(axis=1) ** -0.5, 3, sweeps=4, allowance=1)
    assert len(train.panels[1]) > 3


def test_no_point_has_two_equal_coordinates_or_a_round_one():
    asked = []
    trained(lambda u: abs(u - 0.5).prod(axis=1), 3, sweeps=2, asked=asked)
    u = np.sort(np.concatenate(asked), axis=1)
    assert np.diff(u).min() > 0
    assert not np.isin(u, [0, 0.25, 0.5, 0.75, 1]).any()


def test_marginals_follow_their_density():
    """It would fail for about one seed in ten thousand."""
    rng = np.random.default_rng(0)
    marginals = Marginals(VegasMap.uniform(2), [random_panels(rng, 4), random_panels(rng, 1)])
    points = marginals.draw(rng, 32, 1024)
    weights = np.exp(-marginals.log_density(points)) * 4 * points.u.prod(axis=1)
    means = weights.reshape(32, -1).mean(axis=1)
    assert abs(means.mean() - 1) < 4.5 * means.std(ddof=1) / 32**0.5 < 0.02
    assert (points.u < 1e-12).any(axis=0).all()


@QUICK
@given(SEEDS, st.integers(1, 30))
def test_marginals_mix_the_map_the_panels_and_a_ladder(seed, count):
    rng = np.random.default_rng(seed)
    panels, bins = random_panels(rng, count), random_panels(rng, 16)
    vegas = VegasMap(bins.edges[None], bins.errors[None])
    gaps = np.geomspace(MARGIN, 1 / 4, 25)
    parts = [
        (bins.edges, bins.errors, 0.4),
        (panels.edges, panels.errors + panels.errors.mean() / 2, 0.4),
        (np.append(gaps, 1 - gaps[::-1]), np.ones(49), 0.2),
    ]

    def level(x):
        return sum(w * np.interp(x, e, np.append(0, m.cumsum()) / m.sum()) for e, m, w in parts)

    x, marginals = rng.random(20) ** 9 + 1e-14, Marginals(vegas, [panels])
    density = sum(w * (m / m.sum() / np.diff(e))[np.digitize(x, e) - 1] for e, m, w in parts)
    np.testing.assert_allclose(np.exp(marginals.log_density(Points(x[:, None]))), density)
    unseen = np.linalg.norm(panels.errors / (1 + 50 * np.diff(level(panels.edges))))
    assert marginals.unseen(50) == pytest.approx(unseen)


@QUICK
@given(SEEDS, st.integers(0, 20), st.integers(1, 3))
def test_values_in_the_units_of_a_control(seed, n, width):
    rng = np.random.default_rng(seed)
    values, units, log_f = rng.normal(0, 150, (n, width)), rng.random(width), rng.normal(size=n)
    expected = np.minimum(np.exp(values - 2) / units, 1e100)
    np.testing.assert_allclose(_control.scaled(values, True, 2, units), expected)
    expected = np.clip(values * np.exp(225) / units, -1e100, 1e100)
    np.testing.assert_allclose(_control.scaled(values, False, -225, units), expected)
    sizes = abs(values).max(axis=1)
    np.testing.assert_allclose(_control.log_sizes(values), np.log(sizes))
    gaps = abs(np.exp(log_f + 5) - sizes)
    np.testing.assert_allclose(_control.log_gaps(log_f, -5, values), np.log(gaps))

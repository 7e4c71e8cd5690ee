"""Panels and tensor trains against naive NumPy. Only the draws' test is statistical."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from fiestas._interpolation import _train
from fiestas._interpolation.marginals import Marginals
from fiestas._interpolation.panels import ORDER, Panels, Rule
from fiestas._interpolation.train import Goal, blank, sweep
from fiestas._proposals.vegas_map import VegasMap

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 2**32)


def random_panels(rng, count, powers=(0.0, 0.0)):
    edges = np.append(0, np.cumsum(rng.uniform(0.2, 1, count)))
    return Panels(Rule.random(rng), np.zeros(2), edges / edges[-1], rng.random(count), powers)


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


@QUICK
@given(SEEDS, st.integers(2, 5), st.integers(1, 4), st.integers(1, 4), st.floats(-0.9, 2))
def test_a_contraction_is_lagranges_interpolation(seed, count, r, s, power):
    rng = np.random.default_rng(seed)
    panels = random_panels(rng, count, (power, power / 2))
    core, x, left = rng.normal(size=(count, ORDER, r, s)), rng.random(9), rng.normal(size=(9, r))
    found = panels.at(core, x, panels.locate(x), left)
    for k, p in enumerate(np.digitize(x, panels.edges) - 1):
        nodes = panels.points[p]
        others = [np.delete(nodes, i) for i in range(ORDER)]
        basis = np.prod((x[k] - np.array(others)) / (nodes[:, None] - others), axis=1)
        if p == 0:
            basis *= (x[k] / nodes) ** power
        elif p == count - 1:
            basis *= ((1 - x[k]) / (1 - nodes)) ** (power / 2)
        expected = np.einsum("r,i,irs->s", left[k], basis, core[p])
        np.testing.assert_allclose(found[k], expected, atol=1e-10 * abs(basis).sum())


@QUICK
@given(SEEDS, st.floats(-0.95, 2), st.integers(0, 1))
def test_weights_are_exact_for_a_power_times_a_polynomial(seed, power, side):
    rng = np.random.default_rng(seed)
    panels = random_panels(rng, 3, (power * (1 - side), power * side))
    polynomial, k = Polynomial(rng.random(ORDER)), np.arange(ORDER)
    t = panels.rule.gaps(side)
    exact = panels.widths[-side] * (polynomial.coef / (k + 1 + power)).sum()
    assert panels.weights[-side] @ (t**power * polynomial(t)) == pytest.approx(exact, rel=1e-12)
    exact = np.diff(polynomial.integ()(panels.edges[1:3]))[0]
    assert panels.weights[1] @ polynomial(panels.points[1]) == pytest.approx(exact, rel=1e-12)


@QUICK
@given(SEEDS, st.integers(1, 30), st.integers(1, 8), st.integers(1, 8))
def test_a_skeleton_finds_the_rank_and_rebuilds_every_row(seed, m, n, rank):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))
    rows, coefficients = _train.skeleton(matrix, 1e-11, 99)
    assert len(set(rows)) == len(rows) == min(m, n, rank)
    np.testing.assert_allclose(coefficients @ matrix[rows], matrix, atol=1e-10)
    rows, coefficients = _train.skeleton(matrix, 0, 1)
    assert rows.tolist() == [abs(matrix).max(axis=1).argmax()]
    assert abs(coefficients).max() == 1


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_matrix_with_no_pivot_has_a_skeleton_of_zeros(fill):
    rows, coefficients = _train.skeleton(np.full((3, 2), fill, dtype=float), 0, 2)
    assert len(rows) == 1
    assert not coefficients.any()


def test_kernels_refuse_shapes_that_do_not_agree():
    panels, core = random_panels(np.random.default_rng(0), 2), np.ones((2, ORDER, 1, 1))
    x, left = np.array([0.5]), np.ones((1, 1))
    with pytest.raises(ValueError, match="no panel"):
        panels.at(core, x, np.array([2]), left)
    with pytest.raises(ValueError, match="do not agree"):
        panels.at(core[:1], x, np.array([0]), left)
    with pytest.raises(ValueError, match="a row to choose"):
        _train.skeleton(np.empty((0, 2)), 0, 1)


def test_one_sweep_is_exact_at_a_low_rank():
    def f(u):
        return np.column_stack([np.cos(u.sum(axis=1)), np.sin(u.sum(axis=1))])

    train, u = trained(f, 6), np.random.default_rng(1).random((50, 6))
    exact = ((np.exp(1j) - 1) / 1j) ** 6
    assert train.rank == 2
    np.testing.assert_allclose(train(u), f(u), atol=1e-12)
    np.testing.assert_allclose(train.integral, [exact.real, exact.imag], atol=1e-13)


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

import pickle

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from fiestas import Tessellation, _tree


@pytest.fixture(params=[False, True], ids=["portable", "avx512"])
def path(request, monkeypatch):
    if request.param and not _tree.AVX512:
        pytest.skip("this processor has no AVX-512")
    monkeypatch.setattr(_tree, "AVX512", request.param)


def check_cells_tile(t, x, volume):
    assert ((t.lower <= x) & (x <= t.upper)).all()
    assert_array_equal(x[t.locate(x)], x)
    assert_allclose(t.volumes, np.prod(t.upper - t.lower, axis=1), rtol=1e-13, atol=1e-300)
    assert_allclose(t.volumes[np.unique(t.locate(x))].sum(), volume)


def check_neighbors(t):
    touch = oracles.touching(t.lower, t.upper)
    values = np.random.default_rng(1).normal(size=len(t))
    assert_allclose(t.neighbor_mean(values), touch @ values / touch.sum(axis=1), atol=1e-13)
    for heights in (values, np.where(values < 1, -np.inf, values.round())):
        assert_array_equal(t.neighbor_max(heights), np.where(touch, heights, -np.inf).max(axis=1))
    for i in range(0, len(t), 1 + len(t) // 10):
        assert_array_equal(t.neighbors(i), np.flatnonzero(touch[i]))


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("kind", oracles.KINDS)
@pytest.mark.parametrize(("n", "ndim"), [(1, 2), (2, 1), (3, 3), (200, 1), (330, 2), (150, 5)])
def test_agrees_with_the_oracles(kind, n, ndim):
    x = oracles.make_points(kind, n, ndim)
    t = Tessellation(x, 0, 1)
    assert_array_equal((t.lower, t.upper), oracles.cells(x, 0, 1))
    check_cells_tile(t, x, 1)
    check_neighbors(t)


@pytest.mark.usefixtures("path")
def test_values_that_are_not_finite_reach_only_their_neighbors():
    t = Tessellation(oracles.make_points("uniform", 300, 2), 0, 1)
    for odd in (np.inf, np.nan):
        means = t.neighbor_mean(np.where(np.arange(300) == 7, odd, 1))
        assert_array_equal(np.flatnonzero(means != 1), t.neighbors(7))


def test_a_tree_of_several_tasks_with_full_bins():
    x = oracles.make_points("clustered", 2600, 13)
    t = Tessellation(x, 0, 1)
    assert_array_equal((t.lower, t.upper), oracles.cells(x, 0, 1))


@pytest.mark.usefixtures("path")
def test_searches_that_outgrow_their_queue():
    check_neighbors(Tessellation(oracles.make_points("uniform", 2600, 16), 0, 1))


@pytest.mark.usefixtures("path")
def test_ties_are_broken_relative_to_the_box():
    a, b = np.array([-300, 0, 5]), np.array([100, 1, 5.01])
    x = a + (b - a) * oracles.make_points("uniform", 120, 3)
    t = Tessellation(x, a, b)
    assert_array_equal((t.lower, t.upper), oracles.cells(x, a, b))


COORDINATES = st.floats(-1, 1) | st.sampled_from([-1, -0.0, 0.0, 5e-324, -5e-324, 1 - 2**-53, 1])


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(arrays(float, st.tuples(st.integers(1, 90), st.integers(1, 5)), elements=COORDINATES))
def test_any_points_give_a_tiling_whatever_their_order(x):
    t = Tessellation(x, -1, 1)
    check_cells_tile(t, x, 2 ** x.shape[1])
    check_neighbors(t)
    assert_array_equal(Tessellation(x[::-1], -1, 1).lower[::-1], t.lower)


@pytest.mark.parametrize("kind", oracles.KINDS)
@pytest.mark.parametrize(("n", "ndim"), [(50_000, 2), (13_000, 7)])
def test_threads_and_vector_paths_give_the_same_bits(kind, n, ndim, monkeypatch):
    x = oracles.make_points(kind, n, ndim)
    values = np.random.default_rng(2).normal(size=n)

    def results(threads):
        t = Tessellation(x, 0, 1, threads)
        return t.lower, t.volumes, t.locate(x), t.neighbor_mean(values), t.neighbor_max(values)

    expected = results(1)
    monkeypatch.setattr(_tree, "AVX512", False)
    for ours, theirs in zip(results(3), expected, strict=True):
        assert ours.tobytes() == theirs.tobytes()


def test_very_many_coincident_points_share_one_cell():
    """So many that L' is too large for the tolerance of a tie to change it."""
    x = np.vstack([np.full((1_500_000, 2), 0.25), [[0.75, 0.25]]])
    t = Tessellation(x, 0, 1)
    assert_array_equal(t.volumes, 0.5)
    assert_allclose(t.neighbor_mean(x[:, 0]), x[:, 0].mean())
    assert_array_equal(t.locate([[0.1, 0.1], [0.9, 0.9]]), [0, 1_500_000])


def test_density_counts_shared_cells_and_is_zero_outside():
    t = Tessellation([1, 1, 2, 6], 0, 8)
    assert_allclose(t.density([0, 1.5, 8, 8.1]), [2 / 4 / 1.5, 1 / 4 / 2.5, 1 / 4 / 4, 0])
    assert_array_equal(t.locate([-np.inf, 0, 1.5, 8, 9]), [-1, 0, 2, 3, -1])


def test_queries_keep_their_leading_shape():
    t = Tessellation([[0, 0], [1, 1]])
    assert t.locate([0.9, 0.9]) == 1
    assert t.density(np.zeros((3, 4, 2))).shape == (3, 4)
    assert t.locate(np.zeros((0, 2))).shape == (0,)


def test_the_default_box_is_the_range_of_the_points_but_never_flat():
    t = Tessellation([[1, 7], [3, 7]])
    assert_array_equal(t.lower, [[1, 6.5], [2, 6.5]])
    assert_array_equal(t.upper, [[2, 7.5], [3, 7.5]])
    assert_array_equal(Tessellation([2, 4], a=0).volumes, [3, 1])


def test_the_default_box_of_many_points():
    x = oracles.make_points("uniform", 70_000, 2)
    x[0], x[-1] = (-1, 3), (2, -4)
    t = Tessellation(x)
    assert_array_equal((t.lower.min(axis=0), t.upper.max(axis=0)), [[-1, -4], [2, 3]])
    assert ((t.lower <= x) & (x <= t.upper)).all()


def test_any_layout_of_the_input_serves_and_none_is_kept():
    x = oracles.make_points("uniform", 50, 3)
    expected = Tessellation(x).lower
    for layout in (np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2], x.astype(">f8")):
        t = Tessellation(layout)
        layout[:] = 0
        assert_array_equal(t.lower, expected)


def test_pickles():
    x = oracles.make_points("repeated", 100, 2)
    t = Tessellation(x)
    copy = pickle.loads(pickle.dumps(t))
    assert_array_equal(copy.neighbor_mean(x[:, 0]), t.neighbor_mean(x[:, 0]))


@pytest.mark.parametrize(
    ("args", "error", "words"),
    [
        ((np.zeros((0, 2)),), ValueError, "shape"),
        ((np.zeros((2, 2, 2)),), ValueError, "shape"),
        (([[1j]],), TypeError, "real"),
        (([[0.5], [np.nan]],), ValueError, "finite"),
        (([[0.5], [np.inf]],), ValueError, "finite"),
        (([[0.5], [np.nan]], 0, 1), ValueError, "point 1"),
        (([[0.5, 1.5]], 0, 1), ValueError, "coordinate 1 of point 0"),
        (([[0.5]], 1, 0), ValueError, "below b"),
        (([[0.5]], 0, np.inf), ValueError, "finite width"),
        (([[0.5]], np.nan, 1), ValueError, "finite width"),
        (([[-1e308], [1e308]],), ValueError, "finite width"),
        (([[0.5, 0.5]], [0, 0, 0], 1), ValueError, "a must be"),
        (([[0.5]], 0, 1, 0), ValueError, "threads"),
    ],
)
def test_bad_arguments_are_named(args, error, words):
    with pytest.raises(error, match=words):
        Tessellation(*args)


def test_bad_queries_are_named():
    t = Tessellation([[0, 0], [1, 1]])
    with pytest.raises(ValueError, match=r"values must have shape \(2,\)"):
        t.neighbor_mean([1, 2, 3])
    with pytest.raises(ValueError, match="NaN"):
        t.neighbor_max([1, np.nan])
    with pytest.raises(ValueError, match="NaN"):
        t.locate([0, np.nan])
    with pytest.raises(ValueError, match="x must have shape"):
        t.density([0, 0, 0])
    with pytest.raises(IndexError, match="no point 2"):
        t.neighbors(2)

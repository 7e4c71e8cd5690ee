"""Limits of every kind, and the maps between them and the unit cube."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from plain import Plain, Spy, assert_right, every_method, product
from scipy import stats

import fiestas
from fiestas._problem.domain import Box

pytestmark = pytest.mark.kernels

INF = np.inf
AXES = [(-3, 0), (2, 7), (0, INF), (-INF, 0.5), (-INF, INF), (-1e6, INF), (-INF, 1e4), (1e20, INF)]
FACES = np.array([[5e-324], [2.0**-50], [0.25], [0.5], [1 - 2.0**-50], [1 - 2.0**-53]])


def line(low, high):
    return Box(np.array([low], float), np.array([high], float))


def test_finite_box_agrees_with_numpy():
    rng = np.random.default_rng(0)
    lower, width, cube = rng.normal(size=5), rng.random(5), rng.random((99, 5))
    box = Box(lower, lower + width)
    np.testing.assert_allclose(box.from_cube(cube), lower + cube * width, atol=1e-15)
    assert box.jacobian(cube) == pytest.approx(width.prod())


@pytest.mark.parametrize("limits", AXES)
def test_jacobian_is_the_derivative_and_the_inverse_inverts(limits):
    box, u, h = line(*limits), np.linspace(0.01, 0.99, 98)[:, None], 1e-5
    slope = abs(box.from_cube(u + h) - box.from_cube(u - h)) / (2 * h)
    np.testing.assert_allclose(box.jacobian(u) / slope, 1, rtol=1e-4)
    np.testing.assert_allclose(box.to_cube(box.from_cube(u)), u, atol=1e-9)


@pytest.mark.parametrize("limits", AXES)
def test_origin_is_nearest_to_zero(limits):
    box = line(*limits)
    assert box.from_cube(box.origin[None]) == pytest.approx(np.clip(0, *limits))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-1e200, 1e200) | st.sampled_from([-INF, INF]), min_size=2, max_size=2))
def test_no_point_is_on_the_boundary(limits):
    low, high = sorted(limits)
    assume(np.nextafter(low, high) < high)
    x = line(low, high).from_cube(FACES)
    assert np.all((low < x) & (x < high))


def test_distance_to_the_upper_face_is_accurate():
    assert line(-3, 0).from_cube(np.array([[1 - 2.0**-50]])) == -3 * 2.0**-50


def test_jacobian_stays_finite_in_a_far_corner():
    box = Box(np.zeros(32), np.full(32, INF))
    assert 0 * box.jacobian(np.full((1, 32), 1 - 2.0**-50)) == 0


@every_method
@pytest.mark.parametrize(
    ("f", "a", "b", "truth"),
    [
        (product, [2, 0], [0, 1], -1),
        (product, [2, 1], [0, 0], 1),
        (lambda x: np.exp(-x), INF, 0, -1),
        (lambda x: 1 / (1 + 4 * x**2), 0, 1, np.arctan(2) / 2),
        (lambda x: 1 / (1 + 4 * x[:, 0] ** 2), 0, 1, np.arctan(2) / 2),
        (lambda x: np.exp(-(x**2).sum(axis=1)), [-INF, -INF], [INF, 0], np.pi / 2),
        (lambda x: x**-2, 1e3, INF, 1e-3),
        (stats.norm.pdf, -1e6, INF, 1),
        (stats.norm.pdf, -INF, 1e4, 1),
        (lambda x: np.exp(-x - 1e6), -1e6, INF, 1),
    ],
)
def test_limits(method, f, a, b, truth):
    result = fiestas.integrate(f, a, b, method=method, rng=1, min_evals=500)
    assert_right(result, truth)
    assert isinstance(result.estimate, float)


@pytest.mark.parametrize(("a", "b"), [(1, 1), ([0, 2], [1, 2]), ([INF, 0], [INF, 1])])
def test_equal_limits_give_zero_for_nothing(a, b):
    f = Spy(product)
    result = fiestas.integrate(f, a, b)
    assert (result.estimate, result.error, result.converged, f.count) == (0, 0, True, 0)


def test_hints_reach_the_method_in_the_cube():
    method = Plain()
    fiestas.integrate(product, [4, 1], [0, 2], hints=[[1, 1.5], [4, 1]], method=method, rtol=1)
    hints = method.tasks[0].hints
    np.testing.assert_allclose(hints, [[0.25, 0.5], [1, 0]], atol=1e-12)
    assert np.all((hints > 0) & (hints < 1))


def test_overflow_of_the_jacobian_names_the_point():
    with pytest.raises(ValueError, match="overflows at"):
        fiestas.integrate(lambda x: np.full(len(x), 1e308), 0, 10)

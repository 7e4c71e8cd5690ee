"""The driver's kernels, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fiestas._evaluation._pace import Pace
from fiestas._numbers import LARGEST
from fiestas._problem._screens import are_within, scaled, shares_at_faces, shifted
from fiestas._problem._stretch import Stretch

seeded = settings(derandomize=True, deadline=None, max_examples=60)
tables = arrays(float, st.tuples(st.integers(0, 40), st.integers(1, 3)))


@seeded
@given(tables, st.sampled_from([-np.inf, -LARGEST, 0.0]))
def test_are_within(values, least):
    assert are_within(values.T, least, LARGEST) == ((values >= least) & (values < np.inf)).all()


@seeded
@given(tables, st.floats(1e-300, 1e300))
def test_scaled(values, factor):
    with np.errstate(all="ignore"):
        expected = values * factor
    for most, is_good in ((LARGEST, np.isfinite(expected)), (np.inf, ~np.isnan(expected))):
        np.testing.assert_array_equal(
            scaled(values, factor, most), expected if is_good.all() else None
        )


@seeded
@given(tables)
def test_shifted(table):
    values = table[:, 0]
    for shifts in (2.5, np.arange(len(values), dtype=float)):
        expected = np.where(values > -1e299, values, -np.inf) + shifts
        np.testing.assert_array_equal(shifted(values, -1e299, shifts), expected[:, None])


@pytest.mark.parametrize("gap", [1e-9, 1e-3, 0.2])
def test_shares_at_faces(gap):
    rng = np.random.default_rng(0)
    u, logs = rng.random((999, 4)), rng.normal(size=999)
    near = np.minimum(u, 1 - u) < gap
    shares = shares_at_faces(u, logs + 1e3, gap)
    assert (shares is None) == (not near.any())
    if shares is not None:
        np.testing.assert_allclose(shares, np.exp(logs) @ near / np.exp(logs).sum())


@pytest.mark.parametrize("ndim", [1, 3, 8, 33, 128])
def test_stretch(ndim):
    rng = np.random.default_rng(ndim)
    lower, cube = rng.normal(size=ndim), rng.random((301, ndim))
    upper = lower + rng.random(ndim)
    stretch, widths = Stretch(lower, upper), upper - lower
    np.testing.assert_allclose(stretch.from_cube(cube), lower + cube * widths, atol=2e-15)
    np.testing.assert_array_equal(stretch.to_cube(cube), (cube - lower) / widths)
    np.testing.assert_array_equal(stretch.origin(), (np.clip(0, lower, upper) - lower) / widths)
    np.testing.assert_array_equal(
        stretch.resolution(), (np.spacing(np.abs([lower, upper])) / widths).T
    )
    assert stretch.from_cube(cube[:0]).shape == (0, ndim)


def test_shapes_that_do_not_agree_are_refused():
    two, three = np.arange(2.0), np.arange(3.0)
    for call in (
        lambda: Stretch(two, three),
        lambda: Stretch(two, two + 1).from_cube(three[None]),
        lambda: Stretch(two, two + 1).to_cube(three[None]),
        lambda: shifted(three, 0, two),
        lambda: shares_at_faces(three[:, None], two, 0.1),
    ):
        with pytest.raises(ValueError, match="shapes"):
            call()


def test_a_call_is_bounded_by_time_growth_and_memory():
    pace = Pace(0.25, 10)
    assert pace.longest(np.inf, 1000) == 0
    pace.learn(10, 1e-6)
    assert (pace.longest(np.inf, 1000), pace.longest(np.inf, 100)) == (320, 100)
    pace.learn(95, 1.0)
    assert [pace.longest(left, 1000) for left in (np.inf, 0.1, -1)] == [24, 9, 0]

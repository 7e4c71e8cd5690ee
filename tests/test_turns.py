"""The turning points of a sequence, against their definition."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fiestas._methods.hybrid.search._turns import turning_points


def stands_out(values, i, rise):
    """Whether on both sides the values fall by `rise`, or end, before they pass this one."""
    for side in (values[:i][::-1], values[i + 1 :]):
        higher = np.flatnonzero(side > values[i])
        if len(higher) and side[: higher[0]].min(initial=np.inf) >= values[i] - rise:
            return False
    return True


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 999), n=st.integers(0, 60), rise=st.floats(0, 3))
def test_maxima_are_those_of_enough_prominence(seed, n, rise):
    values = np.random.default_rng(seed).normal(size=n).cumsum()
    turns = turning_points(values, rise)
    maxima, minima = turns[::2], turns[1::2]
    assert maxima.tolist() == [i for i in range(n) if stands_out(values, i, rise)]
    assert minima.tolist() == [a + values[a:b].argmin() for a, b in pairwise(maxima)]


def test_zeros_part_maxima():
    turns = turning_points(np.array([-np.inf, 0, -np.inf, -np.inf, 1, -np.inf]), 1)
    assert turns.tolist() == [1, 2, 4]

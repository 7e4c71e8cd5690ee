"""What all kernels stand on, against NumPy: arrays, vector functions, algebra and records."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fiestas._kernels import _arrays, _linalg, _vector
from fiestas._kernels._random import Random
from fiestas._record import Record, Table, cached, replace

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 999)
SPECIAL = [0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e308, -1e308, 709.7, 709.9, -745]


@pytest.mark.parametrize(("ours", "theirs"), [(_vector.exp, np.exp), (_vector.log, np.log)])
def test_exponentials_and_logarithms_are_right_to_the_last_digits(ours, theirs):
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-320, 308, 9999), 1 + rng.normal(size=999) / 1e6
    x = np.concatenate([SPECIAL, rng.uniform(-750, 720, 9999), rng.normal(size=9999), *sizes])
    with np.errstate(all="ignore"):
        assert_allclose(ours(x), theirs(x), rtol=4.5e-16, atol=1e-323)


@quick
@given(SEEDS, st.integers(0, 300))
def test_extremes_pass_over_nan(seed, n):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n))
    assert _vector.maximum(x) == np.fmax.reduce(x, initial=-np.inf)
    assert _vector.minimum(x) == np.fmin.reduce(x, initial=np.inf)


@quick
@given(SEEDS, st.integers(0, 9), st.sampled_from([float, bool, np.int32, complex, object]))
def test_rows_are_taken_and_joined_as_numpy_does(seed, n, dtype):
    rng = np.random.default_rng(seed)
    table = rng.integers(3, size=(n, 2, 3)).astype(dtype)
    for array in (table, table[:, 0], table[:, 0, 0].copy(), table[::-1]):
        for key in (rng.random(n) < 0.5, rng.permutation(n), rng.permutation(n) - n):
            assert_array_equal(_arrays.take(array, key), array[key], strict=True)
        for other in (array[:2], array.astype(complex)):
            joined = _arrays.concatenated([array, other])
            assert_array_equal(joined, np.concatenate([array, other]), strict=True)
    with pytest.raises(IndexError):
        _arrays.take(table, np.array([n]))
    with pytest.raises(ValueError, match="dimension"):
        _arrays.concatenated([table, table.reshape(n, 3, 2)])


@quick
@given(SEEDS, st.integers(1, 30), st.floats(-200, 200), st.integers(0, 3))
def test_eigenvectors(seed, n, log_scale, kind):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if kind else np.eye(n)
    spectra = rng.integers(-1, 2, n), 10 ** rng.uniform(-30, 0, n), rng.normal(size=n)
    spectrum = np.sort(spectra[kind % 3])
    matrix = turn * spectrum @ turn.T
    values, vectors = _linalg.eigen((matrix + matrix.T) / 2 * 10**log_scale)
    assert_allclose(values / 10**log_scale, spectrum, atol=1e-13)
    assert_allclose(vectors @ vectors.T, np.eye(n), atol=1e-13)
    assert_allclose(vectors.T * spectrum @ vectors, matrix, atol=1e-13)


@quick
@given(SEEDS, st.integers(1, 12), st.integers(0, 4))
def test_linear_systems_and_products(seed, n, m):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    x, log_det = _linalg.solved(a, b)
    assert_allclose(_linalg.times(a, x), b, atol=1e-9)
    assert log_det == pytest.approx(np.linalg.slogdet(a)[1])


@pytest.mark.parametrize("fill", [0, np.nan, np.inf])
def test_algebra_on_a_hopeless_matrix_returns(fill):
    assert _linalg.eigen(np.full((5, 5), fill))[0].shape == (5,)
    assert not np.isfinite(_linalg.solved(np.full((5, 5), fill), np.ones(5))[1])


@quick
@given(st.lists(st.integers(0, 2**200), min_size=1, max_size=7))
def test_the_generator_is_numpys(seeds):
    ours, theirs = Random(*seeds), np.random.default_rng(seeds)
    assert ours.spare_seed == theirs.bit_generator.seed_seq.generate_state(1, np.uint64)[0]
    assert ours.words(3) == theirs.integers(2**32, size=3).tolist()
    assert_array_equal(ours.random((4, 2)), theirs.random((4, 2)), strict=True)
    assert (ours.random(), ours.words(1)) == (theirs.random(), [theirs.integers(2**32)])
    assert sorted(ours.permutation(9)) == list(range(9))


class Pair(Record):
    one: int
    other: int = 2

    @cached
    def both(self):
        return [self.one, self.other]


class Triple(Pair):
    third: int = 3


def test_a_record_is_made_replaced_and_pickled_but_never_changed():
    first = Triple(1, third=5)
    assert first.both is first.both
    second = pickle.loads(pickle.dumps(replace(first, other=4)))
    assert (repr(second), second.both) == ("Triple(one=1, other=4, third=5)", [1, 4])
    assert replace(first, one=0).both == [0, 2]
    with pytest.raises(AttributeError, match="cannot be changed"):
        first.one = 0
    for wrong in (Pair, lambda: Pair(1, 2, 3), lambda: Pair(1, one=1), lambda: replace(first, x=1)):
        with pytest.raises(TypeError):
            wrong()


def test_a_table_has_rows():
    class Columns(Table):
        x: np.ndarray
        y: np.ndarray

    table = Columns(np.arange(4), np.eye(4))
    both = Columns.joined([table[table.x > 2], table[:1], table[np.array([2])]])
    assert (len(both), both.x.tolist(), both.y.argmax(axis=1).tolist()) == (3, [3, 0, 2], [3, 0, 2])

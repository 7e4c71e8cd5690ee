"""Compiled integrands."""

import ctypes
import threading
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_long, c_void_p

import numpy as np
import pytest
from plain import SQUARE, Plain, assert_identical, assert_right, every_method, product
from scipy import LowLevelCallable

import fiestas

pytestmark = pytest.mark.kernels

DOUBLES = POINTER(c_double)
OPTIONS = {"method": Plain(), "rng": 1, "rtol": 0.05}


def stored(pointer):
    return ctypes.cast(pointer, DOUBLES)[0]


@pytest.mark.parametrize("count", [c_int, c_long])
@pytest.mark.parametrize("wrap", [LowLevelCallable, lambda f: f])
def test_args_follow_the_coordinates(count, wrap):
    f = CFUNCTYPE(c_double, count, DOUBLES)(lambda n, x: x[0] * x[1] * x[n - 1])
    result = fiestas.integrate(wrap(f), *SQUARE, args=(3,), **OPTIONS)
    assert_identical(result, fiestas.integrate(lambda x: product(x) * 3, *SQUARE, **OPTIONS))


@pytest.mark.parametrize(
    "f",
    [
        CFUNCTYPE(c_double, c_int, DOUBLES, c_void_p)(lambda n, x, data: x[0] * stored(data)),
        CFUNCTYPE(c_double, c_long, DOUBLES, c_void_p)(lambda n, x, data: x[0] * stored(data)),
        CFUNCTYPE(c_double, c_double, c_void_p)(lambda x, data: x * stored(data)),
    ],
)
def test_user_data(f):
    data = ctypes.cast(ctypes.pointer(c_double(6)), c_void_p)
    assert_right(fiestas.integrate(LowLevelCallable(f, data), 0, 1, **OPTIONS), 3)


def test_workers_are_threads():
    threads = set()

    @CFUNCTYPE(c_double, c_double)
    def f(x):
        threads.add(threading.current_thread())
        return x

    parallel = fiestas.integrate(f, 0, 1, workers=2, **OPTIONS)
    assert threading.current_thread() not in threads
    assert not any(thread.is_alive() for thread in threads)
    assert_identical(parallel, fiestas.integrate(f, 0, 1, **OPTIONS))


@every_method
def test_numba_likelihood(method):
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64))")
    def log_likelihood(n, x):
        value = -(x[0] ** 2 + x[1] ** 2) / 2
        x[0] = np.nan
        return value

    result = fiestas.evidence(log_likelihood, [(-6, 6)] * 2, method=method, rng=1, workers=2)
    assert_right(result, np.log(2 * np.pi / 144))
    assert np.isfinite(result.evaluated).all()


@pytest.mark.parametrize(
    ("f", "options", "text"),
    [
        (CFUNCTYPE(c_float, c_int, DOUBLES)(lambda n, x: 1), {}, r"float \(int, double \*\)"),
        (CFUNCTYPE(c_double, c_double)(abs), {}, "takes one variable"),
        (CFUNCTYPE(c_double, c_int, DOUBLES)(), {}, "null pointer"),
        (CFUNCTYPE(c_double, c_int, DOUBLES)(lambda n, x: 1), {"args": ("a",)}, "args"),
        (ctypes.pythonapi["Py_IsInitialized"], {}, "argtypes"),
    ],
)
def test_unsuitable_function(f, options, text):
    with pytest.raises((TypeError, ValueError), match=text):
        fiestas.integrate(f, *SQUARE, **options)

"""Carry values into the units of a control, and compare them with its own."""

from fiestas._methods.hybrid import settings

from libc.math cimport exp, fabs

from fiestas._kernels._arrays cimport Doubles, doubles, empty, empty_like, expect, row
from fiestas._kernels._vector cimport exps, logs


def scaled(values, bint log, double log_unit, units):
    """The (n, K) values, or their exponentials if `log`, over the `units` times exp(`log_unit`)."""
    cdef Doubles given = doubles(values), each = doubles(units), out = empty_like(given)
    cdef double most = settings.LARGEST, unit = exp(log_unit), own
    cdef Py_ssize_t i, c, width = given.width
    expect(each.size == width)
    for i in range(given.size):
        out.at[i] = given.at[i] - log_unit if log else given.at[i] / unit
    if log:
        exps(out.at, out.size, out.at)
    for i in range(out.rows):
        for c in range(width):
            own = out.at[i * width + c] / each.at[c]
            out.at[i * width + c] = most if own > most else -most if own < -most else own
    return out.array


cdef Doubles _sizes(Doubles values):
    cdef Doubles out = empty(values.rows)
    cdef Py_ssize_t i, c
    for i in range(values.rows):
        out.at[i] = 0
        for c in range(values.width):
            out.at[i] = max(out.at[i], fabs(row(values, i)[c]))
    return out


def log_sizes(values):
    """The logarithm of the largest modulus in each row."""
    cdef Doubles out = _sizes(doubles(values))
    logs(out.at, out.size, out.at)
    return out.array


def log_gaps(log_f, double log_unit, values):
    """That of the gap between the largest modulus in each row and exp(`log_f` - `log_unit`)."""
    cdef Doubles given = doubles(log_f), sizes = _sizes(doubles(values)), out = empty(given.size)
    cdef Py_ssize_t i
    expect(sizes.size == out.size)
    for i in range(out.size):
        out.at[i] = given.at[i] - log_unit
    exps(out.at, out.size, out.at)
    for i in range(out.size):
        out.at[i] = fabs(out.at[i] - sizes.at[i])
    logs(out.at, out.size, out.at)
    return out.array

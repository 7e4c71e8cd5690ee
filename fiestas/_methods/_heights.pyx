"""The values that a run of the paper's method has seen.

Most steps have so few points that each call of NumPy would cost more than these loops.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect
from fiestas._kernels._support cimport data_of
from fiestas._tree cimport Tree


@cython.final
@cython.auto_pickle(False)
cdef class Heights:
    """Values of f or, with `log`, of ln f. Sums are in units of the peak, so none overflows."""

    cdef readonly Py_ssize_t size
    cdef readonly double peak  # the largest |f|, or the largest ln f
    cdef readonly bint support  # some f is not zero
    cdef readonly object array  # the values, with room to spare
    cdef double* values
    cdef bint log

    def __init__(self, bint log):
        self.log, self.peak, self.array = log, -INFINITY if log else 0, empty(0).array

    def extend(self, column):
        """Add a column of values. Gives the old peak in units of the new."""
        cdef Doubles values = doubles(column), room
        cdef Py_ssize_t i, start = self.size, stop = start + values.size
        cdef double old = self.peak
        if stop > len(self.array):
            room = empty(2 * stop)
            if start:
                memcpy(room.at, self.values, start * sizeof(double))
            self.array, self.values = room.array, room.at
        for i in range(stop - start):
            self.values[start + i] = values.at[i]
            self.peak = max(self.peak, values.at[i] if self.log else fabs(values.at[i]))
        self.size, self.support = stop, self.support or self.peak > old
        return self.relative(old) if self.peak > old else 1.0

    def squares(self, Tree tree):
        """The sum of f squared in each cell of a tree of all the points."""
        expect(len(tree.order) == self.size)
        cdef Doubles out = empty(self.size)
        cdef const Py_ssize_t* order = <Py_ssize_t*>data_of(tree.order)
        cdef Py_ssize_t i
        cdef double f
        with nogil:
            for i in range(self.size):
                f = self.relative(self.values[order[i]])
                out.at[i] = f * f
        if tree.starts is None:
            return out.array
        return np.add.reduceat(out.array, tree.starts[:tree.n_cells])

    def mean_and_error(self, Py_ssize_t first, densities):
        """The estimate and its error, from the points from `first` on and g at each."""
        cdef Doubles g = doubles(densities)
        cdef Py_ssize_t i, n = g.size
        expect(0 <= first <= self.size - n)
        cdef double mean = 0, squares = 0, deviation
        with nogil:
            for i in range(n):
                mean += self.relative(self.values[first + i]) / g.at[i]
            mean /= n
            for i in range(n):
                deviation = self.relative(self.values[first + i]) / g.at[i] - mean
                squares += deviation * deviation
        return mean, sqrt(squares) / n

    cdef inline double relative(self, double value) noexcept nogil:
        if not self.support:
            return 0
        return exp(value - self.peak) if self.log else value / self.peak

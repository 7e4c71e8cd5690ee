"""Points in the layout that a tree is built in.

A build sorts them in place, so a run that builds tree after tree needs no second copy of them.
"""

import numpy as np

from fiestas._kernels.threads import run_ranges

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect, new_indices, row
from fiestas._kernels._support cimport data_of

cdef enum:
    TASK_VALUES = 131072


@cython.auto_pickle(False)
cdef class Cloud:
    """A growing set of points in `box`, which is a lower corner and then an upper."""

    def __init__(self, box):
        cdef Doubles view = doubles(box)
        cdef const double* corners = view.at
        cdef Py_ssize_t d, ndim = view.size // 2
        expect(ndim > 0)
        for d in range(ndim):
            if not 0 < corners[ndim + d] - corners[d] < INFINITY:
                raise ValueError(
                    f"a must be below b by a finite width, but axis {d} runs"
                    f" from {corners[d]} to {corners[ndim + d]}"
                )
        self.box, self.ndim, self.order = view.array, ndim, new_indices(0).array
        self.columns = [empty(0, 2).array] * ((ndim + 1) // 2)

    def extend(self, points, threads):
        """Add (n, D) points, after checking that the box holds them."""
        self.reserve(self.size + len(points))
        run_ranges(self.load, (points,), len(points), 1 + TASK_VALUES // self.ndim, threads)
        self.size += len(points)

    def take(self, rows):
        """Some of the points, by their place among those added."""
        places, points = np.empty(self.size, np.intp), np.empty((len(rows), self.ndim))
        places[self.order[:self.size]] = np.arange(self.size)
        places = places[rows]
        for d in range(self.ndim):
            points[:, d] = self.columns[d // 2][places, d % 2]
        return points

    cdef int reserve(self, Py_ssize_t size) except -1:
        """Make room. Only one column at a time exists twice, and spare rows take no memory."""
        if size > len(self.order):
            capacity = max(size, 2 * self.size)
            for p in range(len(self.columns)):
                column = empty(capacity, 2)
                memcpy(column.at, data_of(self.columns[p]), 2 * self.size * sizeof(double))
                self.columns[p] = column.array
            order = np.empty(capacity, np.intp)
            memcpy(data_of(order), data_of(self.order), self.size * sizeof(Py_ssize_t))
            self.order = order
        return 0

    def load(self, points, Py_ssize_t start, Py_ssize_t stop):
        """Check a range of the new points and copy them into the columns."""
        cdef Doubles rows = doubles(points[start:stop])
        cdef Py_ssize_t i, d, ndim = self.ndim, first = self.size + start
        expect(rows.width == ndim and start >= 0 and first + rows.rows <= len(self.order))
        cdef Py_ssize_t* order = <Py_ssize_t*>data_of(self.order) + first
        cdef const double* box = <double*>data_of(self.box)
        cdef double* column
        cdef double x
        for d in range(ndim):
            column = <double*>data_of(self.columns[d >> 1]) + 2 * first + (d & 1)
            with nogil:
                if d == 0:
                    for i in range(rows.rows):
                        order[i] = first + i
                if d == ndim - 1 and ndim & 1:
                    for i in range(rows.rows):
                        column[2 * i + 1] = 0
                for i in range(rows.rows):
                    column[2 * i] = x = row(rows, i)[d]
                    if not box[d] <= x <= box[ndim + d]:
                        raise ValueError(
                            f"points must be finite and lie between a and b,"
                            f" but coordinate {d} of point {start + i} is {x}"
                        )


def unit_cloud(Py_ssize_t ndim):
    """An empty cloud in the unit cube."""
    cdef Doubles box = empty(2 * ndim)
    for d in range(box.size):
        box.at[d] = d >= ndim
    return Cloud(box.array)

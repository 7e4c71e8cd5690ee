cimport cython

from fiestas._interpolation.panels cimport Panels
from fiestas._kernels._arrays cimport Doubles


@cython.final
cdef class Marginals:
    cdef readonly tuple arguments  # that make it again
    cdef Doubles edges, levels  # (D, bins + 1)
    cdef Doubles log_heights  # (D, bins)
    cdef Doubles errors, chances  # of each panel: its own, and its share of the draws

    cdef double log_along(self, Py_ssize_t axis, double x) noexcept
    cdef double _level(self, Py_ssize_t axis, double x) noexcept
    cdef void _note_risks(self, Py_ssize_t axis, Panels panels, Py_ssize_t first) noexcept

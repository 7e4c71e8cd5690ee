cimport cython


@cython.final
cdef class Passes:
    cdef Py_ssize_t ndim, room, n_blocks, n_lanes
    cdef bint has_scales
    cdef object memory
    cdef float* points
    cdef float* kept
    cdef float* matrices
    cdef float* marginals
    cdef float* scratch
    cdef float* lanes
    cdef void _load(self, const double* parameters) noexcept nogil
    cdef void forward(self, const double* parameters, double* terms) noexcept nogil
    cdef void backward(self, const double* pulls, double* gradient) noexcept nogil
    cdef void _store(self, double* gradient) noexcept nogil

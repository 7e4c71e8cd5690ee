from fiestas._kernels._arrays cimport Doubles, Flags
from fiestas._proposals.points cimport Points

cdef enum:
    BLOCK = 32  # points, whose sums fit in the registers


cdef struct Block:  # of points, an axis to a row, so that loops over them are vector code
    const double* given[2]  # all the points, in the cube and in probits; NULL where none is needed
    const double* log_jacobians
    Py_ssize_t n, size  # the points in all, and in this block
    double* rows  # (2, D, BLOCK)
    double* offsets  # (D, BLOCK)
    double[2][BLOCK] shift  # ln of the Jacobian of each space


cdef class Components:
    cdef readonly Py_ssize_t ndim
    cdef readonly object mass, probit, mean, cov, root, log_volume, log_height
    cdef readonly tuple arguments  # that make it again, bit for bit
    cdef Py_ssize_t count, n_probit
    cdef Doubles _mass, _mean, _cov, _root, _whiten, _log_height
    cdef Flags _space

    cdef Doubles open(self, Points points, Block* block)
    cdef void load(self, Block* block, Py_ssize_t start) noexcept nogil
    cdef void squares(self, Block* block, Py_ssize_t k, double* out) noexcept nogil
    cdef void log_terms(self, Block* block, double* q, double* terms, double* top) noexcept nogil
    cdef void carry(self, Py_ssize_t k, int space, double* mean, double* cov) noexcept nogil


cdef double factorise(const double* cov, Py_ssize_t ndim, double* root) noexcept nogil

cdef class Objective:
    cdef Py_ssize_t size
    cdef double value(self, const double* x) noexcept nogil
    cdef void gradient(self, double* out) noexcept nogil  # where the value was last taken

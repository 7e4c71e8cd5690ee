"""Functions of whole arrays, in vector code. An output may be the input itself.

Unlike those of the C library, they give the same bits on every processor.
"""

cdef void exps(const double* x, Py_ssize_t n, double* out) noexcept nogil
cdef void logs(const double* x, Py_ssize_t n, double* out) noexcept nogil
# The standard normal distribution function, and its inverse.
cdef void normal_levels(const double* z, Py_ssize_t n, double* out) noexcept nogil
cdef void normal_quantiles(const double* u, Py_ssize_t n, double* out) noexcept nogil

cdef double total(const double* x, Py_ssize_t n) noexcept nogil
cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil
# These pass over NaN, and give -inf and inf if there is nothing else.
cdef double largest(const double* x, Py_ssize_t n) noexcept nogil
cdef double smallest(const double* x, Py_ssize_t n) noexcept nogil

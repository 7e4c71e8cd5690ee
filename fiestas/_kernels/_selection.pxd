"""Selection among values, in place."""

# Put the k + 1 largest values first, and return the least of them, which is then x[k].
cdef double select(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil
# Put first, in order, the `count` of the n `rows` with the largest `values`; in a tie, the lower.
cdef void rank(
    const double* values, Py_ssize_t* rows, Py_ssize_t n, Py_ssize_t count
) noexcept nogil

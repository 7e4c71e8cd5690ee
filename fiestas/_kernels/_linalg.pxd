"""Linear algebra on small matrices, stored by rows. A call of LAPACK would cost more than it does.

Bad input gives NaN or nonsense, but always returns.
"""

# The (n, m) product of an (n, k) and a (k, m) matrix, neither of which may be `out`.
cdef void product(
    const double* a, const double* b, Py_ssize_t n, Py_ssize_t k, Py_ssize_t m, double* out
) noexcept nogil
cdef void transpose(const double* a, Py_ssize_t n, Py_ssize_t m, double* out) noexcept nogil
# Overwrite a symmetric matrix with its eigenvectors, as rows. `values` has room for 2 n numbers,
# of which the first n become the eigenvalues, rising.
cdef void diagonalise(double* a, Py_ssize_t n, double* values) noexcept nogil
# Overwrite the (n, m) `b` with the x of a x = b, spoil `a`, and return ln |det a|. m may be 0.
cdef double solve(double* a, double* b, Py_ssize_t n, Py_ssize_t m) noexcept nogil

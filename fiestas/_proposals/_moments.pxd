# Turn the upper triangle of a matrix into its `cholesky` factor; and zeros into the transposed
# `whitening`, unless that is NULL. A pivot that is not positive leaves NaN.
cdef void eliminate(double* a, Py_ssize_t n, double* white) noexcept nogil

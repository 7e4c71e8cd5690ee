# The density at `t` along each of a block of lines, which run from 0 to 1. The rows of `lines`
# are the coefficients of 1, t and t^2 in h.
cdef void profile(const double* lines, const double* t, double* out) noexcept nogil

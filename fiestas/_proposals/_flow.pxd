from fiestas._kernels._arrays cimport Doubles

cdef enum:
    SHIFT, LOG_SCALE, TAIL, SKEW  # the rows of `Flow.marginals`
    COSH, SINH  # of the skew
    MAX_LOG_SCALE = 20  # so that nothing overflows, far from the fitted points


cdef class Parameters:  # the arrays of a `Flow`, whose shapes have been checked
    cdef Py_ssize_t ndim
    cdef Doubles centre, linear, shifts, scales, marginals

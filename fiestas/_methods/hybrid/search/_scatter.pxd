from fiestas._kernels._arrays cimport Doubles, Indices
from fiestas._kernels._random cimport Source


cdef void fill_lots(Source* source, Py_ssize_t n, double* out) noexcept nogil
cdef Doubles in_pairs(
    Source* source, Py_ssize_t size, Indices which, Doubles scales, Doubles centres, Doubles axes,
    Doubles caps,
)

from fiestas._kernels._arrays cimport Doubles


cdef class Points:
    cdef Doubles cube, _probits, _log_jacobians
    cdef readonly dict memo

    cdef Doubles probits(self)
    cdef Doubles log_jacobians(self)

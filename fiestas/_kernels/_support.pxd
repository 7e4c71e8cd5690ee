"""What all kernels share: hints to the compiler, and scratch memory."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize


cdef extern from "_support.h" nogil:
    bint has_avx512()
    bint likely(bint)
    void prefetch "prefetch_line"(const void*)
    int lowest_bit(unsigned long long)


cdef inline void* data_of(array) except NULL:
    """The data of a contiguous array. This costs far less than a memoryview."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef inline void* scratch(list owner, size_t size) except NULL:
    """Uninitialised bytes that begin on a cache line, valid as long as `owner` lives."""
    memory = PyBytes_FromStringAndSize(NULL, size + 63)
    owner.append(memory)
    return <void*>(<size_t>PyBytes_AS_STRING(memory) + 63 & ~<size_t>63)

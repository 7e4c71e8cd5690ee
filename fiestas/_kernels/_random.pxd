"""Random numbers from a `Random` or a `numpy.random.Generator`, which no other thread uses."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint32_t, uint64_t

from fiestas._kernels._vector cimport normal_quantiles


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct Source "bitgen_t":
        void* state
        uint64_t (*next_uint64)(void*) noexcept nogil
        uint32_t (*next_uint32)(void*) noexcept nogil


cdef struct State:  # of 128 bits, and the step that is added to it
    uint64_t high, low, step_high, step_low, half
    bint has_half


@cython.final
cdef class Random:
    cdef readonly uint64_t spare_seed  # for another stream, which leaves this one alone
    cdef State state
    cdef Source source


cdef inline Source* source_of(rng) except NULL:
    """Valid as long as `rng` lives."""
    if type(rng) is Random:
        return &(<Random>rng).source
    return <Source*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(Source* source) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<long long>(source.next_uint64(source.state) >> 12) + 0.5) * 2.0**-52


cdef inline Py_ssize_t below(Source* source, Py_ssize_t stop) noexcept nogil:
    """A whole number from 0 to stop - 1."""
    return min(<Py_ssize_t>(uniform(source) * stop), stop - 1)


cdef inline void uniforms(Source* source, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = uniform(source)


cdef inline void normals(Source* source, Py_ssize_t n, double* out) noexcept nogil:
    uniforms(source, n, out)
    normal_quantiles(out, n, out)

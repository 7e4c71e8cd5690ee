"""Sobol points under a nested uniform scramble, many independent replicates at a time."""

import numpy as np

from libc.stdint cimport uint32_t

from fiestas._kernels._clones cimport cloned


cdef extern from "sobol_directions.h":  # which setup.py writes
    enum:
        SOBOL_BITS
        SOBOL_AXES
    const uint32_t SOBOL_DIRECTIONS[SOBOL_BITS][SOBOL_AXES]

cdef enum:
    RUN = 16  # points that are scrambled as one vector, however few their axes


def sequence(Py_ssize_t size, Py_ssize_t ndim):
    """The (size, ndim) digits of the first points, in the order of the Gray code."""
    if not (0 < size <= 1 << SOBOL_BITS and 0 < ndim <= SOBOL_AXES):
        raise ValueError("the sequence has not so many points or axes")
    result = np.zeros((size, ndim), np.uint32)
    cdef uint32_t[:, ::1] digits = result
    cdef Py_ssize_t i, d, bit
    for i in range(1, size):
        bit = 0
        while not i >> bit & 1:
            bit += 1
        for d in range(ndim):
            digits[i, d] = digits[i - 1, d] ^ SOBOL_DIRECTIONS[bit][d]
    return result


cdef inline uint32_t _mirrored(uint32_t x) noexcept nogil:
    x = (x >> 16) | (x << 16)
    x = ((x >> 8) & 0x00FF00FFU) | ((x & 0x00FF00FFU) << 8)
    x = ((x >> 4) & 0x0F0F0F0FU) | ((x & 0x0F0F0F0FU) << 4)
    x = ((x >> 2) & 0x33333333U) | ((x & 0x33333333U) << 2)
    return ((x >> 1) & 0x55555555U) | ((x & 0x55555555U) << 1)


cdef inline uint32_t _scrambled(uint32_t x, uint32_t a, uint32_t b, uint32_t c) noexcept nogil:
    # Sums and products carry only upward. Between two mirrorings they therefore flip each digit
    # by a hash of the digits before it, which is Owen's scramble.
    x = _mirrored(x) + a
    x ^= x * 0x9E3779BAU
    x *= b | 1U
    x ^= x * 0x85EBCA6CU
    x += c
    x ^= x * 0xC2B2AE36U
    return _mirrored(x)


cdef cloned _scramble_run(
    const uint32_t* digits, const uint32_t* keys, Py_ssize_t stride, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint32_t x
    for i in range(size):
        x = _scrambled(digits[i], keys[i], keys[stride + i], keys[2 * stride + i])
        out[i] = (x + 0.5) / 4294967296.0


def scramble(const uint32_t[:, ::1] digits, const uint32_t[:, :, ::1] keys):
    """Scramble the (n, D) `digits` once for each of the (R, 3, D) `keys`; gives (R n, D)."""
    cdef Py_ssize_t n = digits.shape[0], ndim = digits.shape[1], r, k, run, size, i, d
    if keys.shape[1] != 3 or keys.shape[2] != ndim:
        raise ValueError("keys must have shape (replicates, 3, ndim)")
    result = np.empty((keys.shape[0] * n, ndim))
    cdef double[:, ::1] out = result
    cdef uint32_t[:, ::1] repeated = np.empty((3, RUN * ndim), np.uint32)
    with nogil:
        for r in range(keys.shape[0] if ndim else 0):
            for k in range(3):
                for i in range(min(RUN, n)):
                    for d in range(ndim):
                        repeated[k, i * ndim + d] = keys[r, k, d]
            for run in range((n + RUN - 1) // RUN):
                i = run * RUN
                size = min(RUN, n - i) * ndim
                _scramble_run(&digits[i, 0], &repeated[0, 0], RUN * ndim, size, &out[r * n + i, 0])
    return result

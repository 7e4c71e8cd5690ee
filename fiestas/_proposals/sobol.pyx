"""Randomised quasi-Monte Carlo points: Sobol's, under the nested scramble of Owen (1995).

SciPy's linear scramble is slower, and leaves the replicates' errors far from normal.
"""

cimport cython
from libc.stdint cimport int32_t, uint32_t

from fiestas._kernels._arrays cimport Doubles, empty, row
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._random cimport Source, source_of, uniform


cdef extern from "sobol_directions.h":  # which setup.py writes
    enum:
        SOBOL_BITS
        SOBOL_AXES
    const uint32_t SOBOL_DIRECTIONS[SOBOL_BITS][SOBOL_AXES]

cdef enum:
    N_KEYS = 3  # for each axis of a scramble
    RUN = 8  # points that are scrambled as one vector, however few their axes
    ROOM = 1032  # for the coordinates of a run

MAX_SIZE = 1 << SOBOL_BITS

cdef struct Keys:
    uint32_t[N_KEYS][ROOM] of  # repeated for each point of a run


cdef inline uint32_t _mirrored(uint32_t x) noexcept nogil:
    x = (x >> 16) | (x << 16)
    x = ((x >> 8) & 0x00FF00FFU) | ((x & 0x00FF00FFU) << 8)
    x = ((x >> 4) & 0x0F0F0F0FU) | ((x & 0x0F0F0F0FU) << 4)
    x = ((x >> 2) & 0x33333333U) | ((x & 0x33333333U) << 2)
    return ((x >> 1) & 0x55555555U) | ((x & 0x55555555U) << 1)


cdef uint32_t[SOBOL_BITS][SOBOL_AXES] DIRECTIONS  # with the first digit lowest


cdef void _mirror_directions() noexcept:
    cdef int bit, d
    for bit in range(SOBOL_BITS):
        for d in range(SOBOL_AXES):
            DIRECTIONS[bit][d] = _mirrored(SOBOL_DIRECTIONS[bit][d])


_mirror_directions()


cdef inline uint32_t _scrambled(uint32_t x, uint32_t a, uint32_t b, uint32_t c) noexcept nogil:
    # Sums and products carry only upward. On mirrored digits they therefore flip each by a hash of
    # the digits before it, which is Owen's scramble.
    x += a
    x ^= x * 0x9E3779BAU
    x *= b | 1U
    x ^= x * 0x85EBCA6CU
    x += c
    return x ^ x * 0xC2B2AE36U


cdef inline void _add_digits(Py_ssize_t change, Py_ssize_t ndim, uint32_t* digits) noexcept nogil:
    """Add the directions that the bits of `change` name."""
    cdef Py_ssize_t bit = 0, d
    while change >> bit:
        for d in range(ndim if change >> bit & 1 else 0):
            digits[d] ^= DIRECTIONS[bit][d]
        bit += 1


cdef inline Py_ssize_t _gray(Py_ssize_t i) noexcept nogil:
    return i ^ i >> 1


cdef cloned _scramble(
    const uint32_t* digits, const Keys* keys, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint32_t x
    for i in range(size):
        x = _mirrored(_scrambled(digits[i], keys.of[0][i], keys.of[1][i], keys.of[2][i]))
        out[i] = (<int32_t>(x ^ 0x80000000U) + 2147483648.5) * 2.0**-32


cdef void _draw_keys(Source* source, Py_ssize_t ndim, Keys* keys) noexcept nogil:
    cdef Py_ssize_t k, i
    for k in range(N_KEYS):
        for i in range(ndim):
            keys.of[k][i] = source.next_uint32(source.state)
        for i in range(ndim, RUN * ndim):
            keys.of[k][i] = keys.of[k][i - ndim]


cdef void _fill(
    const uint32_t* digits, const Keys* keys, Py_ssize_t size, Py_ssize_t ndim, double* out
) noexcept nogil:
    cdef Py_ssize_t start = 0
    while start < size * ndim:
        _scramble(digits + start, keys, min(RUN * ndim, size * ndim - start), out + start)
        start += RUN * ndim


cdef dict TABLES = {}  # for a few dimensions, the digits of as many points as have been asked for


cdef bytes _table(Py_ssize_t size, Py_ssize_t ndim):
    """The mirrored digits of at least `size` points, in the order of the Gray code."""
    if not (0 <= size <= 1 << SOBOL_BITS and 0 < ndim <= SOBOL_AXES):
        raise ValueError("the sequence has not so many points or axes")
    cdef bytes known = TABLES.get(ndim)
    if known is not None and len(known) >= size * ndim * 4:
        return known
    size = min(4 * size + 1, <Py_ssize_t>1 << SOBOL_BITS)
    cdef bytearray table = bytearray(size * ndim * 4)
    cdef uint32_t* digits = <uint32_t*><char*>table
    cdef Py_ssize_t i, d
    for i in range(1, size):
        for d in range(ndim):
            digits[i * ndim + d] = digits[(i - 1) * ndim + d]
        _add_digits(_gray(i) ^ _gray(i - 1), ndim, digits + i * ndim)
    if len(TABLES) >= 16:
        TABLES.clear()
    known = TABLES[ndim] = bytes(table)
    return known


def sequence(Py_ssize_t size, Py_ssize_t ndim):
    """The first points, unscrambled."""
    cdef bytes table = _table(size, ndim)
    cdef Doubles out = empty(size, ndim)
    cdef Py_ssize_t i
    for i in range(out.size):
        out.at[i] = _mirrored((<const uint32_t*><const char*>table)[i]) * 2.0**-32
    return out.array


def replicates(rng, Py_ssize_t count, Py_ssize_t size, Py_ssize_t ndim):
    """`count` independent scrambles of the first `size` points, one after another."""
    cdef bytes table = _table(size, ndim)
    cdef const uint32_t* digits = <const uint32_t*><const char*>table
    cdef Doubles out = empty(count * size, ndim)
    cdef Source* source = source_of(rng)
    cdef Keys keys
    cdef Py_ssize_t r
    with nogil:
        for r in range(count):
            _draw_keys(source, ndim, &keys)
            _fill(digits, &keys, size, ndim, row(out, r * size))
    return out.array


def stratified(rng, size_t count, size_t size):
    """`count` runs of `size` evenly spaced numbers below 1, each run with a random shift.

    Used to choose a component or a cell, they give each a run of consecutive Sobol points.
    """
    cdef Doubles out = empty(count * size)
    cdef Source* source = source_of(rng)
    cdef double shift
    cdef size_t r, i
    for r in range(count):
        shift = uniform(source)
        for i in range(size):
            out.at[r * size + i] = min((<int>i + shift) / size, 1 - 2.0**-53)
    return out.array


@cython.auto_pickle(False)
cdef class Stream:
    """A random generator of points in the cube, whose later points fill the earlier ones' gaps."""

    cdef readonly object rng
    cdef readonly Py_ssize_t ndim
    cdef Py_ssize_t used
    cdef Keys keys

    def __cinit__(self, rng, Py_ssize_t ndim):
        self.rng, self.ndim = rng, ndim

    @property
    def position(self):
        """The points used, and the keys of their scramble. Set it to go on from there."""
        cdef Py_ssize_t k, i, ndim = self.ndim if self.used else 0
        return self.used, [self.keys.of[k][i] for k in range(N_KEYS) for i in range(ndim)]

    @position.setter
    def position(self, where):
        cdef Py_ssize_t k, i, ndim = self.ndim if where[0] else 0
        used, keys = where
        if not (0 <= used <= MAX_SIZE and 0 <= ndim <= SOBOL_AXES and len(keys) == N_KEYS * ndim):
            raise ValueError("this is no position of a stream with so many axes")
        for k in range(N_KEYS):
            for i in range(RUN * ndim):
                self.keys.of[k][i] = keys[k * ndim + i % ndim]
        self.used = used

    def take(self, Py_ssize_t size):
        """The next points, at most `MAX_SIZE`."""
        if self.used + size > 1 << SOBOL_BITS:
            self.used = 0
        cdef bytes table = _table(self.used + size, self.ndim)
        cdef const uint32_t* digits = <const uint32_t*><const char*>table
        cdef Doubles out = empty(size, self.ndim)
        if not self.used:
            _draw_keys(source_of(self.rng), self.ndim, &self.keys)
        _fill(digits + self.used * self.ndim, &self.keys, size, self.ndim, out.at)
        self.used += size
        return out.array

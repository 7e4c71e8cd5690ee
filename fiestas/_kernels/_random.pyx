"""A run's random generator. Importing `numpy.random` takes longer than an easy integral does.

It is O'Neill's PCG64, seeded as NumPy seeds it, so both give the same numbers.
"""

cimport cython
from libc.stdint cimport uint32_t, uint64_t

from fiestas._kernels._arrays cimport Doubles, Indices, empty, new_indices

cdef enum:
    POOL = 4  # words of entropy


cdef inline uint64_t _high_product(uint64_t a, uint64_t b) noexcept nogil:
    cdef uint64_t a0 = <uint32_t>a, a1 = a >> 32, b0 = <uint32_t>b, b1 = b >> 32
    cdef uint64_t middle = a1 * b0 + (a0 * b0 >> 32)
    return a1 * b1 + (middle >> 32) + ((<uint32_t>middle + a0 * b1) >> 32)


cdef inline void _add(State* state, uint64_t high, uint64_t low) noexcept nogil:
    state.low += low
    state.high += high + (state.low < low)


cdef uint64_t _next_64(void* own) noexcept nogil:
    cdef State* state = <State*>own
    cdef uint64_t high = 0x2360ED051FC65DA4ULL, low = 0x4385DF649FCCF645ULL  # the multiplier
    state.high = state.high * low + state.low * high + _high_product(state.low, low)
    state.low *= low
    _add(state, state.step_high, state.step_low)
    cdef uint64_t folded = state.high ^ state.low, turn = state.high >> 58
    return folded >> turn | folded << (-turn & 63)


cdef uint32_t _next_32(void* own) noexcept nogil:
    cdef State* state = <State*>own
    state.has_half = not state.has_half
    state.half = _next_64(own) if state.has_half else state.half >> 32
    return <uint32_t>state.half


cdef inline uint32_t _hashed(uint32_t word, uint32_t* salt, uint32_t factor) noexcept:
    word ^= salt[0]
    salt[0] *= factor
    word *= salt[0]
    return word ^ word >> 16


cdef inline void _stir(uint32_t* target, uint32_t word, uint32_t* salt) noexcept:
    word = 0xCA01F9DDU * target[0] - 0x4973F715U * _hashed(word, salt, 0x931E8875U)
    target[0] = word ^ word >> 16


cdef void _expand(list words, uint64_t* out) except *:
    """Four well mixed numbers from any number of 32-bit words."""
    cdef uint32_t[POOL] pool
    cdef uint32_t salt = 0x43B0D7E5U
    cdef Py_ssize_t i, j
    for i in range(POOL):
        pool[i] = _hashed(words[i] if i < len(words) else 0, &salt, 0x931E8875U)
    for i in range(max(len(words), <Py_ssize_t>POOL)):
        for j in range(POOL):
            if i != j:
                _stir(&pool[j], pool[i] if i < POOL else <uint32_t>words[i], &salt)
    salt = 0x8B51F9DDU
    for i in range(POOL):
        out[i] = _hashed(pool[2 * i % POOL], &salt, 0x58F38DEDU)
        out[i] |= <uint64_t>_hashed(pool[(2 * i + 1) % POOL], &salt, 0x58F38DEDU) << 32


@cython.final
@cython.auto_pickle(False)
cdef class Random:
    """From whole numbers, none of them negative."""

    def __cinit__(self, *seeds):
        cdef uint64_t[POOL] start
        if any(seed < 0 for seed in seeds):
            raise ValueError("expected non-negative integer")
        shifts = [range(0, seed.bit_length() or 1, 32) for seed in seeds]
        _expand([seed >> k & 0xFFFFFFFF for seed, own in zip(seeds, shifts) for k in own], start)
        self.spare_seed = start[0]
        self.state.step_high = start[2] << 1 | start[3] >> 63
        self.state.step_low = start[3] << 1 | 1
        _next_64(&self.state)
        _add(&self.state, start[0], start[1])
        _next_64(&self.state)
        self.source.state = &self.state
        self.source.next_uint64, self.source.next_uint32 = _next_64, _next_32

    @property
    def position(self):
        """Whole numbers that say where it stands. Set them to go on from there."""
        cdef State s = self.state
        return s.high, s.low, s.step_high, s.step_low, s.half, s.has_half

    @position.setter
    def position(self, numbers):
        high, low, step_high, step_low, half, has_half = numbers
        self.state = State(high, low, step_high, step_low | 1, half, has_half)

    def random(self, shape=None):
        """Uniform numbers from 0 up to 1: an array, or one alone."""
        cdef Py_ssize_t i, size = 1
        for length in shape if type(shape) is tuple else (1 if shape is None else shape,):
            size *= length
        cdef Doubles out = empty(size)
        for i in range(size):
            out.at[i] = <long long>(_next_64(&self.state) >> 11) * 2.0**-53
        return out.at[0] if shape is None else out.array.reshape(shape)

    def words(self, Py_ssize_t count):
        """Whole numbers below 2^32."""
        return [_next_32(&self.state) for _ in range(count)]

    def permutation(self, Py_ssize_t count):
        cdef Indices order = new_indices(count)
        cdef Py_ssize_t i, other
        for i in range(count):
            other = below(&self.source, i + 1)
            order.at[i] = order.at[other]
            order.at[other] = i
        return order.array

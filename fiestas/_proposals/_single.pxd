"""Functions in single precision, good to about 1e-6, that compilers turn into vector code."""

from libc.stdint cimport int32_t, uint32_t

cdef union Bits:
    float real
    uint32_t whole


cdef inline float f32(double x) noexcept nogil:
    return <float>x


cdef inline float exp32(float x) noexcept nogil:
    """For |x| up to 80."""
    cdef Bits power
    power.real = x * f32(1.44269504) + f32(1.5 * 2**23 + 127)
    cdef float r = x - (power.real - f32(1.5 * 2**23 + 127)) * f32(0.69314718), s = r * r
    power.whole <<= 23
    return power.real * (f32(1) + r + s * (
        f32(0.49999232) + r * f32(0.16667114) + s * (f32(0.04189012) + r * f32(0.00831253))
    ))


cdef inline int32_t exponent(float x) noexcept nogil:
    """The power of two that is nearest to a positive number."""
    cdef Bits bits
    bits.real = x
    return <int32_t>((bits.whole + 0x004AFB0DU) >> 23) - 127


cdef inline float mantissa(float x) noexcept nogil:
    cdef Bits bits
    bits.real = x
    bits.whole = ((bits.whole + 0x004AFB0DU) & 0x007FFFFFU) + 0x3F3504F3U
    return bits.real


cdef inline float log32(float m, int32_t k) noexcept nogil:
    """Of m 2^k, given the `mantissa` and the `exponent`."""
    cdef float t = (m - f32(1)) / (m + f32(1)), s = t * t
    return <float>k * f32(0.69314718) + t * (f32(2) + s * (f32(0.66655622) + s * f32(0.41202)))

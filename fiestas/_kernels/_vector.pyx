"""Loops without branches, which compilers turn into vector code; _vector.pxd lists them."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt
from libc.stdint cimport uint64_t

from fiestas._kernels._arrays cimport Doubles, doubles, empty_like
from fiestas._kernels._clones cimport cloned

cdef enum:
    LANES = 8  # sums that advance together
    CHUNK = 256  # values, for which there is room on the stack
    TERMS = 8
    MILLS_TERMS = 22

cdef union Bits:
    double real
    uint64_t whole

# Of Mills's ratio: (z + 4) Phi(-z) exp(z^2 / 2) as a polynomial in (z - 4) / (z + 4), the highest
# power first. It interpolates at Chebyshev's points, for z from 0 to 39.
cdef double[MILLS_TERMS] MILLS = [
    2.1976330925973466e-09, 1.1778492581634052e-08, 7.275819365679484e-09, -7.548408794530701e-08,
    -1.4350074067758307e-07, 2.654359145965975e-07, 1.0109156422074605e-06, -6.277422341697653e-07,
    -5.914380081034766e-06, 7.166154819147747e-07, 3.514272874233549e-05, -1.9084176255120743e-06,
    -0.00023109452349699203, 0.00013334436347723014, 0.0016308184055919227, -0.003479692374410255,
    -0.00754018896310587, 0.06039657489137532, -0.1865218579597736, 0.3871374007422045,
    -0.607896641971891, 0.7552851304157515,
]
# The rational functions of Wichura's algorithm AS 241, good to 1e-16, the highest power first.
# A numerator and a denominator for the centre, for the tails, and for the far tails.
cdef double[6][TERMS] RATIOS = [
    [
        2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
        13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
    ],
    [
        5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
        5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
    ],
    [
        0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
        3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
    ],
    [
        1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457,
        0.14810397642748008, 0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
    ],
    [
        2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784,
        0.026532189526576124, 0.29656057182850487, 1.7848265399172913, 5.463784911164114,
        6.657904643501103,
    ],
    [
        2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05,
        0.0007868691311456133, 0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0,
    ],
]


cdef inline double _power_of_two(double k) noexcept nogil:
    cdef Bits bits
    bits.real = k + (2.0**52 + 1023)
    bits.whole <<= 52
    return bits.real


cdef inline double _rounded(double x) noexcept nogil:
    return (x + 1.5 * 2.0**52) - 1.5 * 2.0**52


cdef inline double _ratio(int part, double x) noexcept nogil:
    cdef double above = RATIOS[2 * part][0], below = RATIOS[2 * part + 1][0]
    cdef int i
    for i in range(1, TERMS):
        above, below = above * x + RATIOS[2 * part][i], below * x + RATIOS[2 * part + 1][i]
    return above / below


# These two work in stages: a processor overlaps short chains of operations better than a long one.
cdef cloned _exps(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    """With x = k ln 2 + r, e^x is 2^k times the series of e^r."""
    cdef double[CHUNK] k, r
    cdef double at, s, even, odd, half
    cdef Py_ssize_t i
    for i in range(n):
        at = 710 if x[i] > 710 else x[i]
        at = -746 if at < -746 else at
        k[i] = _rounded(at * 1.4426950408889634)
        r[i] = (at - k[i] * 0.6931471803691238) - k[i] * 1.9082149292705877e-10  # ln 2, in parts
    for i in range(n):
        s = r[i] * r[i]
        even = 1 / 2.0 + s * (1 / 24.0 + s * (1 / 720.0 + s * (
            1 / 40320.0 + s * (1 / 3628800.0 + s * (1 / 479001600.0))
        )))
        odd = 1 / 6.0 + s * (1 / 120.0 + s * (1 / 5040.0 + s * (
            1 / 362880.0 + s * (1 / 39916800.0 + s * (1 / 6227020800.0))
        )))
        r[i] = 1 + (r[i] + s * (even + r[i] * odd))
    for i in range(n):
        half = _rounded(0.5 * k[i])
        out[i] = r[i] * _power_of_two(half) * _power_of_two(k[i] - half)


cdef cloned _logs(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    """With x = 2^k m and m near 1, ln m is twice the series of artanh((m - 1) / (m + 1))."""
    cdef double[CHUNK] k, f, t
    cdef double shift, s, q, series, whole, special
    cdef Bits m, power
    cdef Py_ssize_t i
    for i in range(n):
        shift = 54 if x[i] < DBL_MIN else 0
        m.real = x[i] * (2.0**54 if x[i] < DBL_MIN else 1)
        power.whole = (m.whole + 0x00095F619980C433ULL) >> 52  # rounded up from root 2 on
        m.whole += (1023 - power.whole) << 52
        power.whole |= 0x4330000000000000ULL
        k[i], f[i] = power.real - (2.0**52 + 1023 + shift), m.real - 1
        t[i] = f[i] / (2 + f[i])
    for i in range(n):
        s = t[i] * t[i]
        q = s * s
        series = s * (
            2 / 3.0 + q * (2 / 7.0 + q * (2 / 11.0 + q * (2 / 15.0 + q * (2 / 19.0))))
        ) + q * (2 / 5.0 + q * (2 / 9.0 + q * (2 / 13.0 + q * (2 / 17.0 + q * (2 / 21.0)))))
        t[i] *= f[i] - series
    for i in range(n):
        whole = k[i] * 0.6931471803691238 + (f[i] - (t[i] - k[i] * 1.9082149292705877e-10))
        special = -INFINITY if x[i] == 0 else (x[i] if x[i] > 0 else NAN)
        out[i] = whole if (x[i] > 0) & (x[i] < INFINITY) else special


cdef cloned _levels(const double* z, Py_ssize_t n, double* out) noexcept nogil:
    cdef double[CHUNK] tails
    cdef double size, inverse, t, even, odd
    cdef Py_ssize_t i, k
    for i in range(n):
        tails[i] = -0.5 * z[i] * z[i]
    exps(tails, n, tails)
    for i in range(n):
        size = fabs(z[i])
        inverse = 1 / (4 + (40 if size > 40 else size))
        t, odd, even = 1 - 8 * inverse, MILLS[0], MILLS[1]
        for k in range(1, MILLS_TERMS // 2):
            odd, even = odd * (t * t) + MILLS[2 * k], even * (t * t) + MILLS[2 * k + 1]
        tails[i] *= (even + t * odd) * inverse
    for i in range(n):
        out[i] = 1 - tails[i] if z[i] > 0 else tails[i]


cdef cloned _quantiles(const double* u, Py_ssize_t n, double* out) noexcept nogil:
    """All are taken for central at first, and those in the tails are then done together."""
    cdef double[CHUNK] depths, sides, near
    cdef int[CHUNK] places
    cdef Py_ssize_t i, count = 0
    for i in range(n):
        places[count] = <int>i
        count += fabs(u[i] - 0.5) > 0.425
    for i in range(count):
        sides[i] = u[places[i]]
    for i in range(n):
        out[i] = (u[i] - 0.5) * _ratio(0, 0.425 * 0.425 - (u[i] - 0.5) * (u[i] - 0.5))
    for i in range(count):
        depths[i] = sides[i] if sides[i] < 0.5 else 1 - sides[i]
    logs(depths, count, depths)
    for i in range(count):
        depths[i] = sqrt(-depths[i])
        near[i] = _ratio(1, depths[i] - 1.6)
    for i in range(count):
        if depths[i] > 5:
            near[i] = _ratio(2, depths[i] - 5) if depths[i] < INFINITY else INFINITY
        out[places[i]] = copysign(near[i], sides[i] - 0.5)


cdef void exps(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    while n > 0:
        _exps(x, min(n, <Py_ssize_t>CHUNK), out)
        x, out, n = x + CHUNK, out + CHUNK, n - CHUNK


cdef void logs(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    while n > 0:
        _logs(x, min(n, <Py_ssize_t>CHUNK), out)
        x, out, n = x + CHUNK, out + CHUNK, n - CHUNK


cdef void normal_levels(const double* z, Py_ssize_t n, double* out) noexcept nogil:
    while n > 0:
        _levels(z, min(n, <Py_ssize_t>CHUNK), out)
        z, out, n = z + CHUNK, out + CHUNK, n - CHUNK


cdef void normal_quantiles(const double* u, Py_ssize_t n, double* out) noexcept nogil:
    while n > 0:
        _quantiles(u, min(n, <Py_ssize_t>CHUNK), out)
        u, out, n = u + CHUNK, out + CHUNK, n - CHUNK


cdef inline double _summed(const double* lanes) noexcept nogil:
    return ((lanes[0] + lanes[4]) + (lanes[1] + lanes[5])) + (
        (lanes[2] + lanes[6]) + (lanes[3] + lanes[7])
    )


cdef double total(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j, half = n // (2 * LANES) * LANES
    if n > CHUNK:  # by halves, so that rounding grows only as ln n
        return total(x, half) + total(x + half, n - half)
    for i in range(n // LANES):
        for j in range(LANES):
            sums[j] += x[LANES * i + j]
    for j in range(n % LANES):
        sums[j] += x[n - 1 - j]
    return _summed(sums)


cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(n // LANES):
        for j in range(LANES):
            sums[j] += x[LANES * i + j] * y[LANES * i + j]
    for j in range(n % LANES):
        sums[j] += x[n - 1 - j] * y[n - 1 - j]
    return _summed(sums)


cdef cloned _extreme(const double* x, Py_ssize_t n, double sign, double* out) noexcept nogil:
    cdef double[8 * LANES] tops  # so many that the loop over them is not unrolled into scalars
    cdef Py_ssize_t start = 0, j, width = min(n, <Py_ssize_t>(8 * LANES))
    cdef double top = -INFINITY
    for j in range(width):
        tops[j] = -INFINITY
    while start < n:
        for j in range(min(n - start, width)):
            tops[j] = sign * x[start + j] if sign * x[start + j] > tops[j] else tops[j]
        start += width
    for j in range(width):
        top = tops[j] if tops[j] > top else top
    out[0] = sign * top


cdef double largest(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double top = 0
    _extreme(x, n, 1, &top)
    return top


cdef double smallest(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double bottom = 0
    _extreme(x, n, -1, &bottom)
    return bottom


cdef object _applied(void (*function)(const double*, Py_ssize_t, double*) noexcept nogil, values):
    cdef Doubles x = doubles(values), out = empty_like(x)
    with nogil:
        function(x.at, x.size, out.at)
    return out.array


def exp(values):
    """Without a warning, whatever the values."""
    return _applied(exps, values)


def log(values):
    """Without a warning, whatever the values."""
    return _applied(logs, values)


def to_probit(values):
    """The standard normal quantiles at an array of levels."""
    return _applied(normal_quantiles, values)


def from_probit(values):
    """The levels at an array of quantiles."""
    return _applied(normal_levels, values)


def maximum(values):
    """The largest value as a float; -inf if there is none."""
    cdef Doubles x = doubles(values)
    return largest(x.at, x.size)


def minimum(values):
    """The smallest value as a float; inf if there is none."""
    cdef Doubles x = doubles(values)
    return smallest(x.at, x.size)

"""The Cauchy profiles about the places where lines cross a sheet; sheet.py describes them."""

from libc.math cimport copysign, cos, fabs, pi, sin, sqrt

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect
from fiestas._kernels._clones cimport cloned
from fiestas._proposals._tiles cimport BLOCK, blocks, gather

cdef enum:
    TERMS = 11

# (arctan(t) / t - 1) / t^2 as a polynomial in t^2, the highest power first. It interpolates at
# Chebyshev's points, for t up to tan(pi / 8).
cdef double[TERMS] ARCTANGENT = [
    -0.019174543572129468, 0.039229744536694054, -0.05085383488845457, 0.058581362519066114,
    -0.06664509989818095, 0.07692183087342029, -0.0909090457366906, 0.11111111015146714,
    -0.1428571428466518, 0.19999999999995513, -0.3333333333333333,
]
cdef double FAR = 1e50  # a crossing beyond it has no mass in the cube, and its square is finite
cdef double MIN_WIDTH = 1e-14  # some dozens of times the spacing of doubles


cdef struct Crossings:  # Cauchy profiles: one for each line of a block, and then its other
    double[2 * BLOCK] centre
    double[2 * BLOCK] width


cdef cloned _angles(const double* y, const double* x, double* out) noexcept nogil:
    """atan2 for a block, from 0 to 2 pi. Short loops let the processor overlap their turns."""
    cdef double[BLOCK] turns, ratios
    cdef double low, high, t, even, odd
    cdef Py_ssize_t i, k
    for i in range(BLOCK):
        low, high = min(fabs(y[i]), fabs(x[i])), max(fabs(y[i]), fabs(x[i]))
        turns[i] = 1 if low > 0.4142135623730951 * high else 0
        ratios[i] = (low - turns[i] * high) / (high + turns[i] * low)
    for i in range(BLOCK):
        t, even, odd = ratios[i] * ratios[i], ARCTANGENT[0], 0
        for k in range(1, TERMS // 2 + 1):
            even, odd = even * (t * t) + ARCTANGENT[2 * k], odd * (t * t) + ARCTANGENT[2 * k - 1]
        ratios[i] += ratios[i] * t * (even + t * odd)
    for i in range(BLOCK):
        t = turns[i] * (pi / 4) + ratios[i]
        t = t if fabs(y[i]) < fabs(x[i]) else pi / 2 - t
        t = t if x[i] > 0 else pi - t
        out[i] = 2 * pi - t if y[i] < 0 else t


cdef cloned _cross(const double* lines, Crossings* out) noexcept nogil:
    """Solve c + b t + a t^2 = i, without cancellation. A root is a centre and a width."""
    cdef double c, b, a, real, imag, large, small, far = FAR, least = MIN_WIDTH
    cdef Py_ssize_t i
    for i in range(BLOCK):
        c, b, a = lines[i], lines[BLOCK + i], lines[2 * BLOCK + i]
        real, imag = b * b - 4 * a * c, 4 * a
        large = sqrt((sqrt(real * real + imag * imag) + fabs(real)) / 2)
        small = imag / (2 * large if large > 0 else 1)
        imag = small if real >= 0 else copysign(large, imag)
        real = large if real >= 0 else fabs(small)
        out.centre[i], out.width[i] = -(b + copysign(real, b)) / 2, -copysign(0.5, b) * imag
    for i in range(BLOCK):
        c, a, real, imag = lines[i], 1 / lines[2 * BLOCK + i], out.centre[i], out.width[i]
        b = 1 / (real * real + imag * imag)
        out.centre[i], out.centre[BLOCK + i] = real * a, (c * real - imag) * b
        out.width[i], out.width[BLOCK + i] = imag * a, (c * imag + real) * b
    for i in range(2 * BLOCK):
        real, imag = out.centre[i], fabs(out.width[i]) + least
        out.centre[i] = real if fabs(real) + imag < far else far  # as when one is NaN
        out.width[i] = imag if fabs(real) + imag < far else far


cdef inline double _run(const Crossings* at, Py_ssize_t i) noexcept nogil:
    """The mass of a profile from 0 to 1, times pi, is the angle that has this run and its width."""
    return at.width[i] * at.width[i] + at.centre[i] * (at.centre[i] - 1)


cdef cloned _profile(const Crossings* at, const double* t, double* out) noexcept nogil:
    cdef double[BLOCK] rises, runs, masses
    cdef double one, other
    cdef Py_ssize_t i
    for i in range(BLOCK):  # the angle of a complex product is the sum of the two
        one, other = _run(at, i), _run(at, BLOCK + i)
        rises[i] = at.width[i] * other + at.width[BLOCK + i] * one
        runs[i] = one * other - at.width[i] * at.width[BLOCK + i]
    _angles(rises, runs, masses)
    for i in range(BLOCK):
        one = (t[i] - at.centre[i]) ** 2 + at.width[i] ** 2
        other = (t[i] - at.centre[BLOCK + i]) ** 2 + at.width[BLOCK + i] ** 2
        out[i] = (at.width[i] * other + at.width[BLOCK + i] * one) / (one * other * masses[i])


cdef void profile(const double* lines, const double* t, double* out) noexcept nogil:
    cdef Crossings at
    _cross(lines, &at)
    _profile(&at, t, out)


cdef void _quantiles(
    const Crossings* at, const double* t, Py_ssize_t n, double* out
) noexcept nogil:
    cdef double[2 * BLOCK] runs, masses
    cdef Py_ssize_t i, k
    cdef double angle
    for i in range(2 * BLOCK):
        runs[i] = _run(at, i)
    for k in range(2):
        _angles(at.width + k * BLOCK, runs + k * BLOCK, masses + k * BLOCK)
    for i in range(n):
        k, angle = i, t[i] * (masses[i] + masses[BLOCK + i])
        if angle > masses[i]:
            k, angle = BLOCK + i, angle - masses[i]
        out[i] = (at.centre[k] ** 2 + at.width[k] ** 2) * sin(angle) / (
            at.width[k] * cos(angle) + at.centre[k] * sin(angle)
        )


def quantiles(coefficients, uniforms):
    """A draw along each of (n, 3) lines: from the one crossing or the other, by their masses."""
    cdef Doubles given = doubles(coefficients), t = doubles(uniforms), out = empty(t.size)
    cdef double[3 * BLOCK] block
    cdef Crossings at
    cdef Py_ssize_t b, start
    expect(given.rows == t.size and given.width == 3)
    with nogil:
        for b in range(blocks(t.size)):
            start = b * BLOCK
            gather(given, start, NULL, block)
            _cross(block, &at)
            _quantiles(&at, t.at + start, min(t.size - start, <Py_ssize_t>BLOCK), out.at + start)
    return out.array

"""Where lines along one axis cross a sheet; sheet.py describes it."""

from libc.math cimport copysign, cos, fabs, pi, sin, sqrt

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect, row
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport logs
from fiestas._proposals._tiles cimport BLOCK, aligned, blocks, gather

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
    double[2 * BLOCK] mass  # between 0 and 1, times pi


cdef inline double _angle(double y, double x) noexcept nogil:
    """atan2, for a positive y."""
    cdef double low = y if y < fabs(x) else fabs(x), high = fabs(x) if y < fabs(x) else y
    cdef double turn = 1 if low > 0.4142135623730951 * high else 0
    cdef double t = (low - turn * high) / (high + turn * low), series = ARCTANGENT[0]
    cdef int k
    for k in range(1, TERMS):
        series = series * (t * t) + ARCTANGENT[k]
    t = turn * (pi / 4) + (t + t * (t * t) * series)
    t = t if y < fabs(x) else pi / 2 - t
    return t if x > 0 else pi - t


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
    for i in range(2 * BLOCK):
        real, imag = out.centre[i], out.width[i]
        out.mass[i] = _angle(imag, imag * imag + real * (real - 1))


cdef cloned _lines(
    Doubles quadric, Doubles higher, double* x, const double* centre, const double* spread,
    double* out,
) noexcept nogil:
    """`x` is a block of the other coordinates, less their centres."""
    cdef Py_ssize_t ndim = higher.width, i, j, k
    cdef double[BLOCK] constant, slope, factor
    cdef double a, b, c, at
    for j in range(ndim):
        a = 1 / spread[j + 1]
        for i in range(BLOCK):
            x[j * BLOCK + i] *= a
    for i in range(BLOCK):
        constant[i], slope[i] = quadric.at[0], quadric.at[1]
    for j in range(ndim):
        a, b, c = row(higher, 0)[j], row(higher, 1)[j], quadric.at[j + 2]
        for i in range(BLOCK):
            at = x[j * BLOCK + i]
            factor[i] = c + at * at * (a + at * b)
        for k in range(j, ndim):
            a = row(quadric, j + 2)[k + 2]
            for i in range(BLOCK):
                factor[i] += a * x[k * BLOCK + i]
        a = row(quadric, 1)[j + 2]
        for i in range(BLOCK):
            constant[i] += factor[i] * x[j * BLOCK + i]
            slope[i] += a * x[j * BLOCK + i]
    a, b, at = row(quadric, 1)[1], 1 / spread[0], -centre[0] / spread[0]
    for i in range(BLOCK):
        out[i] = constant[i] + at * (slope[i] + at * a)
        out[BLOCK + i], out[2 * BLOCK + i] = b * (slope[i] + 2 * at * a), b * b * a


def lines(sheet, others):
    """The (n, 3) coefficients of 1, u and u^2 in h, at (n, D - 1) other coordinates of the cube."""
    cdef Doubles x = doubles(others), quadric = doubles(sheet.quadric)
    cdef Doubles higher = doubles(sheet.higher)
    cdef Doubles centre = doubles(sheet.centre), spread = doubles(sheet.spread)
    cdef Doubles out = empty(x.rows, 3), block = aligned(x.width, BLOCK)
    cdef double[3 * BLOCK] found
    cdef Py_ssize_t b, i, k
    expect(quadric.rows == quadric.width == x.width + 2 and higher.rows == 2)
    expect(centre.size == spread.size == x.width + 1 and higher.width == x.width)
    with nogil:
        for b in range(blocks(x.rows)):
            gather(x, b * BLOCK, centre.at + 1, block.at)
            _lines(quadric, higher, block.at, centre.at, spread.at, found)
            for i in range(min(x.rows - b * BLOCK, <Py_ssize_t>BLOCK)):
                for k in range(3):
                    out.at[3 * (b * BLOCK + i) + k] = found[k * BLOCK + i]
    return out.array


def heights(coefficients, t):
    """The values and the slopes at `t` along each of the `lines`."""
    cdef Doubles given = doubles(coefficients), at = doubles(t)
    cdef Doubles values = empty(at.size), slopes = empty(at.size)
    cdef Py_ssize_t i
    cdef double rise
    expect(given.rows == at.size and given.width == 3)
    for i in range(at.size):
        rise = at.at[i] * given.at[3 * i + 2]
        values.at[i] = given.at[3 * i] + at.at[i] * (given.at[3 * i + 1] + rise)
        slopes.at[i] = given.at[3 * i + 1] + 2 * rise
    return values.array, slopes.array


cdef cloned _profile(
    const Crossings* at, const double* t, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double one, other
    for i in range(n):
        one = (t[i] - at.centre[i]) ** 2 + at.width[i] ** 2
        other = (t[i] - at.centre[BLOCK + i]) ** 2 + at.width[BLOCK + i] ** 2
        out[i] = (at.width[i] * other + at.width[BLOCK + i] * one) / (
            one * other * (at.mass[i] + at.mass[BLOCK + i])
        )
    logs(out, n, out)


cdef void _quantiles(
    const Crossings* at, const double* t, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double angle
    for i in range(n):
        k, angle = i, t[i] * (at.mass[i] + at.mass[BLOCK + i])
        if angle > at.mass[i]:
            k, angle = BLOCK + i, angle - at.mass[i]
        out[i] = (at.centre[k] ** 2 + at.width[k] ** 2) * sin(angle) / (
            at.width[k] * cos(angle) + at.centre[k] * sin(angle)
        )


cdef object _along(Doubles given, Doubles t, bint is_draw):
    cdef Doubles out = empty(t.size)
    cdef double[3 * BLOCK] block
    cdef Crossings at
    cdef Py_ssize_t b, start, count
    expect(given.rows == t.size and given.width == 3)
    with nogil:
        for b in range(blocks(t.size)):
            start, count = b * BLOCK, min(t.size - b * BLOCK, <Py_ssize_t>BLOCK)
            gather(given, start, NULL, block)
            _cross(block, &at)
            if is_draw:
                _quantiles(&at, t.at + start, count, out.at + start)
            else:
                _profile(&at, t.at + start, count, out.at + start)
    return out.array


def log_profile(coefficients, t):
    """The log density at `t` along each of the `lines`, which runs from 0 to 1."""
    return _along(doubles(coefficients), doubles(t), False)


def quantiles(coefficients, uniforms):
    """A draw along each line: from the one crossing or the other, by their masses."""
    return _along(doubles(coefficients), doubles(uniforms), True)


def dropped(table, Py_ssize_t column):
    """The table without that column."""
    cdef Doubles old = doubles(table)
    expect(0 <= column < old.width)
    cdef Doubles new = empty(old.rows, old.width - 1)
    cdef Py_ssize_t d, i
    with nogil:
        for i in range(old.rows):
            for d in range(new.width):
                row(new, i)[d] = row(old, i)[d + (d >= column)]
    return new.array

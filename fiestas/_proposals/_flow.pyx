"""The density and the draws of a flow; flow.py describes it."""

from libc.math cimport copysign, cosh, fabs, log, pi, sinh, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport solve
from fiestas._kernels._vector cimport exps, logs
from fiestas._proposals._tiles cimport BLOCK, aligned, blocks, columns, combine, gather, padded


cdef class Parameters:
    def __init__(self, flow):
        self.centre, self.linear = doubles(flow.centre), doubles(flow.linear)
        self.shifts, self.scales = doubles(flow.shifts), doubles(flow.scales)
        self.marginals = doubles(flow.marginals)
        cdef Py_ssize_t ndim = self.centre.size
        self.ndim = ndim
        expect(0 < ndim == self.linear.rows == self.scales.rows and self.shifts.rows == 2 * ndim)
        expect(ndim == self.linear.width == self.scales.width == self.shifts.width)
        expect(ndim == self.marginals.width and self.marginals.rows == SKEW + 1)


cdef inline double _clipped(double log_scale) noexcept nogil:
    log_scale = MAX_LOG_SCALE if log_scale > MAX_LOG_SCALE else log_scale
    return -MAX_LOG_SCALE if log_scale < -MAX_LOG_SCALE else log_scale


cdef cloned _features(const double* y, double* powers, double* damped) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BLOCK):
        powers[i], powers[BLOCK + i] = y[i], y[i] * y[i]
    for i in range(BLOCK):
        damped[i] = y[i] / sqrt(sqrt(1 + y[i] * y[i]))


cdef cloned _add_marginal(
    const double* marginal, const double* y, const double* log_scale, double* shift, double* terms
) noexcept nogil:
    """Add one coordinate's log density to `terms`. Its squared normal deviate replaces `shift`."""
    cdef double[BLOCK] s, v
    cdef double[2 * BLOCK] roots
    cdef double centre = marginal[SHIFT], width = marginal[LOG_SCALE], skew = marginal[SKEW]
    cdef double slope = marginal[TAIL] * marginal[COSH], lean = marginal[SINH], t
    cdef double weight = 1 / marginal[TAIL]
    cdef Py_ssize_t i
    for i in range(BLOCK):
        s[i] = -_clipped(log_scale[i] + width)
    exps(s, BLOCK, v)
    for i in range(BLOCK):
        v[i] = slope * (y[i] - shift[i] - centre) * v[i] + lean
        roots[i] = sqrt(1 + v[i] * v[i])
        roots[BLOCK + i] = roots[i] + fabs(v[i])
    logs(roots, 2 * BLOCK, roots)
    for i in range(BLOCK):
        t = (copysign(roots[BLOCK + i], v[i]) - skew) * weight
        shift[i] = t * t
        terms[i] += s[i] - roots[i] - 0.5 * t * t


cdef cloned _add_strays(
    double* squares, Py_ssize_t ndim, double share, double width, double* terms
) noexcept nogil:
    cdef double[BLOCK] top, sums
    cdef double gain = (1 - 1 / (width * width)) / 2, each = share / (width * ndim)
    cdef Py_ssize_t d, i
    for i in range(BLOCK):
        top[i] = 0
    for d in range(ndim):
        for i in range(BLOCK):
            top[i] = squares[d * BLOCK + i] if squares[d * BLOCK + i] > top[i] else top[i]
    for d in range(ndim):
        for i in range(BLOCK):
            squares[d * BLOCK + i] = gain * (squares[d * BLOCK + i] - top[i])
    exps(squares, ndim * BLOCK, squares)
    for i in range(BLOCK):
        sums[i] = -gain * top[i]
    exps(sums, BLOCK, sums)
    for i in range(BLOCK):
        sums[i] *= 1 - share
    for d in range(ndim):
        for i in range(BLOCK):
            sums[i] += each * squares[d * BLOCK + i]
    logs(sums, BLOCK, sums)
    for i in range(BLOCK):
        terms[i] += gain * top[i] + sums[i]


cdef Doubles _marginals(Parameters flow):
    """A row for each coordinate."""
    cdef Doubles out = empty(flow.ndim, SINH + 1)
    cdef Py_ssize_t d, k
    for d in range(flow.ndim):
        for k in range(SKEW + 1):
            row(out, d)[k] = row(flow.marginals, k)[d]
        row(out, d)[COSH], row(out, d)[SINH] = cosh(row(out, d)[SKEW]), sinh(row(out, d)[SKEW])
    return out


def log_density(record, points, log_jacobian, double stray_share, double stray_width):
    """At (n, D) coordinates of the warp, whose Jacobian is given."""
    cdef Parameters flow = Parameters(record)
    cdef Doubles x = doubles(points), out = copied(log_jacobian), marginals = _marginals(flow)
    cdef Py_ssize_t ndim = flow.ndim, room = padded(ndim), b, start, d, k, i
    expect(x.width == ndim and out.size == x.rows)
    cdef Doubles linear = columns(flow.linear), scales = columns(flow.scales)
    cdef Doubles shifts = zeros(room, 2 * ndim), spoilt = copied(record.linear)
    cdef Doubles y = aligned(room, BLOCK), powers = aligned(2 * ndim, BLOCK)
    cdef Doubles damped = aligned(ndim, BLOCK)
    cdef Doubles shift = aligned(room, BLOCK), log_scale = aligned(room, BLOCK)
    cdef double[BLOCK] terms
    cdef double constant = solve(spoilt.at, NULL, ndim, 0) - ndim * log(2 * pi) / 2
    for d in range(ndim):
        constant += log(row(marginals, d)[COSH])
        for k in range(2 * d):
            row(shifts, d)[k] = row(flow.shifts, k // 2 + k % 2 * ndim)[d]
    with nogil:
        for b in range(blocks(x.rows)):
            start = b * BLOCK
            gather(x, start, flow.centre.at, powers.at)
            combine(linear.at, ndim, ndim, 0, powers.at, y.at)
            for d in range(ndim):
                _features(row(y, d), row(powers, 2 * d), row(damped, d))
            combine(shifts.at, ndim, 2 * ndim, 2, powers.at, shift.at)
            combine(scales.at, ndim, ndim, 1, damped.at, log_scale.at)
            for i in range(BLOCK):
                terms[i] = constant
            for d in range(ndim):
                _add_marginal(row(marginals, d), row(y, d), row(log_scale, d), row(shift, d), terms)
            _add_strays(shift.at, ndim, stray_share, stray_width, terms)
            for i in range(min(x.rows - start, <Py_ssize_t>BLOCK)):
                out.at[start + i] += terms[i]
    return out.array


cdef cloned _transport(
    Parameters flow, Py_ssize_t d, const double* marginal, double* y, double* damped
) noexcept nogil:
    """Replace the normal deviates in row d of `y` by that coordinate, given the earlier ones."""
    cdef double[BLOCK] shift, scale, rise
    cdef double tail = marginal[TAIL], lean = marginal[SINH] / marginal[COSH], a, b, c, at
    cdef Py_ssize_t e, i
    for i in range(BLOCK):
        shift[i], scale[i], rise[i] = marginal[SHIFT], marginal[LOG_SCALE], tail * y[d * BLOCK + i]
    for e in range(d):
        a, b = row(flow.shifts, e)[d], row(flow.shifts, flow.ndim + e)[d]
        c = row(flow.scales, e)[d]
        for i in range(BLOCK):
            shift[i] += y[e * BLOCK + i] * (a + b * y[e * BLOCK + i])
            scale[i] += c * damped[e * BLOCK + i]
    for i in range(BLOCK):
        scale[i] = _clipped(scale[i])
    exps(scale, BLOCK, scale)
    exps(rise, BLOCK, rise)
    for i in range(BLOCK):
        at = (rise[i] - 1) * (rise[i] + 1 + lean * (rise[i] - 1)) / (2 * tail * rise[i])
        at = shift[i] + scale[i] * at
        y[d * BLOCK + i], damped[d * BLOCK + i] = at, at / sqrt(sqrt(1 + at * at))


def transport(record, normals, lots, double stray_share, double stray_width):
    """The (n, D) coordinates to which standard normal points go. Uniform `lots` pick the strays."""
    cdef Parameters flow = Parameters(record)
    cdef Doubles x = copied(normals), choice = doubles(lots), marginals = _marginals(flow)
    cdef Py_ssize_t ndim = flow.ndim, b, start, d, i
    expect(x.width == ndim and choice.size == x.rows)
    cdef Doubles inverse = zeros(padded(ndim), ndim), spoilt = columns(flow.linear)
    cdef Doubles y = aligned(ndim, BLOCK), block = aligned(padded(ndim), BLOCK)
    cdef double axis
    for d in range(ndim):
        row(inverse, d)[d] = 1
    solve(spoilt.at, inverse.at, ndim, ndim)
    with nogil:
        for i in range(x.rows):
            axis = choice.at[i] * ndim / stray_share
            if 0 <= axis < ndim:
                row(x, i)[<Py_ssize_t>axis] *= stray_width
        for b in range(blocks(x.rows)):
            start = b * BLOCK
            gather(x, start, NULL, y.at)
            for d in range(ndim):
                _transport(flow, d, row(marginals, d), y.at, block.at)
            combine(inverse.at, ndim, ndim, 0, y.at, block.at)
            for i in range(min(x.rows - start, <Py_ssize_t>BLOCK)):
                for d in range(ndim):
                    row(x, start + i)[d] = flow.centre.at[d] + row(block, d)[i]
    return x.array

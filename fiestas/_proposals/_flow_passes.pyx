"""The log density of a flow at fixed points, and its gradient, in single precision.

The parameters are (4 D + 4, D): a turn of y, the shifts, the scales and the marginals.
Single precision is enough for a fit, and twice as fast.
"""

cimport cython
from libc.math cimport copysignf, cosh, fabsf, log, sinh, sqrtf
from libc.stdint cimport int32_t
from libc.string cimport memset

from fiestas._kernels._arrays cimport Doubles, empty, expect
from fiestas._kernels._clones cimport cloned
from fiestas._proposals._flow cimport (
    COSH, LOG_SCALE, MAX_LOG_SCALE, SHIFT, SINH, SKEW, TAIL, Parameters
)
from fiestas._proposals._single cimport exp32, exponent, f32, log32, mantissa
from fiestas._proposals._tiles cimport (
    BLOCK, LANE_BYTES, add_products, aligned, blocks, columns, combine, gather, padded, product_of
)

cdef enum:
    LANES = LANE_BYTES // 4
    QUARTER = BLOCK // 4
    STRIDE = 8  # of the marginals, from one coordinate to the next

cdef enum:  # the rows that the forward pass keeps for each coordinate
    Y, DAMPING, NARROWING, RESIDUAL, DEVIATE, N_KEPT

cdef struct Sums:  # over the coordinates; the product of some factors is mantissa * 2^exponent
    float[BLOCK] terms
    float[BLOCK] mantissa
    int32_t[BLOCK] exponent


cdef cloned _dampen(const float* restrict y, float* restrict kept) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BLOCK):
        kept[DAMPING * BLOCK + i] = sqrtf(f32(1) / sqrtf(f32(1) + y[i] * y[i]))


cdef cloned _features(
    const float* restrict y, const float* restrict damping, float* restrict powers,
    float* restrict damped,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BLOCK):
        powers[i], powers[BLOCK + i] = y[i], y[i] * y[i]
    for i in range(BLOCK if damping else 0):
        damped[i] = y[i] * damping[i]


cdef cloned _add_marginal(
    const float* marginal, const float* restrict y, const float* restrict shift,
    const float* restrict log_scale, float* restrict kept, Sums* restrict sums,
) noexcept nogil:
    cdef float[BLOCK] s, v, root
    cdef float centre = marginal[SHIFT], width = marginal[LOG_SCALE], skew = marginal[SKEW]
    cdef float slope = marginal[TAIL] * marginal[COSH], lean = marginal[SINH], at
    cdef float weight = f32(1) / marginal[TAIL], most = MAX_LOG_SCALE
    cdef Py_ssize_t i
    for i in range(BLOCK):
        at = -log_scale[i] - width
        at = at if at < most else most
        s[i] = at if at > -most else -most
    for i in range(BLOCK):
        kept[NARROWING * BLOCK + i] = exp32(s[i])
    for i in range(BLOCK):
        at = (y[i] - shift[i] - centre) * kept[NARROWING * BLOCK + i]
        kept[Y * BLOCK + i], kept[RESIDUAL * BLOCK + i], v[i] = y[i], at, slope * at + lean
        root[i] = sqrtf(f32(1) + v[i] * v[i])
        at = sums.mantissa[i] * root[i]
        sums.exponent[i] += exponent(at)
        sums.mantissa[i] = mantissa(at)
    for i in range(BLOCK):
        at = root[i] + fabsf(v[i])
        at = (copysignf(log32(mantissa(at), exponent(at)), v[i]) - skew) * weight
        kept[DEVIATE * BLOCK + i] = at
        sums.terms[i] += s[i] - (f32(0.5) * at * at + f32(0) * root[i])  # an overflow shows as NaN


cdef cloned _finish(Sums* sums, double constant, double* terms) noexcept nogil:
    """Give out the sums, and empty them."""
    cdef Py_ssize_t i
    for i in range(BLOCK):
        terms[i] = constant + (sums.terms[i] - log32(sums.mantissa[i], sums.exponent[i]))
        sums.terms[i], sums.mantissa[i], sums.exponent[i] = 0, 1, 0


cdef inline float _folded(const float* x) noexcept nogil:
    return (x[0] + x[QUARTER]) + (x[2 * QUARTER] + x[3 * QUARTER])


cdef cloned _pull_marginal(
    const float* marginal, const float* restrict kept, const float* restrict pulls,
    float* restrict by_shift, float* restrict by_scale, float* restrict totals,
) noexcept nogil:
    """The derivatives by the shift and the log scale; add those by each marginal to `totals`."""
    cdef float[BLOCK] by_tail, by_skew
    cdef float tail = marginal[TAIL], cosine = marginal[COSH], lean = marginal[SINH]
    cdef float weight = f32(1) / tail, slope = tail * cosine, ratio = lean / cosine
    cdef float r, t, v, q, by_v
    cdef Py_ssize_t i
    for i in range(BLOCK):
        r, t = kept[RESIDUAL * BLOCK + i], kept[DEVIATE * BLOCK + i]
        v = slope * r + lean
        q = f32(1) / sqrtf(f32(1) + v * v)
        by_v = (v * q + t * weight) * (q * pulls[i])
        v = t * weight * pulls[i]
        by_shift[i] = by_v * slope * kept[NARROWING * BLOCK + i]
        by_scale[i] = by_v * slope * r - pulls[i]
        by_tail[i] = t * v - by_v * r * cosine
        by_skew[i] = v + ratio * pulls[i] - by_v * (tail * lean * r + cosine)
    for i in range(QUARTER):
        totals[SHIFT * QUARTER + i] += _folded(by_shift + i)
        totals[LOG_SCALE * QUARTER + i] += _folded(by_scale + i)
        totals[TAIL * QUARTER + i] += _folded(by_tail + i)
        totals[SKEW * QUARTER + i] += _folded(by_skew + i)


cdef cloned _pull_back(
    const float* restrict kept, const float* restrict by_powers, const float* restrict by_damped,
    float* restrict by_shift,
) noexcept nogil:
    """Replace the derivative by a coordinate's shift by that by the coordinate."""
    cdef Py_ssize_t i
    cdef float q
    for i in range(BLOCK):
        q = f32(2) * kept[Y * BLOCK + i]
        by_shift[i] = by_powers[i] + q * by_powers[BLOCK + i] - by_shift[i]
    for i in range(BLOCK if by_damped else 0):
        q = kept[DAMPING * BLOCK + i]
        by_shift[i] += by_damped[i] * f32(0.5) * q * (f32(1) + (q * q) * (q * q))


@cython.final
cdef class Passes:
    """Over the coordinates y of a flow at the points x. Arrays for them must fill whole blocks."""

    def __init__(self, Parameters flow not None, Doubles x not None, bint has_scales):
        cdef Py_ssize_t ndim = flow.ndim, room = padded(ndim), b, i
        cdef Doubles linear = columns(flow.linear)
        cdef Doubles block = aligned(ndim, BLOCK), y = aligned(room, BLOCK)
        self.ndim, self.room, self.has_scales = ndim, room, has_scales
        expect(x.width == ndim)
        self.n_blocks = blocks(x.rows)
        self.n_lanes = 4 * room * room * LANES + ndim * BLOCK
        cdef Py_ssize_t n_kept = self.n_blocks * ndim * N_KEPT * BLOCK
        cdef Py_ssize_t n_rest = (6 + self.n_blocks) * room * BLOCK + room * (7 * room + STRIDE)
        cdef Doubles memory = empty((n_kept + n_rest + self.n_lanes + BLOCK) // 2)
        self.memory = memory
        self.kept = <float*>memory.at + -<size_t>memory.at % 64 // 4  # at the start of a cache line
        self.lanes = self.kept + n_kept
        self.scratch = self.lanes + self.n_lanes
        self.points = self.scratch + 6 * room * BLOCK
        self.matrices = self.points + self.n_blocks * room * BLOCK
        self.marginals = self.matrices + 7 * room * room
        memset(self.scratch, 0, n_rest * sizeof(float))
        for b in range(self.n_blocks):
            gather(x, b * BLOCK, flow.centre.at, block.at)
            combine(linear.at, ndim, ndim, 0, block.at, y.at)
            for i in range(ndim * BLOCK):
                self.points[b * room * BLOCK + i] = <float>y.at[i]

    cdef void _load(self, const double* parameters) noexcept nogil:
        """Lay out the turn, shifts and scales for `combine`, and the last two transposed."""
        cdef Py_ssize_t ndim = self.ndim, size = self.room * self.room, j, k, power, row
        cdef float* out = self.matrices
        cdef float at
        for j in range(ndim):
            for k in range(ndim):
                out[j * ndim + k] = <float>parameters[k * ndim + j]
            for k in range(j):
                for power in range(2):
                    at, row = <float>parameters[((1 + power) * ndim + k) * ndim + j], 2 * k + power
                    out[size + 2 * j * ndim + row] = out[4 * size + row * ndim + j] = at
                at = <float>parameters[(3 * ndim + k) * ndim + j]
                out[3 * size + j * ndim + k] = out[6 * size + k * ndim + j] = at
            for k in range(SKEW + 1):
                self.marginals[STRIDE * j + k] = <float>parameters[(4 * ndim + k) * ndim + j]
            self.marginals[STRIDE * j + COSH] = <float>cosh(self.marginals[STRIDE * j + SKEW])
            self.marginals[STRIDE * j + SINH] = <float>sinh(self.marginals[STRIDE * j + SKEW])

    cdef void forward(self, const double* parameters, double* terms) noexcept nogil:
        """The log density at each point, but for the determinant of the turn and a constant."""
        cdef Py_ssize_t ndim = self.ndim, size = self.room * self.room, part = self.room * BLOCK
        cdef float* powers = self.scratch
        cdef float* damped = powers + 2 * part
        cdef float* shift = damped + part
        cdef float* log_scale = shift + part
        cdef float* y = log_scale + part
        cdef float* kept
        cdef double constant = 0
        cdef Py_ssize_t b, d, i
        cdef Sums sums
        self._load(parameters)
        memset(log_scale, 0, part * sizeof(float))
        for i in range(BLOCK):
            sums.terms[i], sums.mantissa[i], sums.exponent[i] = 0, 1, 0
        for d in range(ndim):
            constant += log(self.marginals[STRIDE * d + COSH])
        for b in range(self.n_blocks):
            combine(self.matrices, ndim, ndim, 0, self.points + b * part, y)
            for d in range(ndim):
                kept = self.kept + (b * ndim + d) * N_KEPT * BLOCK
                if self.has_scales:
                    _dampen(y + d * BLOCK, kept)
                _features(
                    y + d * BLOCK, kept + DAMPING * BLOCK if self.has_scales else NULL,
                    powers + 2 * d * BLOCK, damped + d * BLOCK,
                )
            combine(self.matrices + size, ndim, 2 * ndim, 2, powers, shift)
            if self.has_scales:
                combine(self.matrices + 3 * size, ndim, ndim, 1, damped, log_scale)
            for d in range(ndim):
                _add_marginal(
                    self.marginals + STRIDE * d, y + d * BLOCK, shift + d * BLOCK,
                    log_scale + d * BLOCK, self.kept + (b * ndim + d) * N_KEPT * BLOCK, &sums,
                )
            _finish(&sums, constant, terms + b * BLOCK)

    cdef void backward(self, const double* pulls, double* gradient) noexcept nogil:
        """The gradient of the sum of the last forward pass's terms, each times its pull."""
        cdef Py_ssize_t ndim = self.ndim, size = self.room * self.room, part = self.room * BLOCK
        cdef float* powers = self.scratch
        cdef float* damped = powers + 2 * part
        cdef float* by_shift = damped + part
        cdef float* by_scale = by_shift + part
        cdef float* kept
        cdef float[BLOCK] some
        cdef Py_ssize_t b, d, i
        memset(self.lanes, 0, self.n_lanes * sizeof(float))
        for b in range(self.n_blocks - 1, -1, -1):  # the last are still in the cache
            for i in range(BLOCK):
                some[i] = <float>pulls[b * BLOCK + i]
            for d in range(ndim):
                kept = self.kept + (b * ndim + d) * N_KEPT * BLOCK
                _features(
                    kept + Y * BLOCK, kept + DAMPING * BLOCK if self.has_scales else NULL,
                    powers + 2 * d * BLOCK, damped + d * BLOCK,
                )
                _pull_marginal(
                    self.marginals + STRIDE * d, kept, some, by_shift + d * BLOCK,
                    by_scale + d * BLOCK, self.lanes + 4 * size * LANES + d * BLOCK,
                )
            add_products(by_shift, ndim, powers, 2 * ndim, 2, BLOCK, self.lanes + size * LANES)
            combine(self.matrices + 4 * size, 2 * ndim, ndim, -2, by_shift, powers)
            if self.has_scales:
                add_products(by_scale, ndim, damped, ndim, 1, BLOCK, self.lanes + 3 * size * LANES)
                combine(self.matrices + 6 * size, ndim, ndim, -1, by_scale, damped)
            for d in range(ndim):
                _pull_back(
                    self.kept + (b * ndim + d) * N_KEPT * BLOCK, powers + 2 * d * BLOCK,
                    damped + d * BLOCK if self.has_scales else NULL, by_shift + d * BLOCK,
                )
            add_products(by_shift, ndim, self.points + b * part, ndim, 0, BLOCK, self.lanes)
        self._store(gradient)

    cdef void _store(self, double* gradient) noexcept nogil:
        cdef Py_ssize_t ndim = self.ndim, size = self.room * self.room * LANES, j, k, i
        cdef const float* shifts = self.lanes + size
        cdef const float* totals = self.lanes + 4 * size
        memset(gradient, 0, 4 * ndim * (ndim + 1) * sizeof(double))
        for j in range(ndim):
            for k in range(ndim):
                gradient[k * ndim + j] = product_of(self.lanes, ndim, j, k)
            for k in range(j):
                gradient[(ndim + k) * ndim + j] = product_of(shifts, 2 * ndim, j, 2 * k)
                gradient[(2 * ndim + k) * ndim + j] = product_of(shifts, 2 * ndim, j, 2 * k + 1)
                gradient[(3 * ndim + k) * ndim + j] = product_of(self.lanes + 3 * size, ndim, j, k)
            for i in range(BLOCK):
                gradient[(4 * ndim + 4 * i // BLOCK) * ndim + j] += totals[j * BLOCK + i]

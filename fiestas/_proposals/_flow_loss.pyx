"""The loss of a flow as a function of scaled changes to it; flow_descent.py describes it."""

from numpy.linalg import LinAlgError

from libc.math cimport exp, fabs, log, sqrt
from libc.string cimport memcpy, memset

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport diagonalise, product, solve, transpose
from fiestas._kernels._vector cimport dot, exps, largest, total
from fiestas._proposals._flow cimport LOG_SCALE, SHIFT, SKEW, TAIL, Parameters
from fiestas._proposals._flow_passes cimport Passes
from fiestas._proposals._lbfgs cimport Objective
from fiestas._proposals._tiles cimport BLOCK

USUAL_TAIL = 0.25
cdef double MIN_TAIL = 0.12  # always heavier than normal, so that the weights stay bounded
cdef double TAIL_RANGE = USUAL_TAIL - MIN_TAIL
cdef double MIN_PULL = 1e-12  # of a point on the fit; less would make slow, subnormal numbers
cdef double MIN_LOG_RATIO = -100  # likewise
# The changes that raise the loss about equally, by which the parameters are scaled.
cdef double BEND_UNIT = 0.6, SCALE_UNIT = 0.7, TAIL_UNIT = 2.0, SKEW_UNIT = 1.5


cdef Doubles _inverse_root(cov):
    cdef Doubles axes = copied(cov)
    cdef Py_ssize_t n = axes.rows, j, i
    cdef Doubles variances = empty(2 * n), scaled = empty(n, n), out = empty(n, n)
    expect(axes.width == n)
    diagonalise(axes.at, n, variances.at)
    for j in range(n):
        if not variances.at[j] > 0:
            raise LinAlgError("the points do not span the space")
        for i in range(n):
            row(scaled, i)[j] = row(axes, j)[i] / sqrt(variances.at[j])
    product(scaled.at, axes.at, n, n, n, out.at)
    return out


cdef cloned _relative(double* ratios, Py_ssize_t n, double top) noexcept nogil:
    cdef Py_ssize_t i
    cdef double floor = MIN_LOG_RATIO
    for i in range(n):
        ratios[i] = floor if ratios[i] - top < floor else ratios[i] - top
    exps(ratios, n, ratios)


cdef cloned _to_pulls(
    double* ratios, const double* weights, Py_ssize_t n, double factor
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double pull, least = MIN_PULL
    for i in range(n):
        pull = factor * ratios[i] - weights[i]
        ratios[i] = pull if fabs(pull) > least else 0


cdef class Loss(Objective):
    """The parameters are a turn of y, and then the shifts, scales and marginals, stacked.

    A prior keeps bends and scales sparse, and the marginals near normal. `cov` is that of y.
    """

    cdef Passes passes
    cdef Py_ssize_t ndim
    cdef Doubles weights, log_rate, ratios, whiten, start, units, sparse
    cdef Doubles parameters, by_prior, square, inverse
    cdef double control, ess, whole

    def __init__(self, record, target, cov, double control, bint bends_only):
        cdef Parameters flow = Parameters(record)
        cdef Doubles x = doubles(target.x)
        cdef Py_ssize_t ndim = flow.ndim, rows = 4 * ndim + SKEW + 1
        self.weights, self.log_rate = doubles(target.weights), doubles(target.log_rate)
        self.whiten, self.ndim, self.size = _inverse_root(cov), ndim, rows * ndim
        expect(x.rows == self.weights.size == self.log_rate.size)
        expect(x.width == ndim == self.whiten.rows)
        self.control, self.ess = control, 1 / dot(self.weights.at, self.weights.at, x.rows)
        cdef bint has_scales = dot(flow.scales.at, flow.scales.at, flow.scales.size) != 0
        self.passes = Passes(flow, x, has_scales or not bends_only)
        self.ratios = empty(self.passes.n_blocks * BLOCK)
        self.parameters, self.by_prior = empty(rows, ndim), zeros(rows, ndim)
        self.start, self.units = zeros(rows, ndim), zeros(rows, ndim)
        self.sparse = zeros(rows, ndim)
        self.square, self.inverse = empty(ndim, ndim), empty(ndim, ndim)
        self._set_start(flow)
        self._set_units(flow, not bends_only)

    cdef void _set_start(self, Parameters flow) noexcept:
        cdef Py_ssize_t ndim = self.ndim, j
        cdef double* tails = row(self.start, 4 * ndim + TAIL)
        memcpy(row(self.start, ndim), flow.shifts.at, flow.shifts.size * sizeof(double))
        memcpy(row(self.start, 3 * ndim), flow.scales.at, flow.scales.size * sizeof(double))
        memcpy(row(self.start, 4 * ndim), flow.marginals.at, flow.marginals.size * sizeof(double))
        for j in range(ndim):
            row(self.start, j)[j], tails[j] = 1, log((tails[j] - MIN_TAIL) / TAIL_RANGE)

    cdef void _set_units(self, Parameters flow, bint free) noexcept:
        cdef Py_ssize_t ndim = self.ndim, j, k
        cdef double* stiffness = self.square.at  # of each coordinate against a turn
        cdef double width
        memset(stiffness, 0, ndim * sizeof(double))
        for j in range(ndim):
            width = exp(row(flow.marginals, LOG_SCALE)[j])
            stiffness[j] += 1 / (width * width)
            for k in range(j):
                stiffness[k] += (2 * row(flow.shifts, ndim + k)[j] / width) ** 2
                row(self.units, ndim + k)[j] = width
                row(self.units, 2 * ndim + k)[j] = BEND_UNIT * width
                row(self.units, 3 * ndim + k)[j] = SCALE_UNIT * free
                row(self.sparse, 2 * ndim + k)[j], row(self.sparse, 3 * ndim + k)[j] = 1 / width, 1
            row(self.units, 4 * ndim + SHIFT)[j] = width
            row(self.units, 4 * ndim + LOG_SCALE)[j] = SCALE_UNIT
            row(self.units, 4 * ndim + TAIL)[j] = TAIL_UNIT * free
            row(self.units, 4 * ndim + SKEW)[j] = SKEW_UNIT * free
        for k in range(ndim):
            for j in range(ndim):
                row(self.units, k)[j] = 1 / sqrt(stiffness[j])

    cdef double _move(self, const double* changes) noexcept nogil:
        """Set the parameters, and return their prior's part of the loss."""
        cdef Py_ssize_t ndim = self.ndim, turn = ndim * ndim, tails = (4 * ndim + TAIL) * ndim, i
        cdef double* at = self.parameters.at
        cdef double prior = 0, root, sparse
        product(self.whiten.at, changes, ndim, ndim, ndim, at)
        for i in range(self.size):
            at[i] = self.start.at[i] + self.units.at[i] * (at[i] if i < turn else changes[i])
        for i in range(2 * turn, 4 * turn):
            sparse = self.sparse.at[i] * self.sparse.at[i] * at[i]
            root = sqrt(1 + self.ess * sparse * at[i])
            prior, self.by_prior.at[i] = prior + (root - 1), sparse / root
        for i in range(tails, self.size):
            prior, self.by_prior.at[i] = prior + at[i] * at[i] / 2, at[i] / self.ess
        for i in range(tails, tails + ndim):
            at[i] = MIN_TAIL + TAIL_RANGE * exp(at[i])
        return prior / self.ess

    cdef double value(self, const double* changes) noexcept nogil:
        cdef Py_ssize_t ndim = self.ndim, n = self.weights.size, i
        cdef double prior = self._move(changes)
        cdef double* ratios = self.ratios.at
        transpose(self.parameters.at, ndim, ndim, self.square.at)
        for i in range(ndim * ndim):
            self.inverse.at[i] = i % (ndim + 1) == 0
        cdef double log_det = solve(self.square.at, self.inverse.at, ndim, ndim)
        self.passes.forward(self.parameters.at, ratios)
        cdef double mean = dot(self.weights.at, ratios, n)
        for i in range(n):
            ratios[i] -= self.log_rate.at[i]
        cdef double top = largest(ratios, n)
        _relative(ratios, n, top)
        self.whole = total(ratios, n)
        return prior + self.control * (top + log(self.whole) + log_det) - (mean + log_det)

    cdef void gradient(self, double* out) noexcept nogil:
        cdef Py_ssize_t ndim = self.ndim, n = self.weights.size, i
        _to_pulls(self.ratios.at, self.weights.at, n, self.control / self.whole)
        memset(self.ratios.at + n, 0, (self.ratios.size - n) * sizeof(double))
        self.passes.backward(self.ratios.at, out)
        for i in range(ndim * ndim):
            self.square.at[i] = out[i] - (1 - self.control) * self.inverse.at[i]
        product(self.whiten.at, self.square.at, ndim, ndim, ndim, out)
        for i in range((4 * ndim + TAIL) * ndim, (4 * ndim + TAIL + 1) * ndim):
            out[i] *= self.parameters.at[i] - MIN_TAIL
        for i in range(self.size):
            out[i] = (out[i] + self.by_prior.at[i]) * self.units.at[i]

    def unpacked(self, changes):
        """The turn, the shifts, the scales and the marginals."""
        cdef Doubles given = doubles(changes)
        cdef Py_ssize_t ndim = self.ndim
        expect(given.size == self.size)
        self._move(given.at)
        rows = self.parameters.array.copy()
        return rows[:ndim], rows[ndim:3 * ndim], rows[3 * ndim:4 * ndim], rows[4 * ndim:]

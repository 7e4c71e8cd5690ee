"""The sums of an iteration's weights, as its values come in."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log as ln, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, new_indices, row, zeros
)
from fiestas._kernels._vector cimport exps, largest, total

cdef enum:
    CHUNK = 512


def replicates_of(rows, Py_ssize_t size, Py_ssize_t first):
    """``first + rows // size`` for rising rows, without a division for each."""
    cdef Indices given = indices_below(rows, 2**62), out = new_indices(given.size)
    cdef Py_ssize_t i, own = 0, stop = 0
    expect(size > 0)
    with nogil:
        for i in range(given.size):
            if given.at[i] >= stop:
                own = given.at[i] // size
                stop = (own + 1) * size
            out.at[i] = first + own
    return out.array


@cython.final
@cython.auto_pickle(False)
cdef class Tally:
    """Of `count` replicates of `size` points. With `log`, values are logarithms.

    The sums are in units of exp(`log_scale`).
    """

    cdef readonly double log_scale
    cdef Doubles sums, moduli  # (count, K) and (K,)
    cdef Py_ssize_t count
    cdef double n_drawn
    cdef bint log, is_begun

    def __cinit__(self, size_t count, size_t size, bint log):
        self.count, self.n_drawn, self.log = count, count * size, log
        self.sums, self.moduli, self.log_scale = zeros(count, 1), zeros(1), -INFINITY if log else 0

    def add(self, values, log_density, replicate):
        """Take (n, K) values at points that were drawn with that density, in those replicates."""
        cdef Doubles f = doubles(values), own = doubles(log_density), factors = empty(f.rows)
        cdef Indices which = indices_below(replicate, self.count)
        if not self.is_begun:
            self.sums, self.moduli, self.is_begun = zeros(self.count, f.width), zeros(f.width), True
        expect(f.rows == own.size == which.size and f.width == self.moduli.size)
        expect(f.width == 1 or not self.log)
        with nogil:
            self.weigh(f, own.at, which.at, factors.at)

    cdef void weigh(
        self, Doubles f, const double* log_density, const Py_ssize_t* which, double* factors
    ) noexcept nogil:
        cdef Py_ssize_t i, stop, start = 0
        if self.log:
            for i in range(f.rows):
                factors[i] = f.at[i] - log_density[i]
            self.rescale(largest(factors, f.rows) - ln(self.n_drawn))
            if self.log_scale == -INFINITY:
                return
        for i in range(f.rows):  # in this order, for a huge ln L
            factors[i] = (f.at[i] - self.log_scale if self.log else 0) - log_density[i]
        exps(factors, f.rows, factors)
        while start < f.rows:
            i, stop = start + 1, min(f.rows, start + CHUNK)
            while i < stop and which[i] == which[start]:
                i += 1
            self.add_run(row(f, start), factors + start, i - start, which[start])
            start = i

    cdef void rescale(self, double log_scale) noexcept nogil:
        cdef double shrink = exp(self.log_scale - log_scale)
        cdef Py_ssize_t r
        if log_scale > self.log_scale:
            for r in range(self.count):
                row(self.sums, r)[0] *= shrink
            self.moduli.at[0], self.log_scale = shrink * self.moduli.at[0], log_scale

    cdef void add_run(
        self, const double* values, const double* factors, Py_ssize_t n, Py_ssize_t replicate
    ) noexcept nogil:
        cdef double[CHUNK] weights
        cdef double share = 1 / self.n_drawn
        cdef Py_ssize_t i, k, width = self.moduli.size
        for k in range(width):
            for i in range(n):
                weights[i] = factors[i] * share * (1 if self.log else values[i * width + k])
            row(self.sums, replicate)[k] += total(weights, n)
            for i in range(n):
                weights[i] = fabs(weights[i])
            row(self.moduli, k)[0] += total(weights, n)

    def estimate(self, double ess):
        """The integral of each component, its error, and the integral of its modulus."""
        cdef Py_ssize_t r, k, count = self.count
        cdef Doubles value = zeros(self.moduli.size), error = empty(self.moduli.size)
        # Stratified replicates can agree by chance, as on a step in one dimension. Yet one point
        # more or less on either side of it is always in doubt.
        cdef double one_point = max(self.n_drawn / ess - 1, 0) / self.n_drawn**2 if ess else 0
        cdef double unit, squares
        for k in range(value.size):
            for r in range(count):
                value.at[k] += row(self.sums, r)[k]
            unit, squares = self.moduli.at[k] or 1, 0  # the unit keeps squares within range
            for r in range(count):
                squares += ((row(self.sums, r)[k] - value.at[k] / count) / unit) ** 2
            error.at[k] = self.moduli.at[k] * sqrt(count * squares / (count - 1) + one_point)
            error.at[k] = error.at[k] if count > 1 else INFINITY
        return value.array, error.array, self.moduli.array

"""Piecewise linear maps of each axis, and histograms on them. Knots are (D, B + 1) and rising."""

cimport cython
from libc.math cimport sqrt

from fiestas._kernels._arrays cimport (
    Doubles, copied, doubles, empty, empty_like, expect, row, zeros
)
from fiestas._kernels._vector cimport exps, logs, total as sum_of

cdef enum:
    CHUNK = 512  # points, which stay in the nearest cache while each axis has its turn
    MAX_BINS = 65535


cdef struct Axis:
    const double* knots
    const unsigned short* table
    double steps


cdef inline Py_ssize_t _step(Axis axis, double x) noexcept nogil:
    return <Py_ssize_t>min(axis.steps - 1, max(0.0, x * axis.steps))


cdef inline Py_ssize_t _bin(Axis axis, double x) noexcept nogil:
    cdef const unsigned short* ends = axis.table + _step(axis, x)
    cdef Py_ssize_t low = ends[0], count = ends[1] - low, half
    while count > 1:
        half = count >> 1
        low += half & -<Py_ssize_t>(x >= axis.knots[low + half])
        count -= half
    return low + (count & (x >= axis.knots[low + 1]))


@cython.final
@cython.auto_pickle(False)
cdef class Guide:
    """Finds bins through a table of those at even steps from 0 to 1 (Chen and Asau 1974)."""

    cdef Doubles knots, memory
    cdef Py_ssize_t steps, bins

    def __cinit__(self, knots, Doubles x not None):
        self.knots = doubles(knots)
        self.bins, self.steps = self.knots.width - 1, 1
        if not (0 < self.bins <= MAX_BINS and self.knots.rows == x.width):
            raise ValueError("knots must have shape (ndim, bins + 1)")
        while self.steps < min(32 * self.bins, x.rows // 2):
            self.steps *= 2
        self.memory = zeros(x.width, self.steps // 4 + 1)
        cdef Py_ssize_t d, i
        cdef unsigned short* table
        cdef unsigned short so_far
        with nogil:
            for d in range(x.width):
                table, so_far = <unsigned short*>row(self.memory, d), 0
                for i in range(1, self.bins):
                    table[_step(self.axis(d), row(self.knots, d)[i]) + 1] += 1
                for i in range(self.steps + 1):
                    so_far += table[i]
                    table[i] = so_far

    cdef inline Axis axis(self, Py_ssize_t d) noexcept nogil:
        return Axis(row(self.knots, d), <unsigned short*>row(self.memory, d), self.steps)


def remap(source, target, points):
    """Carry the (n, D) points by the map that takes the knots `source` to `target`."""
    cdef Doubles x = doubles(points), images = doubles(target), out = empty_like(x)
    cdef Guide guide = Guide(source, x)
    cdef Doubles slopes = empty_like(images)
    cdef Py_ssize_t c, i, d, b, ndim = x.width
    cdef const double* new
    cdef const double* slope
    cdef double at
    cdef Axis axis
    expect(images.rows == ndim and images.width == guide.knots.width)
    with nogil:
        for b in range(images.size - 1):
            at = guide.knots.at[b + 1] - guide.knots.at[b]
            slopes.at[b] = (images.at[b + 1] - images.at[b]) / at
        for c in range((x.rows + CHUNK - 1) // CHUNK):
            for d in range(ndim):
                axis, new, slope = guide.axis(d), row(images, d), row(slopes, d)
                for i in range(c * CHUNK, min((c + 1) * CHUNK, x.rows)):
                    at = x.at[i * ndim + d]
                    b = _bin(axis, at)
                    out.at[i * ndim + d] = new[b] + slope[b] * (at - axis.knots[b])
    return out.array


def total(knots, terms, points):
    """For each point, the sum over axes of the (D, B) `terms` of its bins."""
    cdef Doubles x = doubles(points), given = doubles(terms), out = zeros(x.rows)
    cdef Guide guide = Guide(knots, x)
    cdef Py_ssize_t c, i, d, ndim = x.width
    cdef const double* term
    cdef Axis axis
    expect(given.rows == ndim and given.width == guide.bins)
    with nogil:
        for c in range((x.rows + CHUNK - 1) // CHUNK):
            for d in range(ndim):
                axis, term = guide.axis(d), row(given, d)
                for i in range(c * CHUNK, min((c + 1) * CHUNK, x.rows)):
                    out.at[i] += term[_bin(axis, x.at[i * ndim + d])]
    return out.array


def tabulated(edges, masses):
    """Each histogram's running share, its shares and the logarithms of its heights."""
    cdef Doubles knots = doubles(edges), given = doubles(masses)
    cdef Doubles levels = empty_like(knots), shares = empty_like(given), heights = empty_like(given)
    cdef Py_ssize_t d, b, bins = given.width
    cdef double* level
    expect(knots.rows == given.rows and knots.width == bins + 1)
    for d in range(given.rows):
        level = row(levels, d)
        level[0] = 0
        for b in range(bins):
            level[b + 1] = level[b] + row(given, d)[b]
        for b in range(bins):
            level[b + 1] /= level[bins]
        for b in range(bins):
            row(shares, d)[b] = level[b + 1] - level[b]
            row(heights, d)[b] = row(shares, d)[b] / (row(knots, d)[b + 1] - row(knots, d)[b])
    logs(heights.at, heights.size, heights.at)
    return levels.array, shares.array, heights.array


def rebinned(edges, masses, Py_ssize_t bins, double least):
    """Edges spaced as the root of a density: narrow where it is high, yet with its tails."""
    cdef Doubles knots = doubles(edges), given = doubles(masses), roots = empty(given.width)
    cdef Doubles out = empty(given.rows, bins + 1)
    cdef Py_ssize_t d, b, j
    cdef double step, below, at
    cdef const double* old
    expect(knots.rows == given.rows and knots.width == given.width + 1 > 1 and bins > 0)
    for d in range(given.rows):
        old, b, below = row(knots, d), 0, 0
        for j in range(given.width):
            roots.at[j] = sqrt(row(given, d)[j] * (old[j + 1] - old[j]))
        step = sum_of(roots.at, roots.size) / bins
        for j in range(1, bins):
            while b + 1 < roots.size and below + roots.at[b] <= j * step:
                b, below = b + 1, below + roots.at[b]
            at = old[b] + (old[b + 1] - old[b]) * min((j * step - below) / roots.at[b], 1)
            row(out, d)[j] = at + least * (j - bins * at)
        row(out, d)[0], row(out, d)[bins] = 0, 1
    return out.array


def padded(masses, double spill, double least):
    """Shares, each at least `spill` times those beside it, and with `least` added."""
    cdef Doubles given = doubles(masses), out = empty_like(given)
    cdef Py_ssize_t d, b, bins = given.width
    cdef double scale, beside
    cdef const double* own
    for d in range(given.rows):
        own = row(given, d)
        scale = 1 / sum_of(own, bins)
        for b in range(bins):
            beside = max(own[b - 1] if b else 0, own[b + 1] if b + 1 < bins else 0)
            row(out, d)[b] = scale * max(own[b], spill * beside) + least
    return out.array


def efficiency(log_density, log_f, weights, double limit):
    """Of a density, as `VegasMap.efficiency`. No ratio is taken beyond `limit` e-folds."""
    cdef Doubles own = doubles(log_density), wanted = doubles(log_f), given = doubles(weights)
    cdef Doubles ratios = empty(own.size)
    cdef double seen = 0, spread = 0  # the first: the share of the density where f was found
    cdef Py_ssize_t i
    expect(own.size == wanted.size == given.size)
    for i in range(own.size):
        ratios.at[i] = min(max(own.at[i] - wanted.at[i], -limit), limit)
    exps(ratios.at, own.size, ratios.at)
    for i in range(own.size):
        seen += given.at[i] * ratios.at[i]
        spread += given.at[i] / ratios.at[i]
    return min(seen, 1) / (seen * spread)


@cython.final
@cython.auto_pickle(False)
cdef class Binned:
    """Points, by their bins on each axis."""

    cdef Doubles memory
    cdef Py_ssize_t n, ndim, bins

    def __cinit__(self, knots, points):
        cdef Doubles x = doubles(points)
        cdef Guide guide = Guide(knots, x)
        cdef Py_ssize_t i, d
        cdef unsigned short* bins
        cdef Axis axis
        self.n, self.ndim, self.bins = x.rows, x.width, guide.bins
        self.memory = empty(x.width, x.rows // 4 + 1)
        for d in range(x.width):
            axis, bins = guide.axis(d), self.on(d)
            for i in range(x.rows):
                bins[i] = <unsigned short>_bin(axis, row(x, i)[d])

    cdef inline unsigned short* on(self, Py_ssize_t d) noexcept:
        return <unsigned short*>row(self.memory, d)

    def histogram(self, weights):
        """The (D, B) sums of the weights."""
        cdef Doubles given = doubles(weights), out = zeros(self.ndim, self.bins)
        cdef Py_ssize_t i, d
        expect(given.size == self.n)
        for d in range(self.ndim):
            for i in range(self.n):
                row(out, d)[self.on(d)[i]] += given.at[i]
        return out.array

    def total(self, terms):
        """For each point, the sum of the (D, B) terms of its bins."""
        cdef Doubles given = doubles(terms), out = zeros(self.n)
        cdef Py_ssize_t i, d
        expect(given.rows == self.ndim and given.width == self.bins)
        for d in range(self.ndim):
            for i in range(self.n):
                out.at[i] += row(given, d)[self.on(d)[i]]
        return out.array

    def balance(self, wanted, weights, double prior, Py_ssize_t sweeps):
        """Iterative proportional fitting: (D, B) factors that give `weights` the sums `wanted`.

        `prior` is added to both sums, and holds back thin bins.
        """
        cdef Doubles goal = doubles(wanted), model = copied(weights), factors = empty_like(goal)
        cdef Doubles ratios = empty(self.bins), sums = empty(self.bins)
        cdef Py_ssize_t step, i, d, b
        cdef const unsigned short* last
        cdef const unsigned short* own
        expect(goal.rows == self.ndim and goal.width == self.bins and model.size == self.n)
        for b in range(goal.size):
            factors.at[b] = 1
        for b in range(self.bins):
            ratios.at[b], sums.at[b] = 1, prior
        for step in range(sweeps * self.ndim):
            d = step % self.ndim
            last, own = self.on((d or self.ndim) - 1), self.on(d)
            for i in range(self.n):  # one pass applies the last axis's ratios and sums this one
                model.at[i] *= ratios.at[last[i]]
                sums.at[own[i]] += model.at[i]
            for b in range(self.bins):
                ratios.at[b], sums.at[b] = (row(goal, d)[b] + prior) / sums.at[b], prior
                row(factors, d)[b] *= ratios.at[b]
        return factors.array

"""Piecewise linear maps of each axis, and histograms on them. Knots are (D, B + 1) and rising."""

cimport cython
from libc.math cimport sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, empty_like, expect, new_indices, row, zeros
)
from fiestas._kernels._vector cimport exps, logs, total as sum_of


@cython.final
@cython.auto_pickle(False)
cdef class Guide:
    """Finds bins through a table of those at even steps from 0 to 1 (Chen and Asau 1974)."""

    cdef Doubles knots, memory
    cdef int* table
    cdef Py_ssize_t steps, bins

    def __cinit__(self, knots, Doubles x not None):
        self.knots = doubles(knots)
        self.bins, self.steps = self.knots.width - 1, 1
        if not (self.bins > 0 and self.knots.rows == x.width):
            raise ValueError("knots must have shape (ndim, bins + 1)")
        while self.steps < min(16 * self.bins, x.rows // 2):  # a power of two, so that x is exact
            self.steps *= 2
        self.memory = empty(x.width, self.steps // 2 + 1)
        self.table = <int*>self.memory.at
        cdef Py_ssize_t d, i, b
        cdef int* table
        with nogil:
            for d in range(x.width):
                table = self.table + d * (self.steps + 1)
                for i in range(self.steps + 1):
                    table[i] = 0
                for b in range(1, self.bins):
                    table[self.step_of(row(self.knots, d)[b]) + 1] += 1
                for i in range(self.steps):
                    table[i + 1] += table[i]

    cdef inline Py_ssize_t step_of(self, double x) noexcept nogil:
        return <Py_ssize_t>min(self.steps - 1.0, max(0.0, x * self.steps))

    cdef inline Py_ssize_t bin_of(self, Py_ssize_t d, double x) noexcept nogil:
        cdef const int* ends = self.table + d * (self.steps + 1) + self.step_of(x)
        cdef const double* knots = row(self.knots, d)
        cdef Py_ssize_t low = ends[0], count = ends[1] - low, half
        while count > 1:
            half = count >> 1
            low += half & -<Py_ssize_t>(x >= knots[low + half])
            count -= half
        return low + (count & (x >= knots[low + 1]))


def remap(source, target, points):
    """Carry the (n, D) points by the map that takes the knots `source` to `target`."""
    cdef Doubles x = doubles(points), images = doubles(target), out = empty_like(x)
    cdef Guide guide = Guide(source, x)
    cdef Py_ssize_t i, d, b
    cdef const double* old
    cdef const double* new
    expect(images.rows == x.width and images.width == guide.knots.width)
    with nogil:
        for i in range(x.rows):
            for d in range(x.width):
                b = guide.bin_of(d, row(x, i)[d])
                old, new = row(guide.knots, d) + b, row(images, d) + b
                row(out, i)[d] = (
                    new[0] + (new[1] - new[0]) / (old[1] - old[0]) * (row(x, i)[d] - old[0])
                )
    return out.array


def total(knots, terms, points):
    """For each point, the sum over axes of the (D, B) `terms` of its bins."""
    cdef Doubles x = doubles(points), given = doubles(terms), out = empty(x.rows)
    cdef Guide guide = Guide(knots, x)
    cdef Py_ssize_t i, d
    cdef double so_far
    expect(given.rows == x.width and given.width == guide.bins)
    with nogil:
        for i in range(x.rows):
            so_far = 0
            for d in range(x.width):
                so_far += row(given, d)[guide.bin_of(d, row(x, i)[d])]
            out.at[i] = so_far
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

    cdef Indices places  # (n, D), in a flat (D, B) table
    cdef Py_ssize_t n, ndim, bins

    def __cinit__(self, knots, points):
        cdef Doubles x = doubles(points)
        cdef Guide guide = Guide(knots, x)
        cdef Py_ssize_t i, d
        self.n, self.ndim, self.bins = x.rows, x.width, guide.bins
        self.places = new_indices(x.size)
        for i in range(x.rows):
            for d in range(x.width):
                self.places.at[i * x.width + d] = d * guide.bins + guide.bin_of(d, row(x, i)[d])

    def histogram(self, weights):
        """The (D, B) sums of the weights."""
        cdef Doubles given = doubles(weights), out = zeros(self.ndim, self.bins)
        cdef Py_ssize_t i, d, ndim = self.ndim
        expect(given.size == self.n)
        for i in range(given.size):
            for d in range(ndim):
                out.at[self.places.at[i * ndim + d]] += given.at[i]
        return out.array

    def total(self, terms):
        """For each point, the sum of the (D, B) terms of its bins."""
        cdef Doubles given = doubles(terms), out = empty(self.n)
        cdef Py_ssize_t i, d, ndim = self.ndim
        cdef double so_far
        expect(given.size == ndim * self.bins)
        for i in range(out.size):
            so_far = 0
            for d in range(ndim):
                so_far += given.at[self.places.at[i * ndim + d]]
            out.at[i] = so_far
        return out.array

    def balance(self, wanted, weights, double prior, Py_ssize_t sweeps):
        """Iterative proportional fitting: (D, B) factors that give `weights` the sums `wanted`.

        `prior` is added to both sums, and holds back thin bins.
        """
        cdef Doubles goal = doubles(wanted), model = copied(weights)
        cdef Doubles factors = empty_like(goal), ratios = empty_like(goal)
        cdef Py_ssize_t step, i, d, last, b, ndim = self.ndim, bins = self.bins
        cdef const Py_ssize_t* place
        expect(goal.size == ndim * bins and model.size == self.n)
        for b in range(goal.size):
            factors.at[b] = ratios.at[b] = 1
        for step in range(sweeps * ndim):
            d, last = step % ndim, (step + ndim - 1) % ndim
            for i in range(model.size):
                model.at[i] *= ratios.at[self.places.at[i * ndim + last]]
            for b in range(d * bins, (d + 1) * bins):
                ratios.at[b] = prior
            place = self.places.at + d
            for i in range(model.size):
                ratios.at[place[i * ndim]] += model.at[i]
            for b in range(d * bins, (d + 1) * bins):
                ratios.at[b] = (goal.at[b] + prior) / ratios.at[b]
                factors.at[b] *= ratios.at[b]
        return factors.array

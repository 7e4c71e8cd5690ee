"""A step of expectation-maximisation for normal components; gaussian_fit.py describes it."""

cimport cython
from libc.math cimport pow

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, empty_like, expect, indices_below, new_flags,
    new_indices, row, zeros,
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport dot, exps, total
from fiestas._proposals._gaussians cimport BLOCK, Block, Components, factorise
from fiestas._proposals.points cimport Points

cdef enum:
    LANES = 4
    WEIGHT = 0  # the columns of `Moments.sums`
    SQUARE = 1
    JACOBIAN = 2

cdef double SLIGHT = -4.6  # a part below one in a hundred hardly moves a fit, and most are such
cdef double MIN_PROBIT_GAIN = 0.01  # in log likelihood a point: a tie goes to the quicker cube
cdef double TRACE = 1e-3  # of a point or a component's mass: its tail gathers that from others
MIN_MASS = 1e-300  # so that its logarithm is finite


cdef cloned _add_products(
    const double* offsets, const double* weights, Py_ssize_t ndim, double* first, double* second
) noexcept nogil:
    """Add the moments of a (D, BLOCK) block: the first, and the lower triangle of the second."""
    cdef double[BLOCK] weighted, terms
    cdef Py_ssize_t d, e, i
    for d in range(ndim):
        for i in range(BLOCK):
            terms[i] = weighted[i] = weights[i] * offsets[d * BLOCK + i]
        first[d] += _folded(terms)
        for e in range(d + 1):
            for i in range(BLOCK):
                terms[i] = weighted[i] * offsets[e * BLOCK + i]
            second[d * ndim + e] += _folded(terms)


cdef inline double _folded(double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BLOCK // 2):
        x[i] += x[BLOCK // 2 + i]
    for i in range(LANES):
        x[i] = (x[i] + x[LANES + i]) + (x[2 * LANES + i] + x[3 * LANES + i])
    return (x[0] + x[2]) + (x[1] + x[3])


@cython.final
@cython.auto_pickle(False)
cdef class Moments:
    """Each component's share of the weights, summed with powers of its offsets in both spaces."""

    cdef Points points
    cdef Doubles centre, sums, first, second, offsets
    cdef Indices waiting, n_waiting  # points, until a component has a block of them
    cdef Doubles shares
    cdef Py_ssize_t ndim

    def __cinit__(self, Components mixture not None, Points points not None, weights, centre):
        cdef Py_ssize_t k, count = mixture.count, ndim = mixture.ndim
        cdef Doubles given = doubles(weights)
        self.points, self.centre, self.ndim = points, doubles(centre), ndim
        expect(self.centre.size == count * 2 * ndim and given.size == points.cube.rows)
        self.sums, self.offsets = zeros(count, 3), zeros(ndim, BLOCK)
        self.first, self.second = zeros(2 * count, ndim), zeros(2 * count, ndim, ndim)
        self.waiting, self.n_waiting = new_indices(count * BLOCK), new_indices(count)
        self.shares = empty(count, BLOCK)
        points.log_jacobians()
        self.share_out(mixture, given)
        for k in range(count):
            self.add_waiting(k)

    cdef int share_out(self, Components mixture, Doubles weights) except -1:
        cdef Block block
        cdef Doubles _memory = mixture.open(self.points, &block)
        cdef Doubles q = empty(mixture.count, BLOCK), parts = empty_like(q)
        cdef Indices places = new_indices(parts.size + 1)
        cdef double[BLOCK] scale
        cdef double whole = total(weights.at, weights.size), slight = SLIGHT
        cdef Py_ssize_t b, k, i, j, count
        for i in range(parts.size):
            parts.at[i] = 0  # as they stay for a lone component
        for b in range((block.n + BLOCK - 1) // BLOCK):
            if mixture.count > 1:
                mixture.load(&block, b * BLOCK)
                mixture.log_terms(&block, q.at, parts.at, scale)
            block.size, count = min(<Py_ssize_t>BLOCK, block.n - b * BLOCK), 0
            for k in range(mixture.count):
                for j in range(k * BLOCK, k * BLOCK + block.size):
                    places.at[count] = j
                    count += parts.at[j] > slight
            for j in range(count):
                q.at[j] = parts.at[places.at[j]]
            exps(q.at, count, q.at)
            for i in range(BLOCK):
                scale[i] = 0
            for j in range(count):
                scale[places.at[j] % BLOCK] += q.at[j]
            for i in range(block.size):
                scale[i] = weights.at[b * BLOCK + i] / (whole * scale[i])
            for j in range(count):
                k, i = places.at[j] // BLOCK, places.at[j] % BLOCK
                self.wait(k, b * BLOCK + i, q.at[j] * scale[i])
        return 0

    cdef inline void wait(self, Py_ssize_t k, Py_ssize_t point, double share) noexcept:
        cdef Py_ssize_t slot = k * BLOCK + self.n_waiting.at[k]
        self.waiting.at[slot], self.shares.at[slot] = point, share
        self.n_waiting.at[k] += 1
        if self.n_waiting.at[k] == BLOCK:
            self.add_waiting(k)
            self.n_waiting.at[k] = 0

    cdef void add_waiting(self, Py_ssize_t k) noexcept:
        cdef Py_ssize_t space, i, d, size = self.n_waiting.at[k], ndim = self.ndim
        cdef const Py_ssize_t* rows = self.waiting.at + k * BLOCK
        cdef const double* x
        cdef const double* centre
        cdef double* weights = row(self.shares, k)
        cdef double* sums = row(self.sums, k)
        cdef double* offsets = self.offsets.at
        cdef double jacobian = 0, middle
        for i in range(size):
            jacobian += weights[i] * self.points._log_jacobians.at[rows[i]]
        sums[WEIGHT] += total(weights, size)
        sums[SQUARE] += dot(weights, weights, size)
        sums[JACOBIAN] += jacobian
        for i in range(size, BLOCK):
            weights[i] = 0
        for space in range(2 if size else 0):
            x = self.points._probits.at if space else self.points.cube.at
            centre = self.centre.at + (2 * k + space) * ndim
            for d in range(ndim):
                middle = centre[d]
                for i in range(size):
                    offsets[d * BLOCK + i] = x[rows[i] * ndim + d] - middle
            _add_products(
                offsets, weights, ndim,
                row(self.first, 2 * k + space), row(self.second, 2 * k + space),
            )

    def arrays(self):
        """The (K, 3) sums of w, w^2 and w ln(dz/du), and the moments, a row for each space."""
        return self.sums.array, self.first.array, self.second.array


cdef void _blend(
    double* first, double* second, Py_ssize_t ndim, double scale, double trust, const double* prior
) noexcept:
    """Turn moments into the shift of the mean, and a covariance that leans on the prior."""
    cdef Py_ssize_t d, e
    for d in range(ndim):
        first[d] *= scale
        for e in range(d + 1):
            second[d * ndim + e] = second[e * ndim + d] = (
                trust * (second[d * ndim + e] * scale - first[d] * first[e])
                + (1 - trust) * prior[d * ndim + e]
            )


def improved(Components mixture not None, Points points not None, weights, masses, centre, cov):
    """The next masses, spaces, means and covariances. The last three arguments are the start's."""
    cdef Moments moments = Moments(mixture, points, weights, centre)
    cdef Py_ssize_t k, d, at, count = mixture.count, ndim = mixture.ndim, area = ndim * ndim
    cdef Doubles old = doubles(masses), prior = doubles(cov), root = empty(area)
    cdef Doubles mass = empty(count), mean = empty(count, ndim), new = empty(count, ndim, ndim)
    cdef Flags probit = new_flags(count)
    cdef const double* sums
    cdef double size, trust, gain, least = MIN_MASS
    cdef bint seen
    expect(old.size == count and prior.size == 2 * count * area)
    for k in range(count):
        sums = row(moments.sums, k)
        seen = sums[SQUARE] > 0 and sums[WEIGHT] > TRACE * min(old.at[k], 1.0 / points.cube.rows)
        mass.at[k] = max(sums[WEIGHT] if seen else old.at[k] / 2, least)
        size = sums[WEIGHT] * sums[WEIGHT] / sums[SQUARE] if seen else 0
        trust, gain = size / (size + ndim + 2), sums[JACOBIAN] / mass.at[k]
        for at in range(2 * k, 2 * k + 2):
            _blend(
                row(moments.first, at), row(moments.second, at), ndim,
                seen / mass.at[k], trust, prior.at + at * area,
            )
            gain += (1 - 2 * (at % 2)) * factorise(row(moments.second, at), ndim, root.at)
        probit.at[k] = gain > MIN_PROBIT_GAIN if trust > 0.5 else mixture._space.at[k] != 0
        at = 2 * k + probit.at[k]
        for d in range(ndim):
            row(mean, k)[d] = moments.centre.at[at * ndim + d] + row(moments.first, at)[d]
        for d in range(area):
            row(new, k)[d] = row(moments.second, at)[d]
    return mass.array, probit.array, mean.array, new.array


def born(Components mixture not None, Points at not None, parents):
    """Components at these points: like their `parents`, with half the mass and volume."""
    cdef Indices which = indices_below(parents, mixture.count)
    cdef Py_ssize_t i, k, d, ndim = mixture.ndim
    cdef Doubles mass = empty(which.size), mean = empty(which.size, ndim)
    cdef Doubles cov = empty(which.size, ndim, ndim), z = at.probits()
    cdef Flags probit = new_flags(which.size)
    cdef double shrink = pow(0.5, 2.0 / ndim)
    expect(z.rows == which.size and z.width == ndim)
    for i in range(which.size):
        k = which.at[i]
        mass.at[i], probit.at[i] = mixture._mass.at[k] / 2, mixture._space.at[k]
        for d in range(ndim):
            row(mean, i)[d] = row(z, i)[d] if probit.at[i] else row(at.cube, i)[d]
        for d in range(ndim * ndim):
            row(cov, i)[d] = shrink * row(mixture._cov, k)[d]
    return mass.array, probit.array, mean.array, cov.array

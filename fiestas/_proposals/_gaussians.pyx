"""Passes over points for normal components, each in one of two spaces: the cube, or its probits."""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, log, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, empty_like, expect, flags, new_indices, row, zeros
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport exps, logs, normal_levels, normal_quantiles, total
from fiestas._proposals.points cimport Points

from fiestas._proposals.points import MARGIN

cdef enum:
    MAX_DIM = 128

cdef double LEAST = 1e-31  # of a variance: the square of the spacing of doubles near 1
cdef double LOG_ROOT_2PI = 0.5 * log(2 * M_PI), INSET = MARGIN
MIN_VARIANCE = LEAST


cdef double factorise(const double* cov, Py_ssize_t ndim, double* root) noexcept nogil:
    """Write the lower triangle of Cholesky's factor, and return ln of its determinant.

    A pivot that rounding has left too small, or tiny beside its diagonal, is raised.
    """
    cdef Py_ssize_t d, e, j
    cdef double rest, variance, log_det = 0
    for d in range(ndim):
        variance = cov[d * ndim + d] if cov[d * ndim + d] > 0 else 0
        for e in range(d + 1):
            rest = cov[d * ndim + e]
            for j in range(e):
                rest -= root[d * ndim + j] * root[e * ndim + j]
            if e < d:
                rest /= root[e * ndim + e]
                root[d * ndim + e] = min(sqrt(variance), max(-sqrt(variance), rest))
            else:
                root[d * ndim + d] = sqrt(max(1e-14 * variance + LEAST, rest))
        log_det += log(root[d * ndim + d])
    return log_det


cdef void _invert(const double* root, Py_ssize_t ndim, double* inverse) noexcept nogil:
    """Of a lower triangle, into zeros."""
    cdef Py_ssize_t d, e, j
    for d in range(ndim):
        inverse[d * ndim + d] = 1
        for j in range(d):
            for e in range(j + 1):
                inverse[d * ndim + e] -= root[d * ndim + j] * inverse[j * ndim + e]
        for e in range(d + 1):
            inverse[d * ndim + e] /= root[d * ndim + d]


cdef cloned _squares(
    const double* rows, const double* mean, const double* whiten, Py_ssize_t ndim,
    double* offsets, double* out,
) noexcept nogil:
    # No loop here is a plain copy or fill: compilers do those in narrower pieces, and loads stall.
    cdef double[BLOCK] white
    cdef double factor, centre
    cdef Py_ssize_t d, e, i
    for d in range(ndim):
        centre = mean[d]
        for i in range(BLOCK):
            offsets[d * BLOCK + i] = rows[d * BLOCK + i] - centre
    for d in range(ndim):
        factor = whiten[d * ndim]
        for i in range(BLOCK):
            white[i] = factor * offsets[i]
        for e in range(1, d + 1):
            factor = whiten[d * ndim + e]
            for i in range(BLOCK):
                white[i] += factor * offsets[e * BLOCK + i]
        if d:
            for i in range(BLOCK):
                out[i] += white[i] * white[i]
        else:
            for i in range(BLOCK):
                out[i] = white[i] * white[i]


cdef cloned _raise_top(
    const double* q, const double* shift, double log_height, double* terms, double* top
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BLOCK):
        terms[i] = log_height + shift[i] - 0.5 * q[i]
    for i in range(BLOCK):
        top[i] = max(top[i], terms[i])


cdef cloned _lower(double* terms, Py_ssize_t count, const double* top) noexcept nogil:
    cdef Py_ssize_t k, i
    for k in range(count):
        for i in range(BLOCK):
            terms[k * BLOCK + i] -= top[i]


cdef cloned _to_bases(
    double* q, const double* scale, double root, double reach, const double* terms, double* sums
) noexcept nogil:
    """Turn squared distances into the bases of Student's terms, and add up the normal ones."""
    cdef Py_ssize_t i
    for i in range(BLOCK):
        q[i] = root * scale[i] / (reach + q[i])
    for i in range(BLOCK):
        sums[i] += terms[i]


cdef cloned _keep_higher(
    const double* q, const double* shift, double log_height, double k, double* best
) noexcept nogil:
    """`best` has three rows: the highest term so far, its component and its squared distance."""
    cdef Py_ssize_t i
    cdef double term, top, which, square
    for i in range(BLOCK):
        term, square = log_height + shift[i] - 0.5 * q[i], q[i]
        top, which = best[i], best[BLOCK + i]
        best[i] = term if term > top else top
        best[BLOCK + i] = k if term > top else which
        best[2 * BLOCK + i] = square if (term > top) | (k == 0) else best[2 * BLOCK + i]


cdef cloned _sum_powers(
    double* bases, Py_ssize_t count, Py_ssize_t ndim, double* out
) noexcept nogil:
    """Two rows: the largest base at each point, and the sum of (base / that)^(1 + D / 2)."""
    cdef double[BLOCK] top, scale, sums, base, power
    cdef Py_ssize_t i, k, bits
    for i in range(BLOCK):
        top[i], sums[i] = 1e-300, 0
    for k in range(count):
        for i in range(BLOCK):
            top[i] = max(top[i], bases[k * BLOCK + i])
    for i in range(BLOCK):
        scale[i] = 1 / top[i]
    for k in range(count if count > 1 else 0):
        for i in range(BLOCK):
            base[i], power[i] = bases[k * BLOCK + i] * scale[i], 1
        for i in range(BLOCK if ndim % 2 else 0):
            power[i] = sqrt(base[i])
        bits = 1 + ndim // 2
        while bits:
            if bits & 1:
                for i in range(BLOCK):
                    power[i] *= base[i]
            bits >>= 1
            if bits:
                for i in range(BLOCK):
                    base[i] *= base[i]
        for i in range(BLOCK):
            sums[i] += power[i]
    for i in range(BLOCK):
        out[i], out[BLOCK + i] = top[i], max(1.0, sums[i])


@cython.auto_pickle(False)
cdef class Components:
    """(K,) `mass` and `probit`; (K, D) `mean` and (K, D, D) `cov`, in each one's own space."""

    def __cinit__(self, mass, probit, mean, cov):
        self._mass, self._space = copied(mass), flags(probit)
        self._mean, self._cov = doubles(mean), doubles(cov)
        cdef Py_ssize_t k, count = self._mass.size, ndim = self._mean.width
        expect(0 < count == self._space.size == self._mean.rows == self._cov.rows)
        expect(0 < ndim <= MAX_DIM and self._cov.width == ndim * ndim)
        self.count, self.ndim, self._log_height = count, ndim, empty(count)
        self._root, self._whiten = zeros(count, ndim, ndim), zeros(count, ndim, ndim)
        cdef Doubles log_volume = empty(count)  # mass over height
        cdef double whole = total(self._mass.at, count)
        for k in range(count):
            log_volume.at[k] = factorise(row(self._cov, k), ndim, row(self._root, k))
            _invert(row(self._root, k), ndim, row(self._whiten, k))
            log_volume.at[k] += ndim * LOG_ROOT_2PI
            self._mass.at[k] /= whole
            self._log_height.at[k] = log(self._mass.at[k]) - log_volume.at[k]
            self.n_probit += self._space.at[k] != 0
        self.mass, self.probit, self.mean = self._mass.array, self._space.array, self._mean.array
        self.cov, self.root = self._cov.array, self._root.array
        self.arguments = mass, self.probit, self.mean, self.cov
        self.log_volume, self.log_height = log_volume.array, self._log_height.array

    def __len__(self):
        return self.count

    cdef Doubles open(self, Points points, Block* block):
        """Prepare for passes over the points. Gives the memory that the block needs."""
        expect(points.cube.width == self.ndim)
        cdef Doubles memory = empty(3 * self.ndim * BLOCK)
        block.n, block.rows = points.cube.rows, memory.at
        block.offsets = memory.at + 2 * self.ndim * BLOCK
        block.given[0] = points.cube.at if self.n_probit < self.count else NULL
        block.given[1] = block.log_jacobians = NULL
        if self.n_probit:
            points.log_jacobians()
            block.given[1], block.log_jacobians = points._probits.at, points._log_jacobians.at
        return memory

    cdef void load(self, Block* block, Py_ssize_t start) noexcept nogil:
        """The last block is filled up with its first point."""
        cdef Py_ssize_t space, i, d, ndim = self.ndim
        cdef const double* given
        cdef double* own
        block.size = min(<Py_ssize_t>BLOCK, block.n - start)
        for space in range(2):
            for d in range(ndim if block.given[space] else 0):
                given = block.given[space] + start * ndim + d
                own = block.rows + (space * ndim + d) * BLOCK
                for i in range(block.size):
                    own[i] = given[i * ndim]
                for i in range(block.size, BLOCK):
                    own[i] = given[0]
        for i in range(BLOCK):
            block.shift[0][i] = block.shift[1][i] = 0
        for i in range(block.size if block.log_jacobians else 0):
            block.shift[1][i] = block.log_jacobians[start + i]

    cdef void squares(self, Block* block, Py_ssize_t k, double* out) noexcept nogil:
        """The squared Mahalanobis distances from one component."""
        cdef const double* rows = block.rows + (self._space.at[k] != 0) * self.ndim * BLOCK
        _squares(rows, row(self._mean, k), row(self._whiten, k), self.ndim, block.offsets, out)

    cdef void log_terms(self, Block* block, double* q, double* terms, double* top) noexcept nogil:
        """Write (K, BLOCK) squared distances, and log densities less the `top` at each point."""
        cdef Py_ssize_t k, i
        cdef const double* shift
        for i in range(BLOCK):
            top[i] = -1e300
        for k in range(self.count):
            self.squares(block, k, q + k * BLOCK)
            shift = block.shift[self._space.at[k] != 0]
            _raise_top(q + k * BLOCK, shift, self._log_height.at[k], terms + k * BLOCK, top)
        _lower(terms, self.count, top)

    def distances(self, Points points not None):
        """The (K, n) squared Mahalanobis distances."""
        cdef Block block
        cdef Doubles _memory = self.open(points, &block), out = empty(self.count, block.n)
        cdef double[BLOCK] q
        cdef Py_ssize_t b, k, i
        for b in range((block.n + BLOCK - 1) // BLOCK):
            self.load(&block, b * BLOCK)
            for k in range(self.count):
                self.squares(&block, k, q)
                for i in range(block.size):
                    row(out, k)[b * BLOCK + i] = q[i]
        return out.array

    def highest(self, Points points not None, log_height, bint with_jacobian=False):
        """The highest component at each point, given their tops, and its squared distance."""
        cdef Block block
        cdef Doubles _memory = self.open(points, &block), tops = doubles(log_height)
        cdef Doubles out = empty(block.n)
        cdef Indices which = new_indices(block.n)
        cdef double[BLOCK] q
        cdef double[3 * BLOCK] best
        cdef Py_ssize_t b, k, i
        cdef const double* shift
        if tops.size != self.count:
            raise ValueError("there must be a height for each component")
        with nogil:
            for b in range((block.n + BLOCK - 1) // BLOCK):
                self.load(&block, b * BLOCK)
                for i in range(BLOCK):
                    best[i], best[BLOCK + i], best[2 * BLOCK + i] = -INFINITY, 0, 0
                for k in range(self.count):
                    self.squares(&block, k, q)
                    shift = block.shift[with_jacobian and self._space.at[k]]
                    _keep_higher(q, shift, tops.at[k], k, best)
                for i in range(block.size):
                    which.at[b * BLOCK + i] = <Py_ssize_t>best[BLOCK + i]
                    out.at[b * BLOCK + i] = best[2 * BLOCK + i]
        return which.array, out.array

    def log_densities(self, Points points not None, double reach, double log_factor):
        """The logarithms of sum h exp(-q / 2), and of factor sum h (1 + q / reach)^(-1 - D / 2).

        h is the height of a component, times the Jacobian of its space. A term of the second is a
        power of a base, which stays within range in any number of dimensions.
        """
        cdef Block block
        cdef Doubles _memory = self.open(points, &block), roots = empty(self.count)
        cdef Doubles normal = empty(block.n), student = empty(block.n)
        cdef Doubles q = empty(self.count, BLOCK), terms = empty_like(q)
        cdef double[BLOCK] top
        cdef double[3 * BLOCK] sums
        cdef double exponent = 1 + self.ndim / 2.0
        cdef const double* scale
        cdef Py_ssize_t b, k, i
        for k in range(self.count):
            roots.at[k] = reach * exp(self._log_height.at[k] / exponent)
        with nogil:
            for b in range((block.n + BLOCK - 1) // BLOCK):
                self.load(&block, b * BLOCK)
                self.log_terms(&block, q.at, terms.at, top)
                exps(terms.at, terms.size if self.count > 1 else 0, terms.at)
                for i in range(BLOCK):
                    block.shift[0][i], block.shift[1][i] = 1, block.shift[1][i] / exponent
                    sums[2 * BLOCK + i] = 0
                exps(block.shift[1], BLOCK if self.n_probit else 0, block.shift[1])
                for k in range(self.count):
                    scale = block.shift[self._space.at[k] != 0]
                    _to_bases(row(q, k), scale, roots.at[k], reach, row(terms, k), sums + 2 * BLOCK)
                _sum_powers(q.at, self.count, self.ndim, sums)
                for i in range(BLOCK):
                    sums[2 * BLOCK + i] = max(1.0, sums[2 * BLOCK + i])
                logs(sums, 3 * BLOCK if self.count > 1 else BLOCK, sums)
                for i in range(BLOCK, 3 * BLOCK if self.count == 1 else 0):
                    sums[i] = 0
                for i in range(block.size):
                    normal.at[b * BLOCK + i] = top[i] + sums[2 * BLOCK + i]
                    student.at[b * BLOCK + i] = exponent * sums[i] + sums[BLOCK + i] + log_factor
        return normal.array, student.array

    def placed(self, offsets, choice):
        """Standardised `offsets`, each from the component that its uniform `choice` picks."""
        cdef Doubles normals = doubles(offsets), lots = doubles(choice), out = empty_like(normals)
        cdef Py_ssize_t i, d, e, k = 0, first = 0, ndim = self.ndim
        cdef double sum_, below = 0
        cdef const double* root
        expect(normals.width == ndim and lots.size == normals.rows)
        with nogil:
            for i in range(lots.size):
                if lots.at[i] < below:  # they come in rising runs
                    k, below = 0, 0
                while k + 1 < self.count and lots.at[i] >= below + self._mass.at[k]:
                    k, below = k + 1, below + self._mass.at[k]
                root = row(self._root, k)
                for d in range(ndim):
                    sum_ = 0
                    for e in range(d + 1):
                        sum_ += root[d * ndim + e] * row(normals, i)[e]
                    row(out, i)[d] = row(self._mean, k)[d] + sum_
                if not self._space.at[k]:  # the end of a run of probits
                    normal_levels(row(out, first), (i - first) * ndim, row(out, first))
                    first = i + 1
            normal_levels(row(out, first), (lots.size - first) * ndim, row(out, first))
        return Points(out.array)

    cdef void carry(self, Py_ssize_t k, int space, double* mean, double* cov) noexcept nogil:
        """Write the mean and covariance of a component in either space, to first order."""
        cdef double[MAX_DIM] u, z, scale
        cdef Py_ssize_t d, e, ndim = self.ndim
        cdef int own = self._space.at[k] != 0
        normal_levels(row(self._mean, k), own * ndim, u)
        for d in range(ndim):
            u[d] = min(max(u[d] if own else row(self._mean, k)[d], INSET), 1 - INSET)
        normal_quantiles(u, ndim, z)
        for d in range(ndim):
            scale[d] = (space - own) * (0.5 * z[d] * z[d] + LOG_ROOT_2PI)
            mean[d] = z[d] if space else u[d]
        exps(scale, ndim, scale)
        for d in range(ndim):
            for e in range(ndim):
                cov[d * ndim + e] = row(self._cov, k)[d * ndim + e] * scale[d] * scale[e]

    def in_both_spaces(self):
        """(K, 2, D) means and (K, 2, D, D) covariances."""
        cdef Py_ssize_t i, ndim = self.ndim
        cdef Doubles mean = empty(self.count, 2, ndim), cov = empty(2 * self.count, ndim, ndim)
        for i in range(2 * self.count):
            self.carry(i // 2, i % 2, mean.at + i * ndim, row(cov, i))
        return mean.array, cov.array.reshape(-1, 2, ndim, ndim)

"""Passes over points for a mixture of normal components.

Each component lives in one of two spaces: 0 is the unit cube, 1 its probit transform. Points are
given in both. They are handled in blocks, an axis to a row, so that inner loops vectorise.
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, exp, fmax, fmin, log, sqrt

cdef enum:
    BLOCK = 64
    MAX_DIM = 128
    UNSEEN = 37  # e-folds below a sum, where a term no longer changes it


cdef class Kernel:
    """K components with (K,) `space`, (K, D) `mean` and lower triangular (K, D, D) `whiten`."""

    cdef const unsigned char[::1] space
    cdef const double[:, ::1] mean
    cdef const double[:, :, ::1] whiten
    cdef Py_ssize_t count, ndim

    def __init__(self, space, mean, whiten):
        self.space, self.mean, self.whiten = space, mean, whiten
        self.count, self.ndim = mean.shape
        if self.ndim > MAX_DIM or not 0 < len(space) == self.count:
            raise ValueError("inconsistent components")
        cdef Py_ssize_t k
        for k in range(self.count):
            if self.space[k] > 1:
                raise ValueError("a space must be 0 or 1")
        if whiten.shape != (self.count, self.ndim, self.ndim):
            raise ValueError("inconsistent components")

    cdef int _check(self, const double[:, ::1] u, const double[:, ::1] z) except -1:
        if u.shape[1] != self.ndim or z.shape[1] != self.ndim or u.shape[0] != z.shape[0]:
            raise ValueError("points must have shape (n, ndim) in both spaces")
        return 0

    cdef void _block(
        self, const double[:, ::1] u, const double[:, ::1] z, Py_ssize_t start, double[:, ::1] q
    ) noexcept nogil:
        """Fill the (K, BLOCK) `q` with squared distances of the points from `start` on."""
        cdef double rows[2][MAX_DIM][BLOCK]
        cdef double offset[MAX_DIM][BLOCK]
        cdef double white[BLOCK]
        cdef double total[BLOCK]
        cdef Py_ssize_t i, k, d, e, point
        cdef double a, b, c
        cdef const double* row
        cdef int space
        for i in range(BLOCK):
            point = min(start + i, u.shape[0] - 1)
            for d in range(self.ndim):
                rows[0][d][i] = u[point, d]
                rows[1][d][i] = z[point, d]
        for k in range(self.count):
            space = self.space[k]
            for i in range(BLOCK):
                total[i] = 0
            for d in range(self.ndim):
                a, b = self.whiten[k, d, d], self.mean[k, d]
                for i in range(BLOCK):
                    offset[d][i] = rows[space][d][i] - b
                    white[i] = a * offset[d][i]
                row = &self.whiten[k, d, 0]
                for e in range(0, d - 2, 3):  # three at a time, to spare loads and stores
                    a, b, c = row[e], row[e + 1], row[e + 2]
                    for i in range(BLOCK):
                        white[i] += a * offset[e][i] + b * offset[e + 1][i] + c * offset[e + 2][i]
                for e in range(d - d % 3, d):
                    a = row[e]
                    for i in range(BLOCK):
                        white[i] += a * offset[e][i]
                for i in range(BLOCK):
                    total[i] += white[i] * white[i]
            for i in range(BLOCK):
                q[k, i] = total[i]

    def distances(self, const double[:, ::1] u, const double[:, ::1] z):
        """The (K, n) squared Mahalanobis distances."""
        self._check(u, z)
        result = np.empty((self.count, u.shape[0]))
        cdef double[:, ::1] out = result, q = np.empty((self.count, BLOCK))
        cdef Py_ssize_t block, start, k, i
        with nogil:
            for block in range((u.shape[0] + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                self._block(u, z, start, q)
                for k in range(self.count):
                    for i in range(min(BLOCK, u.shape[0] - start)):
                        out[k, start + i] = q[k, i]
        return result

    def highest(
        self, const double[:, ::1] u, const double[:, ::1] z, const double[::1] log_height
    ):
        """The component with the largest ln h - q / 2 at each point, and its squared distance q."""
        self._check(u, z)
        if log_height.shape[0] != self.count:
            raise ValueError("there must be a height for each component")
        result = np.zeros(u.shape[0], dtype=np.intp), np.empty(u.shape[0])
        cdef Py_ssize_t[::1] which = result[0]
        cdef double[::1] out = result[1]
        cdef double[:, ::1] q = np.empty((self.count, BLOCK))
        cdef double top[BLOCK]
        cdef Py_ssize_t block, start, size, k, i
        with nogil:
            for block in range((u.shape[0] + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                size = min(BLOCK, u.shape[0] - start)
                self._block(u, z, start, q)
                for i in range(size):
                    top[i] = -INFINITY
                for k in range(self.count):
                    for i in range(size):
                        if log_height[k] - 0.5 * q[k, i] > top[i]:
                            top[i], which[start + i] = log_height[k] - 0.5 * q[k, i], k
                for i in range(size):
                    out[start + i] = q[which[start + i], i]
        return result

    def log_profiles(
        self,
        const double[:, ::1] u,
        const double[:, ::1] z,
        const double[::1] log_jacobian,
        const double[::1] log_height,
        double reach,
    ):
        """The (2, n) logarithms of sum h exp(-q / 2) and of sum h (1 + q / reach)^(-1 - D / 2).

        h is the height of a component, times the point's Jacobian if it lives in probit space.
        """
        self._check(u, z)
        if log_height.shape[0] != self.count or log_jacobian.shape[0] != u.shape[0]:
            raise ValueError("there must be a height for each component and a Jacobian a point")
        result = np.empty((2, u.shape[0]))
        cdef double[:, ::1] out = result, q = np.empty((self.count, BLOCK))
        cdef double[::1] root = np.exp(np.divide(log_height, 1 + self.ndim / 2.0))
        cdef double shift[2][BLOCK]
        cdef double normal[BLOCK]
        cdef double student[BLOCK]
        cdef Py_ssize_t block, start, i
        with nogil:
            for block in range((u.shape[0] + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                self._block(u, z, start, q)
                for i in range(BLOCK):
                    shift[0][i], shift[1][i] = 0, log_jacobian[min(start + i, u.shape[0] - 1)]
                self._normal(&q[0, 0], shift, &log_height[0], normal)
                self._student(&q[0, 0], shift[1], &root[0], reach, student)
                for i in range(min(BLOCK, u.shape[0] - start)):
                    out[0, start + i], out[1, start + i] = normal[i], student[i]
        return result

    cdef void _normal(
        self, const double* q, double[2][BLOCK] shift, const double* log_height, double* out
    ) noexcept nogil:
        cdef double top[BLOCK]
        cdef double total[BLOCK]
        cdef double part
        cdef const double* own
        cdef Py_ssize_t i, k
        for i in range(BLOCK):
            top[i], total[i] = -INFINITY, 0
        for k in range(self.count):
            own = shift[self.space[k]]
            for i in range(BLOCK):
                top[i] = max(top[i], log_height[k] + own[i] - 0.5 * q[k * BLOCK + i])
        for k in range(self.count if self.count > 1 else 0):
            own = shift[self.space[k]]
            for i in range(BLOCK):
                part = log_height[k] + own[i] - 0.5 * q[k * BLOCK + i] - top[i]
                if part > -UNSEEN:
                    total[i] += exp(part)
        for i in range(BLOCK):
            out[i] = top[i] + log(total[i]) if total[i] > 1 else top[i]

    cdef void _student(
        self, double* q, const double* log_jacobian, const double* root, double reach, double* out
    ) noexcept nogil:
        """Overwrites `q`.

        Each term is a power of its `root`, which stays within range in any number of dimensions.
        The roots are scaled by the largest and then multiplied up, which needs no logarithm.
        """
        cdef double exponent = 1 + self.ndim / 2.0
        cdef double scale[2][BLOCK]
        cdef double top[BLOCK]
        cdef double total[BLOCK]
        cdef double power[BLOCK]
        cdef double* base
        cdef const double* own
        cdef Py_ssize_t i, k, _
        for i in range(BLOCK):
            top[i], total[i], scale[0][i] = DBL_MIN, 0, 1
            scale[1][i] = exp(log_jacobian[i] / exponent) if log_jacobian[i] else 1
        for k in range(self.count):
            base, own = q + k * BLOCK, scale[self.space[k]]
            for i in range(BLOCK):
                base[i] = root[k] * own[i] * reach / (reach + base[i])
                top[i] = max(top[i], base[i])
        for i in range(BLOCK):
            out[i], top[i] = exponent * log(top[i]), 1 / top[i]
        for k in range(self.count if self.count > 1 else 0):
            base = q + k * BLOCK
            for i in range(BLOCK):
                base[i] *= top[i]
                power[i] = base[i]
            for _ in range(self.ndim // 2):
                for i in range(BLOCK):
                    power[i] *= base[i]
            if self.ndim % 2:
                for i in range(BLOCK):
                    power[i] *= sqrt(base[i])
            for i in range(BLOCK):
                total[i] += power[i]
        for i in range(BLOCK):
            out[i] += log(total[i]) if total[i] > 1 else 0

    def moments(
        self,
        const double[:, ::1] u,
        const double[:, ::1] z,
        const double[::1] log_jacobian,
        const double[::1] weights,
        const double[::1] log_height,
        const double[:, :, ::1] centre,
    ):
        """Share each weight among the components, and sum it with powers of the offsets.

        Offsets are taken in both spaces, from the (K, 2, D) `centre`. Gives the (K, 3) sums of w,
        w^2 and w ln(dz/du), the (K, 2, D) first moments and the lower triangles of the second.
        """
        self._check(u, z)
        if log_jacobian.shape[0] != u.shape[0] or weights.shape[0] != u.shape[0]:
            raise ValueError("there must be a weight and a Jacobian for each point")
        if len(log_height) != self.count or np.shape(centre) != (self.count, 2, self.ndim):
            raise ValueError("there must be a height and two centres for each component")
        result = (
            np.zeros((self.count, 3)),
            np.zeros((self.count, 2, self.ndim)),
            np.zeros((self.count, 2, self.ndim, self.ndim)),
        )
        cdef double[:, ::1] sums = result[0], q = np.empty((self.count, BLOCK))
        cdef double[:, :, ::1] first = result[1]
        cdef double[:, :, :, ::1] second = result[2]
        cdef double[::1] part = np.empty(self.count)
        cdef Py_ssize_t block, start, k, i
        cdef double top, total, w
        with nogil:
            for block in range((u.shape[0] + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                self._block(u, z, start, q)
                for i in range(start, min(start + BLOCK, u.shape[0])):
                    top, total = -1e300, 0
                    for k in range(self.count):
                        part[k] = (
                            log_height[k] - 0.5 * q[k, i - start] + self.space[k] * log_jacobian[i]
                        )
                        top = max(top, part[k])
                    for k in range(self.count):
                        # A part below one in a hundred hardly moves a fit, and most are such.
                        part[k] = exp(part[k] - top) if part[k] > top - 4.6 else 0
                        total += part[k]
                    for k in range(self.count):
                        if part[k] > 0:
                            w = weights[i] * part[k] / total
                            sums[k, 0] += w
                            sums[k, 1] += w * w
                            sums[k, 2] += w * log_jacobian[i]
                            _add(self.ndim, w, &u[i, 0], &centre[k, 0, 0],
                                 &first[k, 0, 0], &second[k, 0, 0, 0])
                            _add(self.ndim, w, &z[i, 0], &centre[k, 1, 0],
                                 &first[k, 1, 0], &second[k, 1, 0, 0])
        return result


cdef inline void _add(
    Py_ssize_t ndim, double w, const double* x, const double* centre, double* first, double* second
) noexcept nogil:
    cdef double offset[MAX_DIM]
    cdef double weighted
    cdef Py_ssize_t d, e
    for d in range(ndim):
        offset[d] = x[d] - centre[d]
    for d in range(ndim):
        weighted = w * offset[d]
        first[d] += weighted
        for e in range(d + 1):
            second[d * ndim + e] += weighted * offset[e]


def factorise(const double[:, :, ::1] cov, double least):
    """The Cholesky factors of (K, D, D) matrices, their inverses, and their log determinants.

    A pivot that rounding has left below `least`, or tiny beside its diagonal, is raised.
    """
    cdef Py_ssize_t count = cov.shape[0], ndim = cov.shape[1], k, d, e, j
    if cov.shape[2] != ndim:
        raise ValueError("matrices must be square")
    result = np.zeros((count, ndim, ndim)), np.zeros((count, ndim, ndim)), np.zeros(count)
    cdef double[:, :, ::1] root = result[0], inverse = result[1]
    cdef double[::1] log_det = result[2]
    cdef double total, bound
    for k in range(count):
        for d in range(ndim):
            for e in range(d + 1):
                total = cov[k, d, e]
                for j in range(e):
                    total -= root[k, d, j] * root[k, e, j]
                if e < d:
                    bound = sqrt(fmax(cov[k, d, d], 0))
                    root[k, d, e] = fmin(fmax(total / root[k, e, e], -bound), bound)
                else:
                    root[k, d, d] = sqrt(fmax(total, 1e-14 * fmax(cov[k, d, d], 0) + least))
            log_det[k] += log(root[k, d, d])
            for e in range(d + 1):
                total = e == d
                for j in range(e, d):
                    total -= root[k, d, j] * inverse[k, j, e]
                inverse[k, d, e] = total / root[k, d, d]
    return result


def colour(
    const double[:, ::1] normals,
    const Py_ssize_t[::1] which,
    const double[:, ::1] mean,
    const double[:, :, ::1] root,
):
    """mean + root @ normal for each row, with the lower triangular root of its component."""
    cdef Py_ssize_t ndim = normals.shape[1], count = mean.shape[0], i, k, d, e
    if len(which) != len(normals) or mean.shape[1] != ndim or np.shape(root) != (count, ndim, ndim):
        raise ValueError("inconsistent shapes")
    result = np.empty((normals.shape[0], ndim))
    cdef double[:, ::1] out = result
    cdef double total
    with nogil:
        for i in range(normals.shape[0]):
            k = which[i]
            if not 0 <= k < count:
                raise IndexError("no such component")
            for d in range(ndim):
                total = 0
                for e in range(d + 1):
                    total += root[k, d, e] * normals[i, e]
                out[i, d] = mean[k, d] + total
    return result

"""Products, eigenvectors and linear systems; _linalg.pxd lists them."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, log, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport dot

cdef enum:
    MAX_SWEEPS = 40  # for one eigenvalue, which takes two or three


cdef inline void _add(double factor, const double* x, Py_ssize_t n, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


cdef inline void _swap(double* x, double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i], y[i] = y[i], x[i]


cdef cloned _product(
    const double* a, const double* b, Py_ssize_t n, Py_ssize_t k, Py_ssize_t m, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n * m):
        out[i] = 0
    for i in range(n):
        for j in range(k):
            _add(a[i * k + j], b + j * m, m, out + i * m)


cdef void product(
    const double* a, const double* b, Py_ssize_t n, Py_ssize_t k, Py_ssize_t m, double* out
) noexcept nogil:
    _product(a, b, n, k, m, out)


cdef void transpose(const double* a, Py_ssize_t n, Py_ssize_t m, double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(m):
            out[j * n + i] = a[i * m + j]


cdef cloned _to_tridiagonal(double* a, Py_ssize_t n, double* d, double* e) noexcept nogil:
    """Householder's reflections give the diagonal `d`, and e[k] beside d[k] and d[k + 1].

    Row k keeps the normal of its reflection, of length root 2, to the right of its diagonal.
    """
    cdef Py_ssize_t k, i, size
    cdef double* v
    cdef double* w
    cdef double length, scale
    for k in range(n):
        size, v, w = n - k - 1, a + k * n + k + 1, e + k + 1
        d[k], length = a[k * n + k], sqrt(dot(v, v, size))
        e[k] = -copysign(length, v[0]) if size else 0
        scale = 1 / sqrt(length * (length + fabs(v[0]))) if length > 1e-140 else 0
        if size:
            v[0] -= e[k]
        for i in range(size):
            v[i], w[i] = v[i] * scale, 0
        for i in range(size):
            _add(v[i], v + (i + 1) * n, size, w)
        _add(-dot(v, w, size) / 2, v, size, w)
        for i in range(size):
            _add(-v[i], w, size, v + (i + 1) * n)
            _add(-w[i], v, size, v + (i + 1) * n)


cdef cloned _multiply_reflections(double* a, Py_ssize_t n) noexcept nogil:
    """Replace the normals by the basis, as rows, in which the matrix is tridiagonal."""
    cdef Py_ssize_t k, i, size
    cdef double* v
    for k in range(n - 1, -1, -1):
        size, v = n - k - 1, a + k * n + k + 1
        for i in range(size):
            _add(-dot(v + (i + 1) * n, v, size), v, size, v + (i + 1) * n)
        for i in range(size):
            v[i] = a[(k + 1 + i) * n + k] = 0
        a[k * n + k] = 1


cdef cloned _chase(
    double* a, Py_ssize_t n, double* d, double* e, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """One implicit QR step on a block of the tridiagonal matrix, with Wilkinson's shift."""
    cdef double half = (d[last - 1] - d[last]) / 2, square = e[last - 1] * e[last - 1]
    cdef double x = d[first] - d[last] + square / (half + copysign(sqrt(half**2 + square), half))
    cdef double bulge = e[first], length, c, s, change, one, other
    cdef Py_ssize_t k, i
    for k in range(first, last):
        length = sqrt(x * x + bulge * bulge)
        c, s = (x / length, bulge / length) if length > 0 else (1.0, 0.0)
        if k > first:
            e[k - 1] = length
        change = s * (d[k + 1] - d[k]) + 2 * c * e[k]
        d[k], d[k + 1], e[k] = d[k] + s * change, d[k + 1] - s * change, c * change - e[k]
        x, bulge = e[k], s * e[k + 1]
        if k + 1 < last:
            e[k + 1] *= c
        for i in range(n):
            one, other = a[k * n + i], a[(k + 1) * n + i]
            a[k * n + i], a[(k + 1) * n + i] = c * one + s * other, c * other - s * one


cdef inline bint _is_split(const double* d, const double* e, Py_ssize_t k) noexcept nogil:
    return not fabs(e[k]) > DBL_EPSILON * sqrt(fabs(d[k] * d[k + 1])) + 1e-70


cdef void diagonalise(double* a, Py_ssize_t n, double* values) noexcept nogil:
    cdef double* e = values + n
    cdef double scale = 1e-300
    cdef Py_ssize_t i, j, first, last, _
    for i in range(n * n):
        scale = max(scale, fabs(a[i]))
    for i in range(n * n):
        a[i] /= scale
    _to_tridiagonal(a, n, values, e)
    _multiply_reflections(a, n)
    for last in range(n - 1, 0, -1):
        for _ in range(MAX_SWEEPS):
            first = last
            while first and not _is_split(values, e, first - 1):
                first -= 1
            if first == last:
                break
            _chase(a, n, values, e, first, last)
    for i in range(n):
        first = i
        for j in range(i + 1, n):
            first = j if values[j] < values[first] else first
        values[first], values[i] = values[i], values[first]
        values[i] *= scale
        _swap(a + i * n, a + first * n, n)


cdef double solve(double* a, double* b, Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, j, k, top
    cdef double factor, log_det = 0
    for k in range(n):
        top = k
        for i in range(k + 1, n):
            top = i if fabs(a[i * n + k]) > fabs(a[top * n + k]) else top
        if a[top * n + k] == 0:
            return -INFINITY
        _swap(a + k * n, a + top * n, n)
        log_det += log(fabs(a[k * n + k]))
        if m:
            _swap(b + k * m, b + top * m, m)
        for i in range(k + 1, n):
            factor = -a[i * n + k] / a[k * n + k]
            _add(factor, a + k * n + k + 1, n - k - 1, a + i * n + k + 1)
            if m:
                _add(factor, b + k * m, m, b + i * m)
    for k in range(n - 1 if m else -1, -1, -1):
        for i in range(k + 1, n):
            _add(-a[k * n + i], b + i * m, m, b + k * m)
        for j in range(m):
            b[k * m + j] /= a[k * n + k]
    return log_det


def eigen(matrix):
    """The eigenvalues of a symmetric matrix, rising, and its eigenvectors as rows."""
    cdef Doubles a = copied(matrix), values = empty(2 * a.rows)
    expect(a.width == a.rows)
    diagonalise(a.at, a.rows, values.at)
    return values.array[:a.rows], a.array


def solved(matrix, right):
    """The x of ``matrix @ x = right``, and ln |det matrix|. If that is -inf, x means nothing."""
    cdef Doubles a = copied(matrix), b = copied(right)
    expect(a.width == a.rows == b.rows)
    return b.array, solve(a.at, b.at, a.rows, b.width)


def times(left, right):
    """The product of two matrices."""
    cdef Doubles a = doubles(left), b = doubles(right), out = empty(a.rows, b.width)
    expect(a.width == b.rows)
    product(a.at, b.at, a.rows, a.width, b.width, out.at)
    return out.array

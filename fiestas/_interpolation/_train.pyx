"""The kernels of a tensor train. BLAS is avoided: its rounding depends on its number of threads."""

import numpy as np

from libc.math cimport fabs, pow

from fiestas._kernels._clones cimport cloned

cdef enum:
    MAX_NODES = 64
    AT_ONCE = 7  # rows, to spare loads and stores


cdef cloned _add_rows(
    double *total,
    double factor,
    const double *weights,
    const double *rows,
    Py_ssize_t count,
    Py_ssize_t stride,
    Py_ssize_t size,
) noexcept nogil:
    """Add `factor` times a weighted sum of `count` rows of `size`, which lie `stride` apart."""
    cdef double own[AT_ONCE]
    cdef double part
    cdef Py_ssize_t first, i, b
    for first in range(count // AT_ONCE):
        for i in range(AT_ONCE):
            own[i] = weights[AT_ONCE * first + i]
        for b in range(size):
            part = own[0] * rows[b]
            for i in range(1, AT_ONCE):
                part += own[i] * rows[i * stride + b]
            total[b] += factor * part
        rows += AT_ONCE * stride


def contract(
    const double[:, ::1] left,
    const double[::1] x,
    const Py_ssize_t[::1] which,
    const double[::1] edges,
    const double[::1] nodes,
    const double[:, ::1] factors,
    (double, double) powers,
    const double[:, :, :, ::1] core,
):
    """Each row of `left` (n, r), times the (r, s) matrix that `core` interpolates at its `x`.

    `core` is (panels, nodes, r, s), and `which` names each point's panel. Lagrange's basis has the
    constant `factors`, and in the two outer panels a power of the distance from the face.
    """
    cdef Py_ssize_t n = x.shape[0], panels = core.shape[0], order = core.shape[1]
    cdef Py_ssize_t r = core.shape[2], s = core.shape[3], k, p, i, a
    if not (
        left.shape[0] == which.shape[0] == n
        and left.shape[1] == r > 0 < s
        and edges.shape[0] - 1 == factors.shape[0] == panels
        and nodes.shape[0] == factors.shape[1] == order <= MAX_NODES
        and order % AT_ONCE == 0
    ):
        raise ValueError("the shapes of the points, the panels and the core do not agree")
    for k in range(n):
        if not 0 <= which[k] < panels:
            raise ValueError("a point lies in no panel")
    result = np.zeros((n, s))
    cdef double[:, ::1] out = result
    cdef double basis[MAX_NODES]
    cdef double width, t, product
    cdef double *total
    with nogil:
        for k in range(n):
            p, total = which[k], &out[k, 0]
            width = edges[p + 1] - edges[p]
            t, product = (x[k] - edges[p]) / width, 1
            if p == 0 and powers[0] != 0:
                product = pow(t, powers[0])
            elif p == panels - 1 and powers[1] != 0:
                product = pow((edges[panels] - x[k]) / width, powers[1])
            for i in range(order):
                basis[i] = product * factors[p, i]
                product *= t - nodes[i]
            product = 1
            for i in range(order - 1, -1, -1):
                basis[i] *= product
                product *= t - nodes[i]
            for a in range(r):
                _add_rows(total, left[k, a], basis, &core[p, 0, a, 0], order, r * s, s)
    return result


def skeleton(const double[:, ::1] matrix, double tolerance, Py_ssize_t most):
    """From one to `most` rows, and the coefficients (m, rank) that give every row from those.

    This is Gaussian elimination with complete pivoting, until no entry is left above `tolerance`.
    """
    cdef Py_ssize_t m = matrix.shape[0], n = matrix.shape[1], rank = 0, i, j, top = 0, column = 0
    most = min(most, m, n)
    if most < 1:
        raise ValueError("there must be a row to choose")
    found, chosen = np.zeros((m, most)), np.zeros(most, dtype=np.intp)
    cdef double[:, ::1] rest = np.array(matrix), coefficients = found
    cdef Py_ssize_t[::1] rows = chosen
    cdef double largest, factor
    with nogil:
        while rank < most:
            largest = 0
            for i in range(m):
                for j in range(n):
                    if fabs(rest[i, j]) > largest:
                        largest, top, column = fabs(rest[i, j]), i, j
            if largest == 0 or (rank and largest <= tolerance):
                break
            for i in range(m):
                if i != top:
                    factor = rest[i, column] / rest[top, column]
                    for j in range(n):
                        rest[i, j] -= factor * rest[top, j]
                    for j in range(rank):
                        coefficients[i, j] -= factor * coefficients[top, j]
                    rest[i, column], coefficients[i, rank] = 0, factor
            rest[top, :] = 0
            coefficients[top, :] = 0
            coefficients[top, rank], rows[rank] = 1, top
            rank += 1
    return chosen[: max(rank, 1)], found[:, : max(rank, 1)]

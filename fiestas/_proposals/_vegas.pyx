"""Piecewise linear maps of each axis. Knots are (D, B + 1), rising, with B a power of two."""

import numpy as np

cdef enum:
    MAX_BINS = 256
    MAX_DIM = 128


cdef inline void _search(
    const double[:, ::1] knots, Py_ssize_t bins, const double* x, Py_ssize_t* found
) noexcept nogil:
    """The bin of one point on each axis. The searches advance together, to hide their latency."""
    cdef Py_ssize_t d, stride = bins >> 1
    for d in range(knots.shape[0]):
        found[d] = 0
    while stride:
        for d in range(knots.shape[0]):
            found[d] += stride & -<Py_ssize_t>(x[d] >= knots[d, found[d] + stride])
        stride >>= 1


cdef Py_ssize_t _count_bins(const double[:, ::1] knots, const double[:, ::1] x) except -1:
    cdef Py_ssize_t bins = knots.shape[1] - 1
    cdef Py_ssize_t ndim = x.shape[1]
    if not (0 < bins and 0 < knots.shape[0] == ndim <= MAX_DIM) or bins & (bins - 1):
        raise ValueError("knots must have shape (ndim, 2**k + 1)")
    return bins


def remap(const double[:, ::1] source, const double[:, ::1] target, const double[:, ::1] x):
    """Carry the (n, D) points `x` by the map that takes the knots `source` to `target`."""
    cdef Py_ssize_t bins = _count_bins(source, x), i, d, b
    cdef Py_ssize_t found[MAX_DIM]
    if _count_bins(target, x) != bins:
        raise ValueError("source and target must have the same shape")
    cdef double slope
    result = np.empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(x.shape[0]):
            _search(source, bins, &x[i, 0], found)
            for d in range(x.shape[1]):
                b = found[d]
                slope = (target[d, b + 1] - target[d, b]) / (source[d, b + 1] - source[d, b])
                out[i, d] = target[d, b] + slope * (x[i, d] - source[d, b])
    return result


def total(const double[:, ::1] knots, const double[:, ::1] terms, const double[:, ::1] x):
    """For each point, the sum over axes of the (D, B) `terms` of its bins."""
    cdef Py_ssize_t bins = _count_bins(knots, x), i, d
    cdef Py_ssize_t found[MAX_DIM]
    if terms.shape[0] != knots.shape[0] or terms.shape[1] != bins:
        raise ValueError("terms must have shape (ndim, bins)")
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    cdef double so_far
    with nogil:
        for i in range(x.shape[0]):
            _search(knots, bins, &x[i, 0], found)
            so_far = 0
            for d in range(x.shape[1]):
                so_far += terms[d, found[d]]
            out[i] = so_far
    return result


def locate(const double[:, ::1] knots, const double[:, ::1] x):
    """The (D, n) bins of the points."""
    cdef Py_ssize_t bins = _count_bins(knots, x), i, d
    cdef Py_ssize_t found[MAX_DIM]
    if bins > MAX_BINS:
        raise ValueError("there are too many bins to number")
    result = np.empty((x.shape[1], x.shape[0]), dtype=np.uint8)
    cdef unsigned char[:, ::1] out = result
    with nogil:
        for i in range(x.shape[0]):
            _search(knots, bins, &x[i, 0], found)
            for d in range(x.shape[1]):
                out[d, i] = found[d]
    return result


def histogram(const unsigned char[:, ::1] located, const double[::1] weights):
    """The (D, 256) sums of `weights` in the bins of each axis."""
    if weights.shape[0] != located.shape[1]:
        raise ValueError("there must be a weight for each point")
    result = np.zeros((located.shape[0], MAX_BINS))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, d
    with nogil:
        for d in range(located.shape[0]):
            for i in range(located.shape[1]):
                out[d, located[d, i]] += weights[i]
    return result


def balance(
    const unsigned char[:, ::1] located,
    const double[:, ::1] wanted,
    double[::1] model,
    double prior,
    int sweeps,
):
    """Iterative proportional fitting: (D, 256) factors that give `model` the sums `wanted`.

    `model` is scaled in place. `prior` is added to both sums, and holds back thin bins.
    """
    if len(model) != located.shape[1] or np.shape(wanted) != (located.shape[0], MAX_BINS):
        raise ValueError("inconsistent shapes")
    result = np.ones((located.shape[0], MAX_BINS))
    cdef double[:, ::1] factors = result
    cdef double ratio[MAX_BINS]
    cdef Py_ssize_t i, d, b, _
    with nogil:
        for _ in range(sweeps):
            for d in range(located.shape[0]):
                for b in range(MAX_BINS):
                    ratio[b] = prior
                for i in range(located.shape[1]):
                    ratio[located[d, i]] += model[i]
                for b in range(MAX_BINS):
                    ratio[b] = (wanted[d, b] + prior) / ratio[b]
                    factors[d, b] *= ratio[b]
                for i in range(located.shape[1]):
                    model[i] *= ratio[located[d, i]]
    return result

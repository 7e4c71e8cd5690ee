"""The passes of a flow; flow.py describes it. Points come in blocks, as (blocks, D, n) arrays."""

import numpy as np

from cython cimport floating
from libc.math cimport copysign, copysignf, exp, expm1, sqrt, sqrtf, tanh

cdef double MAX_LOG_SCALE = 20  # so that nothing overflows, far from the fitted points


cdef inline floating _root(floating x) noexcept nogil:
    if floating is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline floating _signed(floating x, floating sign) noexcept nogil:
    if floating is float:
        return copysignf(x, sign)
    else:
        return copysign(x, sign)


cdef inline floating _damped(floating y) noexcept nogil:
    cdef floating one = 1
    return y / _root(_root(one + y * y))


def features(const floating[:, :, ::1] y):
    """The rows y and y^2, on which shifts depend, and the damped y, on which scales do."""
    cdef Py_ssize_t ndim = y.shape[1], b, d, i
    damped = np.empty_like(y)
    powers = np.empty((y.shape[0], 2 * ndim, y.shape[2]), damped.dtype)
    cdef floating[:, :, ::1] out = powers, other = damped
    with nogil:
        for b in range(y.shape[0]):
            for d in range(ndim):
                for i in range(y.shape[2]):
                    out[b, d, i] = y[b, d, i]
                    out[b, ndim + d, i] = y[b, d, i] * y[b, d, i]
                for i in range(y.shape[2]):
                    other[b, d, i] = _damped(y[b, d, i])
    return powers, damped


def log_terms(const floating[:, :, ::1] y, shift, log_scale, const double[:, ::1] marginals):
    """The (blocks, n) log density of y, up to a constant; the normal deviates; and derivatives.

    Those are by each of the four marginal parameters, at each point: (4, blocks, D, n). NumPy takes
    the logarithms and exponentials, for it has vector code for them.
    """
    cdef Py_ssize_t ndim = y.shape[1], n = y.shape[2], b, d, i
    shape, dtype = np.shape(y), np.asarray(y).dtype
    if not shift.shape == log_scale.shape == shape or np.shape(marginals) != (4, ndim):
        raise ValueError("the flow and the points differ in shape")
    rows = np.asarray(marginals, dtype)[:, :, None]
    s = np.clip(log_scale + rows[1], -MAX_LOG_SCALE, MAX_LOG_SCALE)
    result = np.empty((4, *shape), dtype)
    cdef floating[:, :, :, ::1] slopes = result
    cdef const floating[:, :, ::1] shifts = shift, narrows = np.exp(-s)
    cdef const floating[:, :, ::1] constants = rows
    cdef const floating[:, ::1] hyperbolic = np.array([np.cosh(rows[3]), np.sinh(rows[3])])[..., 0]
    cdef floating tail, weight, skew, cosh, sinh, centre, r, v, root, t, by_v, by_r
    cdef floating one = 1, half = 0.5
    with nogil:
        for b in range(y.shape[0]):
            for d in range(ndim):
                centre, tail = constants[0, d, 0], constants[2, d, 0]
                cosh, sinh = hyperbolic[0, d], hyperbolic[1, d]
                for i in range(n):
                    slopes[0, b, d, i] = (y[b, d, i] - shifts[b, d, i] - centre) * narrows[b, d, i]
                for i in range(n):
                    v = tail * cosh * slopes[0, b, d, i] + sinh
                    slopes[1, b, d, i] = _root(one + v * v)
                    slopes[2, b, d, i] = _signed(v, one) + slopes[1, b, d, i]
    logs = np.log(result[1:3])
    cdef floating[:, :, :, ::1] terms = logs
    with nogil:
        for b in range(y.shape[0]):
            for d in range(ndim):
                tail, skew = constants[2, d, 0], constants[3, d, 0]
                cosh, sinh, weight = hyperbolic[0, d], hyperbolic[1, d], one / tail
                # Short loops over few arrays, which a compiler can turn into vector code.
                for i in range(n):
                    t = _signed(terms[1, b, d, i], tail * cosh * slopes[0, b, d, i] + sinh)
                    terms[1, b, d, i] = (t - skew) * weight
                    terms[0, b, d, i] += half * terms[1, b, d, i] * terms[1, b, d, i]
                for i in range(n):
                    v, root = tail * cosh * slopes[0, b, d, i] + sinh, one / slopes[1, b, d, i]
                    slopes[1, b, d, i] = -(v * root + terms[1, b, d, i] * weight) * root
                for i in range(n):
                    r, by_v, t = slopes[0, b, d, i], slopes[1, b, d, i], terms[1, b, d, i]
                    slopes[2, b, d, i] = by_v * cosh * r + t * t * weight
                    slopes[3, b, d, i] = by_v * (tail * sinh * r + cosh) + t * weight + sinh / cosh
                for i in range(n):
                    r, by_r = slopes[0, b, d, i], slopes[1, b, d, i] * tail * cosh
                    slopes[0, b, d, i] = -by_r * narrows[b, d, i]
                    slopes[1, b, d, i] = -by_r * r - one
    return np.log(hyperbolic[0]).sum() - (logs[0] + s).sum(axis=1), logs[1], result


def pull_back(
    const floating[:, :, ::1] y,
    const floating[:, :, ::1] by_shift,
    const floating[:, :, ::1] by_powers,
    const floating[:, :, ::1] by_damped,
):
    """The derivatives by y, from those by its own shift and by its `features`."""
    cdef Py_ssize_t ndim = y.shape[1], b, d, i
    shapes = np.shape(by_shift), np.shape(by_damped), np.shape(by_powers)
    if shapes != (np.shape(y), np.shape(y), (y.shape[0], 2 * ndim, y.shape[2])):
        raise ValueError("the derivatives and the points differ in shape")
    result = np.empty_like(y)
    cdef floating[:, :, ::1] out = result
    cdef floating at, square, one = 1
    with nogil:
        for b in range(y.shape[0]):
            for d in range(ndim):
                for i in range(y.shape[2]):
                    at = y[b, d, i]
                    square = one + at * at
                    out[b, d, i] = (
                        by_powers[b, d, i] + (at + at) * by_powers[b, ndim + d, i]
                        + by_damped[b, d, i] * (one + square)
                        / ((square + square) * _root(_root(square)))
                        - by_shift[b, d, i]
                    )
    return result


def transport(
    const double[:, ::1] normals,
    const double[:, ::1] shifts,
    const double[:, ::1] scales,
    const double[:, ::1] marginals,
):
    """The (n, D) points y to which standard normal ones go, each coordinate after the last."""
    cdef Py_ssize_t ndim = normals.shape[1], i, d, e
    cdef Py_ssize_t rows = shifts.shape[0], square = scales.shape[0], four = marginals.shape[0]
    cdef bint fits = shifts.shape[1] == scales.shape[1] == marginals.shape[1] == ndim
    if not (fits and rows == 2 * ndim and square == ndim and four == 4):
        raise ValueError("the flow and the points differ in shape")
    result = np.empty((normals.shape[0], ndim))
    cdef double[:, ::1] y = result
    cdef double[::1] shift = np.empty(ndim), log_scale = np.empty(ndim), lean = np.empty(ndim)
    cdef double rise, r, at, damped
    with nogil:
        for d in range(ndim):
            lean[d] = tanh(marginals[3, d])
        for i in range(normals.shape[0]):
            for d in range(ndim):
                shift[d], log_scale[d] = marginals[0, d], marginals[1, d]
            for d in range(ndim):
                rise = expm1(marginals[2, d] * normals[i, d])
                r = rise * (2 + rise + lean[d] * rise) / (2 * (1 + rise) * marginals[2, d])
                r *= exp(min(max(log_scale[d], -MAX_LOG_SCALE), MAX_LOG_SCALE))
                at = y[i, d] = shift[d] + r
                damped = _damped(at)
                for e in range(d + 1, ndim):
                    shift[e] += at * (shifts[d, e] + at * shifts[ndim + d, e])
                    log_scale[e] += damped * scales[d, e]
    return result

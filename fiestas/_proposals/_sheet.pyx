"""Where lines along one axis cross a sheet; sheet.py describes it."""

import numpy as np

from libc.math cimport atan2, copysign, cos, fabs, hypot, log, sin, sqrt

cdef double FAR = 1e50  # a crossing beyond it has no mass in the cube, and its square is finite
cdef double MIN_WIDTH = 1e-14  # some dozens of times the spacing of doubles


cdef struct Crossing:  # a Cauchy profile
    double centre
    double width
    double mass  # between 0 and 1, times pi


cdef inline Crossing _quotient(double a, double b, double c, double d) noexcept nogil:
    """The profile whose pole is (a + ib) / (c + id)."""
    cdef double size = c * c + d * d
    cdef double centre = (a * c + b * d) / size, width = fabs(b * c - a * d) / size + MIN_WIDTH
    cdef Crossing crossing
    if not fabs(centre) + width < FAR:  # as when one is NaN
        centre = width = FAR
    crossing.centre, crossing.width = centre, width
    crossing.mass = atan2(width, width * width + centre * (centre - 1))
    return crossing


cdef inline void _cross(const double *line, Crossing *out) noexcept nogil:
    """Solve c + b t + a t^2 = i, without cancellation."""
    cdef double c = line[0], b = line[1], a = line[2]
    cdef double real = b * b - 4 * a * c, imag = 4 * a
    cdef double large = sqrt((hypot(real, imag) + fabs(real)) / 2)
    cdef double small = imag / (2 * large) if large > 0 else 0
    real, imag = (large, small) if real >= 0 else (fabs(small), copysign(large, imag))
    real, imag = -(b + copysign(real, b)) / 2, -copysign(1, b) * imag / 2
    out[0], out[1] = _quotient(real, imag, a, 0), _quotient(c, -1, real, imag)


def lines(const double[:, ::1] x, const double[:, ::1] quadric, const double[:, ::1] higher):
    """The (n, 3) coefficients of 1, t and t^2 in the height, at (n, D - 1) other coordinates.

    `quadric` is upper triangular, over (1, t, x); `higher` multiplies the cubes and fourth powers.
    """
    cdef Py_ssize_t ndim = x.shape[1], i, j, k
    result = np.empty((x.shape[0], 3))
    cdef double[:, ::1] out = result
    cdef double constant, slope, factor
    with nogil:
        for i in range(x.shape[0]):
            constant, slope = quadric[0, 0], quadric[0, 1]
            for j in range(ndim):
                factor = x[i, j] * x[i, j] * (higher[0, j] + x[i, j] * higher[1, j])
                for k in range(j, ndim):
                    factor += quadric[j + 2, k + 2] * x[i, k]
                constant += (factor + quadric[0, j + 2]) * x[i, j]
                slope += quadric[1, j + 2] * x[i, j]
            out[i, 0], out[i, 1], out[i, 2] = constant, slope, quadric[1, 1]
    return result


def log_profile(const double[:, ::1] lines, const double[::1] t):
    """The log density at `t` along each line, which runs from 0 to 1."""
    result = np.empty(t.shape[0])
    cdef double[::1] out = result
    cdef Crossing at[2]
    cdef Py_ssize_t i, k
    cdef double total
    with nogil:
        for i in range(t.shape[0]):
            _cross(&lines[i, 0], at)
            total = 0
            for k in range(2):
                total += at[k].width / ((t[i] - at[k].centre) ** 2 + at[k].width ** 2)
            out[i] = log(total / (at[0].mass + at[1].mass))
    return result


def quantiles(const double[:, ::1] lines, const double[::1] uniforms):
    """A draw along each line: from the one crossing or the other, by their masses."""
    result = np.empty(uniforms.shape[0])
    cdef double[::1] out = result
    cdef Crossing at[2]
    cdef Crossing one
    cdef Py_ssize_t i
    cdef double angle
    with nogil:
        for i in range(uniforms.shape[0]):
            _cross(&lines[i, 0], at)
            one, angle = at[0], uniforms[i] * (at[0].mass + at[1].mass)
            if angle > one.mass:
                one, angle = at[1], angle - at[0].mass
            out[i] = (one.centre**2 + one.width**2) * sin(angle)
            out[i] /= one.width * cos(angle) + one.centre * sin(angle)
    return result

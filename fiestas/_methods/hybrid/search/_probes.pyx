"""The points with which an ascent feels about it, and what their values say of its axes."""

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations
from fiestas._proposals.points import clipped

from libc.math cimport fabs, isfinite, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, expect, new_indices, row, taken, zeros
)
from fiestas._kernels._linalg cimport product, transpose
from fiestas._methods.hybrid.search._barrier cimport barrier

cdef double MIN_WIDTH = 1e-14  # some dozens of times the spacing of doubles


def gains(centre, double log_f, points, values):
    """How far each point stands above the centre, with the barrier."""
    cdef Doubles u = doubles(centre), at = doubles(points), out = copied(values)
    cdef double level = barrier(u.at, u.size)
    cdef Py_ssize_t i
    expect(at.width == u.size and at.rows == out.size)
    for i in range(out.size):
        out.at[i] = out.at[i] - log_f + (barrier(row(at, i), u.size) - level)
    return out.array


def best(centre, double log_f, points, values):
    """The first of the points that gain most, and its gain."""
    cdef Doubles x = doubles(gains(centre, log_f, points, values))
    cdef Indices top = new_indices(1)
    cdef Py_ssize_t i
    expect(x.size > 0)
    for i in range(x.size):
        top.at[0] = i if x.at[i] > x.at[top.at[0]] else top.at[0]
    return Evaluations(taken(points, top), taken(values, top)), x.at[top.at[0]]


def line(centre, direction):
    """Points along a step, none of which goes all the way to a face."""
    cdef tuple strides = tuple(settings.STRIDES)
    cdef Doubles u = doubles(centre), step = doubles(direction), room = empty(u.size)
    cdef Doubles points = empty(len(strides), u.size)
    cdef double share = settings.TO_FACE, excess = 1, stride
    cdef Py_ssize_t i, d
    expect(step.size == u.size)
    for d in range(u.size):
        room.at[d] = share * (1 - u.at[d] if step.at[d] > 0 else u.at[d])
        excess = max(excess, fabs(step.at[d]) / room.at[d])
    for i in range(points.rows):
        stride = <double>strides[i] / excess
        for d in range(u.size):
            row(points, i)[d] = u.at[d] + min(max(stride * step.at[d], -room.at[d]), room.at[d])
    return clipped(points.array)


def agree(old_axes, new_axes, double tolerance):
    """Whether the axes have kept their lengths, so that the stencil was of the right size."""
    cdef Doubles old = doubles(old_axes), new = doubles(new_axes)
    cdef double before, after
    cdef Py_ssize_t i, d
    expect(old.rows == new.rows and old.width == new.width)
    for i in range(old.rows):
        before = after = MIN_WIDTH
        for d in range(old.width):
            before, after = before + fabs(row(old, i)[d]), after + fabs(row(new, i)[d])
        if not (after < tolerance * before and before < tolerance * after):
            return False
    return True


def have_vanished(axes):
    """Whether they are all too short for doubles to follow."""
    cdef Doubles a = doubles(axes)
    cdef Py_ssize_t i
    for i in range(a.size):
        if not fabs(a.at[i]) < MIN_WIDTH:
            return False
    return True


def compass(centre, axes):
    """Points forward along each axis, and then back along each."""
    cdef Doubles u = doubles(centre), a = doubles(axes), points = empty(2 * a.rows, u.size)
    cdef double reach = settings.WIDTH_PROBE
    cdef Py_ssize_t i, d
    expect(a.width == u.size)
    for i in range(a.rows):
        for d in range(u.size):
            row(points, i)[d] = u.at[d] + reach * row(a, i)[d]
            row(points, a.rows + i)[d] = u.at[d] - reach * row(a, i)[d]
    return clipped(points.array)


def uphill(axes, compass_gains):
    """The sum of the steps of the compass that gained."""
    cdef Doubles a = doubles(axes), sides = doubles(compass_gains), step = zeros(a.width)
    cdef double reach = settings.WIDTH_PROBE, sign
    cdef Py_ssize_t i, d
    expect(sides.size == 2 * a.rows)
    for i in range(a.rows):
        sign = <double>(sides.at[i] > 0) - <double>(sides.at[a.rows + i] > 0)
        for d in range(a.width):
            step.at[d] += sign * reach * row(a, i)[d]
    return step.array


def stretched(axes, compass_gains, bint on_top):
    """Axes along which the fall is that of a Gaussian; None if these are within root 2 of that."""
    cdef Doubles a = copied(axes), sides = doubles(compass_gains)
    cdef double reach = settings.WIDTH_PROBE, most = settings.AXES_TOLERANCE ** 2
    cdef double forward, back, fall, curvature, width
    cdef bint suit = True
    cdef Py_ssize_t i, d
    expect(sides.size == 2 * a.rows)
    for i in range(a.rows):
        forward, back = sides.at[i], sides.at[a.rows + i]
        fall = -max(forward, back)
        if not on_top and isfinite(forward) and isfinite(back):
            fall = -(forward / 2 + back / 2)  # in which the slope cancels
        curvature = min(max(2 * fall / (reach * reach), 1 / most if on_top else 1.0), most)
        suit, width = suit and 0.5 < curvature < 2, 1 / sqrt(curvature)
        for d in range(a.width):
            row(a, i)[d] *= width
    return None if suit else a.array


def covariance(axes):
    """That of a Gaussian with these axes, as (1, D, D)."""
    cdef Doubles a = doubles(axes), turned = empty(a.size), cov = empty(1, a.width, a.width)
    cdef Py_ssize_t d
    transpose(a.at, a.rows, a.width, turned.at)
    product(turned.at, a.at, a.width, a.rows, a.width, cov.at)
    for d in range(a.width):
        cov.at[d * a.width + d] += MIN_WIDTH * MIN_WIDTH
    return cov.array

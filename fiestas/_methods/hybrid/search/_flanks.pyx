"""Where points lie on the Gaussians of the known peaks."""

from fiestas._methods.hybrid import settings

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, copied, doubles, expect, indices_below, new_flags, row, where, zeros
)


cpdef double reach(at) except? -1:
    """The squared Mahalanobis distance within which the bulk of a Gaussian lies."""
    return at.u.shape[1] + settings.BULK_MARGIN


def flanks(peaks, at):
    """The peak that would be highest at each point if all were Gaussian, and the point's descent.

    The descent is how far the point lies below that peak, over how far it would lie: 1 on the flank
    of a Gaussian, and less where something else holds the point up.
    """
    owners, distances = peaks.gaussians.highest(at.points, peaks.log_f)
    cdef Doubles tops = doubles(peaks.log_f), squares = doubles(distances), out = copied(at.log_f)
    cdef Indices nearest = indices_below(owners, tops.size)
    cdef double slack = reach(peaks)
    cdef Py_ssize_t i
    expect(nearest.size == squares.size == out.size)
    with nogil:
        for i in range(out.size):
            out.at[i] = (tops.at[nearest.at[i]] - out.at[i] + slack) / (squares.at[i] / 2 + slack)
    return owners, out.array


def amid(at, fit):
    """Which points lie in or beside the bulk of a Gaussian, once there is one on a peak."""
    cdef Flags near = new_flags(len(at))
    if not near.size or not fit.n_peaks:
        return near.array
    cdef Doubles squares = doubles(
        fit.gaussians.highest(at.points, zeros(len(fit.gaussians)).array)[1]
    )
    cdef double limit = 2 * reach(at)
    cdef Py_ssize_t i
    expect(squares.size == near.size)
    for i in range(near.size):
        near.at[i] = squares.at[i] < limit
    return near.array


def are_on_top(at, peaks, double rise):
    """Which points lie in the bulk of a peak, at a height that is in keeping with it."""
    cdef Doubles log_f = doubles(at.log_f), tops = doubles(peaks.log_f), squares = None
    cdef Flags on_top = new_flags(log_f.size)
    cdef double bulk = reach(peaks)
    cdef Py_ssize_t i, k
    for k in range(tops.size):
        for i in range(log_f.size):
            if not -rise < tops.at[k] - log_f.at[i] < bulk + rise:
                continue
            if squares is None:  # often no height is in keeping
                squares = doubles(peaks.gaussians.distances(at.points))
                expect(squares.rows == tops.size and squares.width == log_f.size)
            on_top.at[i] |= row(squares, k)[i] < bulk
    return on_top.array


def uncovered(peaks):
    """The rows of those that are not in the bulk of an earlier one that stays."""
    cdef Doubles squares = doubles(peaks.gaussians.distances(peaks.points))
    cdef Flags stays = new_flags(squares.rows)
    cdef double bulk = reach(peaks)
    cdef Py_ssize_t i, k
    expect(squares.rows == squares.width)
    for i in range(stays.size):
        stays.at[i] = True
    for k in range(stays.size):
        for i in range(k + 1, stays.size if stays.at[k] else 0):
            stays.at[i] &= not row(squares, k)[i] < bulk
    return where(stays).array


def are_nested(peaks):
    """Which lie in or beside the bulk of a broader one."""
    cdef Doubles squares = doubles(peaks.gaussians.distances(peaks.points))
    cdef Doubles volumes = doubles(peaks.gaussians.log_volume)
    cdef Flags nested = new_flags(volumes.size)
    cdef double limit = 2 * reach(peaks)
    cdef Py_ssize_t i, k
    expect(squares.rows == squares.width == volumes.size)
    for k in range(nested.size):
        for i in range(nested.size):
            nested.at[i] |= (row(squares, k)[i] < limit) & (volumes.at[k] > volumes.at[i])
    return nested.array


def are_level(at, peaks, double rise):
    """Which points are as high as one of the peaks."""
    cdef Doubles log_f = doubles(at.log_f), tops = doubles(peaks.log_f)
    cdef Flags level = new_flags(log_f.size)
    cdef Py_ssize_t i, k
    for k in range(tops.size):
        for i in range(log_f.size):
            level.at[i] |= -rise < tops.at[k] - log_f.at[i] < rise
    return level.array

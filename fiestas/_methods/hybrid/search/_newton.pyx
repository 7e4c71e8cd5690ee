"""A step of Newton's method, from differences. Axes and steps are the rows of (D, D) arrays."""

from fiestas._methods.hybrid import settings
from fiestas._proposals.points import clipped

from libc.math cimport INFINITY, fabs, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._linalg cimport diagonalise, product, solve, transpose
from fiestas._kernels._vector cimport dot

WALL = 1e100  # a fall this deep is a wall; a rise is cut to it, so that its square is finite
cdef double MIN_CURVATURE = 1e-14  # over the largest: less is lost to rounding


def stencil(centre, axes, double length):
    """Points a step along each axis, a step back, and a step along each pair; and the steps.

    A step is `length` times its axis, but goes at most halfway to a face.
    """
    cdef Doubles u = doubles(centre), steps = copied(axes)
    cdef Py_ssize_t i, j, d, n = u.size
    expect(steps.rows == steps.width == n)
    cdef Doubles points = empty(n * (n + 3) // 2, n)
    cdef double* step
    cdef double* pair = row(points, 2 * n)
    cdef double excess
    for i in range(n):
        step, excess = row(steps, i), 1
        for d in range(n):
            excess = max(excess, 2 * length * fabs(step[d]) / min(u.at[d], 1 - u.at[d]))
        for d in range(n):
            step[d] *= length / excess
            row(points, i)[d], row(points, n + i)[d] = u.at[d] + step[d], u.at[d] - step[d]
    for i in range(n):
        for j in range(i + 1, n):
            for d in range(n):
                pair[d] = u.at[d] + (steps.at[i * n + d] + steps.at[j * n + d])
            pair += n
    return clipped(points.array), steps.array


cdef void _differences(
    const double* rises, Py_ssize_t n, double wall, double* slope, double* bend
) noexcept:
    """The gradient and minus the Hessian, in steps, from the rises over the stencil.

    At a wall it holds still along that axis, and takes the step for the width.
    """
    cdef const double* back = rises + n
    cdef const double* across = rises + 2 * n
    cdef Py_ssize_t i, j
    cdef bint clear, all_clear
    for i in range(n):
        clear = rises[i] > -wall and back[i] > -wall
        slope[i] = (rises[i] - back[i]) / 2 if clear else 0
        bend[i * n + i] = -rises[i] - back[i] if clear else 1
        for j in range(i + 1, n):
            all_clear = clear and rises[j] > -wall and back[j] > -wall and across[0] > -wall
            bend[i * n + j] = bend[j * n + i] = rises[i] + rises[j] - across[0] if all_clear else 0
            across += 1


cdef void _compose(
    const double* directions, const double* sizes, Py_ssize_t n, double* spare, double* out
) noexcept:
    """The sum of the outer products of the rows with themselves, each times its size."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            spare[j * n + i] = directions[i * n + j] * sizes[i]
    product(spare, directions, n, n, n, out)


cdef bint _is_positive(const double* a, Py_ssize_t n, double* root) noexcept:
    """Whether a symmetric matrix has a Cholesky factor."""
    cdef Py_ssize_t i, j
    cdef double rest
    for i in range(n):
        for j in range(i + 1):
            rest = a[i * n + j] - dot(root + i * n, root + j * n, j)
            if i == j and not rest > 0:
                return False
            root[i * n + j] = sqrt(rest) if i == j else rest / root[j * n + j]
    return True


cdef void _turn_down(double* bend, Py_ssize_t n, double* sizes, double* a, double* b) noexcept:
    """Take every curvature as downward, so that an ascent can leave saddles and hollows."""
    cdef Py_ssize_t i
    if _is_positive(bend, n, a):
        return
    for i in range(n * n):
        a[i] = bend[i]
    diagonalise(a, n, sizes)
    for i in range(n):
        sizes[i] = fabs(sizes[i])
    _compose(a, sizes, n, b, bend)


cdef void _add_barrier(
    Doubles u, Doubles steps, double* slope, double* bend, double* sizes, double* a, double* b
) noexcept:
    cdef Py_ssize_t i, n = u.size
    for i in range(n):
        sizes[i] = 1 / u.at[i] - 1 / (1 - u.at[i])
    for i in range(n):
        slope[i] += dot(row(steps, i), sizes, n)
    for i in range(n):
        sizes[i] = 1 / (u.at[i] * u.at[i]) + 1 / ((1 - u.at[i]) * (1 - u.at[i]))
    transpose(steps.at, n, n, a)
    _compose(a, sizes, n, b, b + n * n)
    for i in range(n * n):
        bend[i] += b[n * n + i]


def newton_step(centre, double log_f, stencil_steps, stencil_values):
    """The step, axes of one standard deviation, and the gain that is promised."""
    cdef Doubles u = doubles(centre), steps = doubles(stencil_steps), rises = copied(stencil_values)
    cdef Py_ssize_t i, n = u.size
    expect(n > 0 and steps.rows == steps.width == n and rises.size == n * (n + 3) // 2)
    cdef Doubles step = empty(n), axes = empty(n, n), room = empty(4 * n + 4, n)
    cdef double* slope = room.at
    cdef double* white = row(room, 1)
    cdef double* sizes = row(room, 2)  # two rows
    cdef double* bend = row(room, 4)
    cdef double* a = bend + n * n
    cdef double* b = a + n * n  # two matrices
    cdef double wall = WALL
    for i in range(rises.size):
        rises.at[i] = min(rises.at[i] - log_f, wall)
    _differences(rises.at, n, wall, slope, bend)
    _turn_down(bend, n, sizes, a, b)
    _add_barrier(u, steps, slope, bend, sizes, a, b)
    diagonalise(bend, n, sizes)
    cdef double least = MIN_CURVATURE * max(sizes[n - 1], 1.0), promise = 0
    for i in range(n):
        sizes[i] = 1 / sqrt(max(sizes[i], least))
        white[i] = dot(slope, bend + i * n, n) * sizes[i]
        promise += white[i] * white[i] / 2
        white[i] *= sizes[i]
    product(white, bend, 1, n, n, slope)
    product(slope, steps.at, 1, n, n, step.at)
    # The symmetric root turns the axes as little as it can, so they stay parallel to walls.
    _compose(bend, sizes, n, b, a)
    product(a, steps.at, n, n, n, axes.at)
    return step.array, axes.array, promise


def first_axes(centre, cov=None):
    """Along the coordinates: short beside the gaps to the faces, and the widths of any `cov`."""
    cdef Doubles u = doubles(centre), axes = zeros(u.size, u.size)
    cdef Doubles known = None if cov is None else doubles(cov)
    cdef double share = settings.STENCIL, length
    cdef Py_ssize_t d
    expect(known is None or known.size == axes.size)
    for d in range(u.size):
        length = share * min(u.at[d], 1 - u.at[d])
        if known is not None:
            length = min(length, sqrt(known.at[d * u.size + d]))
        row(axes, d)[d] = length
    return axes.array


def log_volume(axes):
    """ln |det|."""
    cdef Doubles a = copied(axes)
    expect(a.rows == a.width)
    return solve(a.at, NULL, a.rows, 0)


def least_width(axes):
    """The least singular value. It is found from the inverse, where rounding cannot swamp it."""
    cdef Doubles a = copied(axes), inverse = zeros(a.rows, a.rows), sizes = empty(2 * a.rows)
    cdef Py_ssize_t i, j, n = a.rows
    expect(n == a.width and n > 0)
    for i in range(n):
        row(inverse, i)[i] = 1
    if solve(a.at, inverse.at, n, n) == -INFINITY:
        return 0.0
    for i in range(n):
        for j in range(i + 1):
            row(a, i)[j] = row(a, j)[i] = dot(row(inverse, i), row(inverse, j), n)
    diagonalise(a.at, n, sizes.at)
    return 1 / sqrt(sizes.at[n - 1]) if sizes.at[n - 1] > 0 else 0.0

"""Minimise a smooth function by the limited-memory BFGS method (Liu and Nocedal 1989)."""

from libc.math cimport INFINITY, NAN, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, empty, expect, row, zeros
from fiestas._kernels._vector cimport dot

cdef enum:
    MEMORY = 10  # steps
    WINDOW = 3  # steps, over which progress is judged: a single one may be short by chance

cdef double SUFFICIENT = 1e-4  # of the fall that the slope promises, for a step to be taken


cdef class Objective:
    """A function of `size` numbers, scaled so that its curvature is about one."""

    cdef double value(self, const double* x) noexcept nogil:
        return NAN

    cdef void gradient(self, double* out) noexcept nogil:
        pass

    def __call__(self, at):
        """The value and the gradient."""
        cdef Doubles x = copied(at), slopes = zeros(self.size)
        expect(x.size == self.size)
        value = self.value(x.at)
        self.gradient(slopes.at)
        return value, slopes.array


cdef inline void _add(double factor, const double* x, Py_ssize_t n, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


cdef class _History:
    """The latest steps, and the changes in the gradient along them."""

    cdef Doubles steps, changes
    cdef double[MEMORY] curvatures
    cdef double scale
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t size):
        self.steps, self.changes = empty(MEMORY, size), empty(MEMORY, size)

    cdef void add(self, const double* step, const double* change) noexcept nogil:
        cdef Py_ssize_t i, n = self.steps.width, k = self.count % MEMORY
        cdef double curvature = dot(step, change, n), square = dot(change, change, n)
        if not curvature > 1e-10 * square:  # the function is concave here: stride out
            self.scale *= 2
            return
        for i in range(n):
            row(self.steps, k)[i], row(self.changes, k)[i] = step[i], change[i]
        self.curvatures[k], self.scale = curvature, curvature / square
        self.count += 1

    cdef void direct(self, const double* gradient, double* out) noexcept nogil:
        """Newton's step, by the two-loop recursion."""
        cdef Py_ssize_t i, k, n = self.steps.width, first = max(self.count - MEMORY, 0)
        cdef double[MEMORY] parts
        for i in range(n):
            out[i] = -gradient[i]
        for i in range(self.count - 1, first - 1, -1):
            k = i % MEMORY
            parts[k] = dot(row(self.steps, k), out, n) / self.curvatures[k]
            _add(-parts[k], row(self.changes, k), n, out)
        for i in range(n):
            out[i] *= self.scale
        for i in range(first, self.count):
            k = i % MEMORY
            parts[k] -= dot(row(self.changes, k), out, n) / self.curvatures[k]
            _add(parts[k], row(self.steps, k), n, out)


def minimised(Objective objective not None, Py_ssize_t steps, double tolerance):
    """The lowest point found from the origin, and its value.

    The descent ends when the last few steps together gain under `tolerance`.
    """
    cdef Py_ssize_t n = objective.size, taken = 0, i, _
    cdef Doubles x = zeros(n), trial = empty(n), step = empty(n), slopes = zeros(n), new = zeros(n)
    cdef _History history = _History(n)
    cdef double[WINDOW] earlier
    cdef double value = objective.value(x.at), tried, slope, cut
    objective.gradient(slopes.at)
    history.scale = min(1 / sqrt(dot(slopes.at, slopes.at, n)), 1)
    history.direct(slopes.at, step.at)
    for _ in range(2 * steps):
        slope = dot(slopes.at, step.at, n)
        if not -INFINITY < slope < -tolerance * SUFFICIENT:
            break
        for i in range(n):
            trial.at[i] = x.at[i] + step.at[i]
        tried = objective.value(trial.at)
        if not -INFINITY < tried <= value + SUFFICIENT * slope:
            cut = slope / (2 * (value + slope - tried))  # to the bottom of a parabola
            for i in range(n):
                step.at[i] *= min(cut, 0.5) if cut > 0.1 else 0.1
            continue
        earlier[taken % WINDOW], value, x, trial = value, tried, trial, x
        taken += 1
        if taken == steps or taken >= WINDOW and earlier[taken % WINDOW] - value < tolerance:
            break
        objective.gradient(new.at)
        for i in range(n):
            slopes.at[i] = new.at[i] - slopes.at[i]
        history.add(step.at, slopes.at)
        slopes, new = new, slopes
        history.direct(slopes.at, step.at)
    return x.array, value

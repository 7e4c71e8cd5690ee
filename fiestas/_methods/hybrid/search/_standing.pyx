"""Find the points that stand out among very many, without ranking them."""

from libc.math cimport INFINITY

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, expect, indices_below, new_flags, new_indices,
    row, where,
)
from fiestas._kernels._selection cimport select

RAISED = 0.5  # the descent below which a point is far above the flank


cdef Py_ssize_t _mark(Doubles keys, Py_ssize_t most, Flags marks, double* bar) except -1:
    """Mark at most so many of the highest keys above -inf; in a tie, the earlier. Say how many."""
    cdef Doubles some = empty(keys.size + 1)
    cdef Py_ssize_t i, ties = most, n = 0
    cdef double least = INFINITY if most < 1 else -INFINITY
    with nogil:
        for i in range(keys.size):
            some.at[n] = keys.at[i]
            n += keys.at[i] > -INFINITY
        if n >= most > 0:
            least = select(some.at, n, most - 1)
        for i in range(keys.size):
            marks.at[i] |= keys.at[i] > least
            ties -= keys.at[i] > least
        for i in range(keys.size if n >= most else 0):
            if keys.at[i] == least and ties > 0:
                marks.at[i], ties = True, ties - 1
    bar[0] = least
    return min(n, most)


def uppermost(heights, Py_ssize_t count):
    """A mask of at most `count` of the highest above -inf."""
    cdef Doubles log_f = doubles(heights)
    cdef Flags marks = new_flags(log_f.size)
    cdef double bar
    _mark(log_f, count, marks, &bar)
    return marks.array


def outstanding(heights, descents, Py_ssize_t count):
    """At most `count` rows: the highest raised points, those of least descent, and the highest.

    Also the bar that a further point must pass to be of each kind.
    """
    cdef Doubles log_f = doubles(heights), descent = doubles(descents), keys = empty(log_f.size)
    cdef Flags marks = new_flags(log_f.size)
    cdef double raised = RAISED
    cdef double[3] bars
    cdef Py_ssize_t i
    expect(descent.size == log_f.size and count >= 0)
    for i in range(keys.size):
        keys.at[i] = log_f.at[i] if descent.at[i] < raised else -INFINITY
    count -= _mark(keys, count // 3, marks, &bars[0])
    for i in range(keys.size):
        keys.at[i] = -descent.at[i]
    count -= _mark(keys, count // 2, marks, &bars[1])
    _mark(log_f, count, marks, &bars[2])
    return where(marks).array, (bars[0], -bars[1], bars[2])


def passing(heights, descents, bars):
    """The rows that pass one of those bars."""
    cdef Doubles log_f = doubles(heights), descent = doubles(descents)
    cdef Indices rows = new_indices(log_f.size + 1)
    cdef double high_if_raised, slight, high, raised = RAISED
    cdef Py_ssize_t i, n = 0
    high_if_raised, slight, high = bars
    expect(descent.size == log_f.size)
    with nogil:
        for i in range(log_f.size):
            rows.at[n] = i
            n += (
                (descent.at[i] < raised) & (log_f.at[i] > high_if_raised)
                | (descent.at[i] < slight) | (log_f.at[i] > high)
            )
    return rows.array[:n]


def least_of_each(owners, Py_ssize_t n_owners, values, Py_ssize_t count, Py_ssize_t first):
    """The `first` rows, and those of each owner's `count` least values; in a tie, the earlier."""
    cdef Indices owner = indices_below(owners, n_owners), sizes = new_indices(n_owners)
    cdef Doubles x = doubles(values)
    expect(owner.size == x.size and count > 0)
    cdef Doubles least = empty(n_owners, count)
    cdef Indices rows = new_indices(least.size)
    cdef Flags marks = new_flags(x.size)
    cdef Py_ssize_t i, k, at
    with nogil:
        for i in range(x.size):
            k, marks.at[i] = owner.at[i], i < first
            if sizes.at[k] == count and not x.at[i] < row(least, k)[count - 1]:
                continue
            sizes.at[k] += sizes.at[k] < count
            at = k * count + sizes.at[k] - 1
            while at > k * count and x.at[i] < least.at[at - 1]:
                least.at[at], rows.at[at] = least.at[at - 1], rows.at[at - 1]
                at -= 1
            least.at[at], rows.at[at] = x.at[i], i
    for k in range(n_owners):
        for at in range(k * count, k * count + sizes.at[k]):
            marks.at[rows.at[at]] = True
    return where(marks).array

"""Find the maxima and minima along a line, except slight ones, and gaps that may hide more."""

from fiestas._methods.hybrid import settings

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, new_indices, row
)
from fiestas._kernels._random cimport Source, source_of, uniform
from fiestas._kernels._selection cimport rank


def turning_points(sequence, double rise):
    """The rows of the maxima, and by turns with them those of the minima between.

    Each maximum stands more than `rise` above the minima beside it. An end may be a maximum.
    """
    cdef Doubles values = doubles(sequence)
    cdef Indices out = new_indices(values.size)
    cdef Py_ssize_t i, best = 0, count = 0
    cdef double sign = 1
    for i in range(1, values.size):
        if sign * values.at[i] > sign * values.at[best]:
            best = i
        elif sign * values.at[i] < sign * values.at[best] - rise:
            out.at[count], best, sign = best, i, -sign
            count += 1
    if values.size and sign > 0:
        out.at[count] = best
        count += 1
    return out.array[:count]


def stratified(Py_ssize_t count, rng):
    """A random place in each of so many equal parts of the unit interval."""
    cdef Source* source = source_of(rng)
    cdef Doubles at = empty(count)
    cdef Py_ssize_t i
    for i in range(count):
        at.at[i] = (i + uniform(source)) / count
    return at.array


def on_axis(centre, Py_ssize_t axis, places):
    """The centre, moved along an axis to each of the places."""
    cdef Doubles u = doubles(centre), at = doubles(places), out = empty(at.size, u.size)
    cdef Py_ssize_t i, d
    expect(0 <= axis < u.size)
    for i in range(at.size):
        for d in range(u.size):
            row(out, i)[d] = u.at[d]
        row(out, i)[axis] = at.at[i]
    return out.array


def merged(places, values, new_places, new_values):
    """Rising places and their values, with new ones put among them."""
    cdef Doubles old = doubles(places), old_f = doubles(values)
    cdef Doubles new = doubles(new_places), new_f = doubles(new_values), negated = empty(new.size)
    cdef Doubles at = empty(old.size + new.size), log_f = empty(at.size)
    cdef Indices order = new_indices(new.size)
    cdef Py_ssize_t k, i = 0, j = 0
    cdef bint rising = True
    expect(old.size == old_f.size and new.size == new_f.size)
    for k in range(new.size):
        order.at[k], negated.at[k] = k, -new.at[k]
        rising = rising and (not k or new.at[k - 1] <= new.at[k])
    if not rising:
        rank(negated.at, order.at, new.size, new.size)
    for k in range(at.size):
        if j == new.size or (i < old.size and old.at[i] <= new.at[order.at[j]]):
            at.at[k], log_f.at[k], i = old.at[i], old_f.at[i], i + 1
        else:
            at.at[k], log_f.at[k], j = new.at[order.at[j]], new_f.at[order.at[j]], j + 1
    return at.array, log_f.array


def halving(places, turning_rows, bint everywhere, rng):
    """A place near the middle of each gap in a short run between turns, or of every gap."""
    cdef Doubles at = doubles(places), new = empty(at.size)
    cdef Indices turns = indices_below(turning_rows, at.size)
    cdef Source* source = source_of(rng)
    cdef Py_ssize_t i, count = 0, passed = 0, resolved = settings.RESOLVED_RUN
    cdef double gap, finest = 1 / settings.LONGEST
    cdef bint is_short
    for i in range(at.size - 1):
        while passed < turns.size and turns.at[passed] <= i:
            passed += 1
        is_short = 0 < passed < turns.size and turns.at[passed] - turns.at[passed - 1] < resolved
        gap = at.at[i + 1] - at.at[i]
        if (everywhere or is_short) and gap > finest:
            new.at[count] = at.at[i] + gap * (1 + 2 * uniform(source)) / 4
            count += 1
    return new.array[:count]

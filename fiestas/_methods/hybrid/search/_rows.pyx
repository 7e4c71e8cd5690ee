"""Choose rows of a table by their values. Unless they are ranked, they come in rising order."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, expect, flags, indices, indices_below, new_flags,
    new_indices,
)
from fiestas._kernels._selection cimport rank


cdef Indices _own(rows, Py_ssize_t n):
    """A copy of the rows, which are all n if None."""
    cdef Indices given = None if rows is None else indices_below(rows, n)
    cdef Indices out = new_indices(n if given is None else given.size)
    cdef Py_ssize_t i
    if given is not None:
        memcpy(out.at, given.at, given.size * sizeof(Py_ssize_t))
        return out
    for i in range(n):
        out.at[i] = i
    return out


cdef inline object _first(Indices rows, Py_ssize_t count):
    return rows.array if count >= rows.size else rows.array[:count]


cdef object _beyond(values, double limit, double sign, among):
    cdef Doubles x = doubles(values)
    cdef Indices rows = _own(among, x.size)
    cdef Py_ssize_t i, at, count = 0
    for i in range(rows.size):
        at = rows.at[count] = rows.at[i]
        count += sign * x.at[at] > sign * limit
    return _first(rows, count)


def over(values, double limit, among=None):
    """The rows where the value is above the limit."""
    return _beyond(values, limit, 1, among)


def under(values, double limit, among=None):
    """The rows where the value is below the limit."""
    return _beyond(values, limit, -1, among)


def unmarked(mask, among=None):
    """The rows where the mask is false."""
    cdef Flags marks = flags(mask)
    cdef Indices rows = _own(among, marks.size)
    cdef Py_ssize_t i, at, count = 0
    for i in range(rows.size):
        at = rows.at[count] = rows.at[i]
        count += not marks.at[at]
    return _first(rows, count)


def others(rows, Py_ssize_t n):
    """Those of n that are not among the `rows`."""
    cdef Indices given = indices_below(rows, n)
    cdef Flags marks = new_flags(n)
    cdef Py_ssize_t i
    for i in range(given.size):
        marks.at[given.at[i]] = True
    return unmarked(marks.array)


def subset(table, rows):
    """Rising rows of a table. If they are all, it is the same one, with all that it has cached."""
    return table if len(rows) == len(table) else table[rows]


def nonzero(table):
    """The points where f is not zero."""
    return subset(table, _beyond(table.log_f, -INFINITY, 1, None))


def highest(values, size_t count, among=None):
    """The `count` rows of the highest values, ranked."""
    cdef Doubles x = doubles(values)
    cdef Indices rows = _own(among, x.size)
    count = min(count, <size_t>rows.size)
    rank(x.at, rows.at, rows.size, count)
    return _first(rows, count)


def lowest(values, size_t count, among=None):
    """The `count` rows of the lowest values, ranked."""
    cdef Doubles x = doubles(values), negated = empty(x.size)
    cdef Py_ssize_t i
    for i in range(x.size):
        negated.at[i] = -x.at[i]
    return highest(negated.array, count, among)


def in_turn(rankings, Py_ssize_t n):
    """The first of each ranking of n rows, then the second of each, and so on, without repeats."""
    cdef list lists = [indices_below(each, n) for each in rankings]
    cdef Indices ranking
    cdef Py_ssize_t place, count = 0, longest = 0
    for ranking in lists:
        longest = max(longest, ranking.size)
    cdef Indices merged = new_indices(longest * len(lists))
    cdef Flags seen = new_flags(n)
    for place in range(longest):
        for ranking in lists:
            if place < ranking.size and not seen.at[ranking.at[place]]:
                merged.at[count], seen.at[ranking.at[place]] = ranking.at[place], True
                count += 1
    return _first(merged, count)


cdef inline Py_ssize_t* _slot(Indices table, int bits, const double* keys, double key) noexcept:
    """In a hash table that holds rows of the keys, plus one: that of `key`, or an empty one."""
    cdef uint64_t code = 0
    key += 0.0  # the two zeros are equal
    memcpy(&code, &key, sizeof(double))
    code = (code ^ code >> 32) * 0x9E3779B97F4A7C15ULL >> (64 - bits)
    while table.at[code] and keys[table.at[code] - 1] != key:
        code = (code + 1) & <uint64_t>(table.size - 1)
    return table.at + code


cdef Py_ssize_t _count(Doubles values, double key) noexcept:
    cdef Py_ssize_t i, count = 0
    for i in range(values.size):
        count += values.at[i] == key
    return count


def occur(values, among, Py_ssize_t least=1):
    """Which of the values are equal to at least so many of those `among`."""
    cdef Doubles x = doubles(values), y = doubles(among)
    cdef Flags found = new_flags(x.size)
    if not x.size or not y.size:
        return found.array
    if x.size == 1:
        found.at[0] = _count(y, x.at[0]) >= least
        return found.array
    cdef Doubles keys = x if x.size < y.size else y
    cdef Py_ssize_t i, at
    cdef int bits = 6
    while (<Py_ssize_t>1 << bits) < 4 * keys.size:
        bits += 1
    cdef Indices table = new_indices(<Py_ssize_t>1 << bits), counts = new_indices(keys.size + 1)
    for i in range(keys.size):
        if keys.at[i] == keys.at[i]:
            _slot(table, bits, keys.at, keys.at[i])[0] = i + 1
    for i in range(y.size):
        at = _slot(table, bits, keys.at, y.at[i])[0]
        if at:
            counts.at[at] += 1
    for i in range(x.size):
        found.at[i] = counts.at[_slot(table, bits, keys.at, x.at[i])[0]] >= least
    return found.array


def filled(Py_ssize_t n, bint value):
    """A mask of n equal values."""
    cdef Flags mask = new_flags(n)
    cdef Py_ssize_t i
    for i in range(n if value else 0):
        mask.at[i] = True
    return mask.array


def sorted_out(rows, parted, odd, Py_ssize_t most):
    """The first `most` rows that are parted or odd; and those with all that are neither."""
    cdef Indices tested = indices(rows), odds = indices(odd)
    cdef Indices chosen = new_indices(tested.size), closed = new_indices(tested.size)
    cdef Flags marks = flags(parted)
    cdef Py_ssize_t i, j, n_chosen = 0, n_closed = 0
    cdef bint is_start
    expect(marks.size == tested.size)
    for i in range(tested.size):
        is_start = marks.at[i]
        for j in range(odds.size):
            is_start = is_start or odds.at[j] == tested.at[i]
        chosen.at[n_chosen] = closed.at[n_closed] = tested.at[i]
        n_closed += not is_start or n_chosen < most
        n_chosen += is_start and n_chosen < most
    return _first(chosen, n_chosen), _first(closed, n_closed)

"""The largest few of many values, without sorting them all; _selection.pxd lists the ways."""

from libc.stdint cimport uint64_t


cdef inline Py_ssize_t _to_front(
    double* x, Py_ssize_t start, Py_ssize_t stop, double pivot, bint with_equal
) noexcept nogil:
    """Move the values above the pivot to the start of a range, and say where they end."""
    cdef Py_ssize_t i, end = start
    cdef double value
    for i in range(start, stop):
        value = x[i]
        x[i] = x[end]
        x[end] = value
        end += not value < pivot if with_equal else value > pivot
    return end


cdef double select(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t start = 0, stop = n, end, size
    cdef uint64_t lot = 1
    cdef double pivot
    while stop - start > 1:
        lot, size = lot * 6364136223846793005ULL + 1, stop - start  # no order is a slow one
        pivot = x[start + <Py_ssize_t>((lot >> 33) % <uint64_t>size)]
        end = _to_front(x, start, stop, pivot, False)
        if end > k:
            stop = end
        elif end > start:
            start = end
        else:  # nothing is above the pivot, and many may be equal to it
            start = _to_front(x, start, stop, pivot, True)
            if start > k:
                break
    return x[k]


cdef inline bint _outranks(const double* values, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return (values[i] > values[j]) | ((values[i] == values[j]) & (i < j))


cdef inline void _sink(
    const double* values, Py_ssize_t* heap, Py_ssize_t size, Py_ssize_t at
) noexcept nogil:
    """In a heap that has the lowest rank at its root."""
    cdef Py_ssize_t item = heap[at], child = 2 * at + 1
    while child < size:
        if child + 1 < size:
            child += _outranks(values, heap[child], heap[child + 1])
        if not _outranks(values, item, heap[child]):
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = item


cdef void rank(
    const double* values, Py_ssize_t* rows, Py_ssize_t n, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    count = min(count, n)
    for i in range(count // 2 - 1, -1, -1):
        _sink(values, rows, count, i)
    for i in range(count, n if count > 0 else 0):
        if _outranks(values, rows[i], rows[0]):
            rows[0], rows[i] = rows[i], rows[0]
            _sink(values, rows, count, 0)
    for i in range(count - 1, 0, -1):
        rows[0], rows[i] = rows[i], rows[0]
        _sink(values, rows, i, 0)

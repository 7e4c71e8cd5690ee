"""What recent calls of the user's function have cost, and so how large the next may be."""

cimport cython
from libc.math cimport INFINITY

cdef double MAX_GROWTH = 32  # from call to call, as a few cheap points say little about the others


@cython.final
cdef class Pace:
    """Aims at calls of `aim` seconds, or up to `most` for a function with a cost for each call."""

    cdef double aim, most, shortest
    cdef readonly double seconds, points  # each call counts half as much as the next

    def __init__(self, double aim, double most):
        self.aim, self.most, self.shortest = aim, most, INFINITY

    def learn(self, Py_ssize_t n, double seconds):
        """Take note of a call on `n` points."""
        self.seconds, self.points = self.seconds / 2 + seconds, self.points / 2 + n
        self.shortest = min(self.shortest, seconds)

    def longest(self, double time_left, Py_ssize_t limit):
        """The most points that a call should have, which may be none if time is short."""
        cdef double seconds = min(max(self.aim, 2 * self.shortest), self.most, time_left)
        cdef double size = min(seconds / (self.seconds + 1e-9), MAX_GROWTH) * self.points
        return <Py_ssize_t>min(size, <double>limit) if size > 0 else 0

"""Points in the unit cube, and in the probit space where the cube's faces are at infinity."""

cimport cython
from libc.math cimport M_PI, fabs, floor, log

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, empty_like, expect, indices, new_flags, row, taken
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport normal_quantiles

cdef enum:
    RUN = 16  # points that are screened together

cdef double _MARGIN = 2.0**-50  # nearer to 1 than this, doubles are too coarse to integrate on
cdef double _CORNER = 2.0**-14  # nearer to a face than this, a point is checked for ties
MARGIN, CORNER, LOG_ROOT_2PI = _MARGIN, _CORNER, 0.5 * log(2 * M_PI)


cdef inline bint _is_inside(const double* u, Py_ssize_t ndim) noexcept nogil:
    cdef Py_ssize_t d, e
    cdef bint central = True
    for d in range(ndim):
        central &= fabs(u[d] - 0.5) <= 0.5 - _CORNER
    if central:
        return True
    for d in range(ndim):
        if not _MARGIN <= u[d] <= 1 - _MARGIN:
            return False
    for d in range(ndim):
        for e in range(d):
            if fabs(u[d] - u[e]) <= _MARGIN:
                return False
    return True


cdef cloned _count_outlying(const double* u, Py_ssize_t size, double* out) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    cdef double reach = 0.5 - _CORNER
    for i in range(size):
        count += 0 if fabs(u[i] - 0.5) <= reach else 1
    out[0] = count


cdef Py_ssize_t _first_outside(Doubles x) noexcept nogil:
    """Its row, or the number of rows. Most runs of rows are central."""
    cdef Py_ssize_t i, stop, start = 0
    cdef double outlying = 0
    while start < x.rows:
        stop = min(start + RUN, x.rows)
        _count_outlying(row(x, start), (stop - start) * x.width, &outlying)
        for i in range(start, stop if outlying else start):
            if not _is_inside(row(x, i), x.width):
                return i
        start = stop
    return x.rows


def inside(u):
    """Which of the (n, D) points may be evaluated.

    In a corner, rounding can make two coordinates equal, where many integrands have a pole.
    """
    cdef Doubles x = doubles(u)
    cdef Flags out = new_flags(x.rows)
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.rows):
            out.at[i] = _is_inside(row(x, i), x.width)
    return out.array


def all_inside(u):
    cdef Doubles x = doubles(u)
    cdef Py_ssize_t i
    with nogil:
        i = _first_outside(x)
    return i == x.rows


cdef inline double _clipped(double u) noexcept nogil:
    u = _MARGIN if u < _MARGIN else u
    return 1 - _MARGIN if u > 1 - _MARGIN else u


def clipped(u):
    cdef Doubles x = doubles(u), out = empty_like(x)
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.size):
            out.at[i] = _clipped(x.at[i])
    return out.array


def folded(u):
    """Bring (n, D) points back into the cube: by turns through the opposite face, and the same.

    An axis may be an angle, and then a peak that one face cuts goes on at the other.
    """
    cdef Doubles x = doubles(u), out = empty_like(x)
    cdef Py_ssize_t i, d
    cdef double at, period
    with nogil:
        for i in range(x.rows):
            period = 1 + i % 2
            for d in range(x.width):
                at = row(x, i)[d]
                if not 0 <= at < 1:
                    at -= period * floor(at / period)
                row(out, i)[d] = _clipped(min(at, 2 - at))
    return out.array


@cython.auto_pickle(False)
cdef class Points:
    """(n, D) points `u`, and what proposals have worked out about them, so that none does it twice.

    Their probits `z` may be given, if they are known.
    """

    def __cinit__(self, u, z=None):
        self.cube, self.memo = doubles(u), {}
        if z is not None:
            self._probits = doubles(z)
            expect(self._probits.rows == self.cube.rows and self._probits.width == self.cube.width)

    def __len__(self):
        return self.cube.rows

    def __getitem__(self, key):
        cdef Indices rows = indices(key)
        z = None if self._probits is None else taken(self._probits.array, rows)
        return Points(taken(self.cube.array, rows), z)

    @property
    def u(self):
        return self.cube.array

    @property
    def z(self):
        return self.probits().array

    @property
    def log_jacobian(self):
        """ln |dz/du|."""
        return self.log_jacobians().array

    cdef Doubles probits(self):
        cdef Doubles z = self._probits
        if z is None:
            z = empty_like(self.cube)
            with nogil:
                normal_quantiles(self.cube.at, z.size, z.at)
            self._probits = z
        return z

    cdef Doubles log_jacobians(self):
        if self._log_jacobians is not None:
            return self._log_jacobians
        cdef Doubles z = self.probits(), out = empty(z.rows)
        cdef double squares, constant = z.width * log(2 * M_PI)
        cdef Py_ssize_t i, d
        with nogil:
            for i in range(z.rows):
                squares = constant
                for d in range(z.width):
                    squares += row(z, i)[d] * row(z, i)[d]
                out.at[i] = squares / 2
        self._log_jacobians = out
        return out

"""The map from the unit cube to the finite axes of a box."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isinf, nextafter

from fiestas._kernels._arrays cimport Doubles, doubles, empty, empty_like, expect, row
from fiestas._kernels._clones cimport cloned

cdef double ROUNDER = 2.0 ** 52  # added and taken away again, it rounds to a whole number
cdef Py_ssize_t TILE = 128  # coordinates, about


cdef cloned _stretch(
    const double* limits, Py_ssize_t tile, const double* u, Py_ssize_t size, double* x
) noexcept nogil:
    cdef const double* lower = limits
    cdef const double* upper = limits + tile
    cdef const double* least = limits + 2 * tile
    cdef const double* most = limits + 3 * tile
    cdef double far, face, rounder = ROUNDER
    cdef Py_ssize_t i
    while size > 0:
        for i in range(min(tile, size)):
            # Measured from the nearer face, a point keeps its distance to that face.
            far = (u[i] + rounder) - rounder
            face = (1 - far) * lower[i] + far * upper[i]
            x[i] = min(max(face + (u[i] - far) * (upper[i] - lower[i]), least[i]), most[i])
        if size <= tile:
            break
        u, x, size = u + tile, x + tile, size - tile


@cython.final
cdef class Stretch:
    """The map to the box from `lower` to `upper`, whose images are strictly inside.

    An axis with an infinite limit is `unbounded`, and is taken to reach from 0 to 1.
    """

    # The lower and upper faces, and the least and largest images. Each row is repeated for several
    # points, so that a flat loop compiles to vector code.
    cdef Doubles limits
    cdef Py_ssize_t ndim
    cdef readonly list unbounded
    cdef readonly double volume

    def __cinit__(self, lower, upper):
        cdef Doubles low = doubles(lower), high = doubles(upper)
        expect(0 < low.size == high.size)
        cdef Py_ssize_t d, i, ndim = low.size
        self.ndim, self.unbounded, self.volume = ndim, [], 1
        self.limits = empty(4, 4 * ndim * (1 + TILE // (4 * ndim)))
        cdef double start, end, least, most
        for d in range(ndim):
            start, end = low.at[d], high.at[d]
            least, most = nextafter(start, end), nextafter(end, start)
            if not least < end:
                raise ValueError(f"no number lies between the limits {lower} and {upper}")
            if not (isfinite(start) and isfinite(end)):
                start, end = 0, 1
                self.unbounded.append(d)
            if isinf(end - start):
                raise ValueError(f"the limits {lower} and {upper} are too far apart: use inf")
            self.volume *= end - start
            for i in range(self.limits.width // ndim):
                row(self.limits, 0)[i * ndim + d], row(self.limits, 1)[i * ndim + d] = start, end
                row(self.limits, 2)[i * ndim + d], row(self.limits, 3)[i * ndim + d] = least, most

    def from_cube(self, cube):
        """The images of (n, D) points."""
        cdef Doubles u = doubles(cube), x = empty_like(u)
        expect(u.width == self.ndim)
        with nogil:
            _stretch(self.limits.at, self.limits.width, u.at, u.size, x.at)
        return x.array

    def to_cube(self, points):
        """The inverse of `from_cube`."""
        cdef Doubles x = doubles(points), u = empty_like(x)
        expect(x.width == self.ndim)
        cdef Py_ssize_t i, d
        for i in range(x.rows):
            for d in range(self.ndim):
                row(u, i)[d] = (row(x, i)[d] - self.face(d, 0)) / self.width(d)
        return u.array

    def widths(self):
        cdef Doubles widths = empty(self.ndim)
        cdef Py_ssize_t d
        for d in range(self.ndim):
            widths.at[d] = self.width(d)
        return widths.array

    def origin(self):
        """The point of the closed cube whose image is nearest to zero."""
        cdef Doubles origin = empty(self.ndim)
        cdef double nearest
        cdef Py_ssize_t d
        for d in range(self.ndim):
            nearest = min(max(0.0, self.face(d, 0)), self.face(d, 1))
            origin.at[d] = (nearest - self.face(d, 0)) / self.width(d)
        return origin.array

    def resolution(self):
        """The spacing of doubles at each face, (D, 2), as a length in the cube."""
        cdef Doubles resolution = empty(self.ndim, 2)
        cdef double size
        cdef Py_ssize_t d, side
        for d in range(self.ndim):
            for side in range(2):
                size = fabs(self.face(d, side))
                row(resolution, d)[side] = (nextafter(size, INFINITY) - size) / self.width(d)
        return resolution.array

    cdef inline double face(self, Py_ssize_t d, Py_ssize_t side) noexcept:
        return row(self.limits, side)[d]

    cdef inline double width(self, Py_ssize_t d) noexcept:
        return self.face(d, 1) - self.face(d, 0)

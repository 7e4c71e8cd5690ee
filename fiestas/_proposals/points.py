"""Points in the unit cube, and in the probit space where the cube's faces are at infinity."""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals._faces import are_clear
from fiestas._record import cached

MARGIN = 2.0**-50  # nearer to 1 than this, doubles are too coarse to integrate on
CORNER = 2.0**-14  # nearer to a face than this, a point is checked for tied coordinates
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def inside(u: Array) -> Mask:
    """Which of the (n, D) points may be evaluated.

    In a corner, rounding can make two coordinates equal, where many integrands have a pole.
    """
    return are_clear(np.ascontiguousarray(u), MARGIN, CORNER)


def clipped(u: Array) -> Array:
    return np.minimum(np.maximum(u, MARGIN), 1 - MARGIN)


def folded(u: Array) -> Array:
    """Bring (n, D) points back into the cube: by turns through the opposite face, and the same.

    An axis may be an angle, and then a peak that one face cuts goes on at the other.
    """
    u = u % 2
    u[::2] %= 1
    return clipped(np.minimum(u, 2 - u))


class Points:
    """(n, D) points `u`, and what proposals have worked out about them, so that none does it twice.

    `some_z` holds the probit coordinates that are known already, and rows of NaN for the others.
    """

    def __init__(self, u: Array, some_z: Array | None = None) -> None:
        self.u, self.some_z = np.ascontiguousarray(u), some_z
        self.memo: dict[object, Array] = {}

    @classmethod
    def interleaved(cls, parts: Sequence["Points"], count: int) -> "Points":
        """Join the first replicate of every part, then the second, and so on for all `count`."""

        def joined(arrays: list[Array]) -> Array:
            ndim = arrays[0].shape[1]
            return np.hstack([each.reshape(count, -1) for each in arrays]).reshape(-1, ndim)

        u = joined([part.u for part in parts])
        if all(part.some_z is None for part in parts):
            return cls(u)
        known = [np.full_like(p.u, np.nan) if p.some_z is None else p.some_z for p in parts]
        return cls(u, joined(known))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Rows) -> "Points":
        some_z = None if self.some_z is None else self.some_z.take(rows, axis=0)
        return Points(self.u.take(rows, axis=0), some_z)

    @cached
    def z(self) -> Array:
        if self.some_z is None:
            return to_probit(self.u)
        rows = np.flatnonzero(np.isnan(self.some_z[:, 0]))
        self.some_z[rows] = to_probit(self.u[rows])
        return self.some_z

    @cached
    def log_jacobian(self) -> Array:
        """ln |dz/du|."""
        return 0.5 * np.einsum("nd,nd->n", self.z, self.z) + self.u.shape[1] * LOG_ROOT_2PI

"""A batch of points whose values arrive in pieces, and the thinned record of past batches."""

import numpy as np

from fiestas._evaluation.values import Values
from fiestas._kernels._arrays import concatenated, take
from fiestas._numbers import Array, Mask

MAX_RECORDED = 30_000


class Batch:
    """The points that a method asked for at once."""

    _filled: Mask  # kept only if the values come in pieces

    def __init__(self, cube: Array, points: Array, position: int) -> None:
        self.cube, self.points = cube, points
        self.position = position  # of the first point, among all those of the run
        self.values: Values | None = None
        self.missing = len(cube)

    def gaps(self) -> list[tuple[int, int]]:
        """The ranges of rows that have no values yet."""
        if self.missing == len(self.cube):
            return [(0, self.missing)]
        if not self.missing:
            return []
        edges = np.flatnonzero(np.diff(self._filled, prepend=True, append=True)).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))

    def fill(self, start: int, values: Values) -> None:
        """Take the values of rows from `start` on, which had none."""
        if len(values) == len(self.cube):
            self.values = values
        else:
            if self.values is None:
                self.values = np.zeros((len(self.cube), *values.shape[1:]), values.dtype)
                self._filled = np.zeros(len(self.cube), dtype=bool)
            elif values.dtype.kind == "c":
                self.values = self.values.astype(complex, copy=False)
            rows = slice(start, start + len(values))
            self.values[rows], self._filled[rows] = values, True
        self.missing -= len(values)


class Trail:
    """Every k-th evaluated point, with k growing so that their number is bounded."""

    def __init__(self, ndim: int) -> None:
        self._blocks = [np.empty((0, ndim))]
        self._kept = 0
        self._stride = 1
        self._n_fixed = 1  # blocks that a state has been given

    def add(self, points: Array, position: int) -> None:
        """Take the points of the next batch, which nothing may change afterwards."""
        if self._stride > 1:
            points = _every(self._stride, points, position)
        self._blocks.append(points)
        self._kept += len(points)
        while self._kept > MAX_RECORDED:
            self._thin()

    def points(self) -> Array:
        """The points kept."""
        return concatenated(self._blocks)

    def state(self) -> tuple[tuple[Array, ...], int]:
        """Its blocks and its stride. The new blocks are joined, and the old stay the same arrays."""
        if new := self._blocks[self._n_fixed :]:
            self._blocks[self._n_fixed :] = [concatenated(new)]
        self._n_fixed = len(self._blocks)
        return tuple(self._blocks), self._stride

    def restore(self, state: tuple[tuple[Array, ...], int]) -> None:
        """The inverse of `state`."""
        self._blocks, self._stride = list(state[0]), state[1]
        self._kept, self._n_fixed = sum(map(len, self._blocks)), len(self._blocks)

    def _thin(self) -> None:
        # Not by halves: every other point of a Sobol sequence lies in one half of the cube.
        kept = _every(3, self.points(), 0)
        self._blocks, self._kept, self._stride = [kept], len(kept), 3 * self._stride
        self._n_fixed = 1


def _every(stride: int, points: Array, position: int) -> Array:
    """The points whose positions are multiples of `stride`, given that of the first."""
    return take(points, np.arange(-position % stride, len(points), stride))

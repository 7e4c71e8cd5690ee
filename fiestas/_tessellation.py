"""The Python face of the kernels: checked arguments, and rows in the caller's order."""

import operator
from functools import cached_property

import numpy as np

from fiestas._kernels import _cells, passes
from fiestas._kernels._cloud import Cloud
from fiestas._kernels.passes import Density
from fiestas._kernels.threads import resolve_threads
from fiestas._numbers import Array, ArrayLike, NDArray
from fiestas._tree import Tree

MAX_POINTS = 2**31 - 1


class Tessellation:
    """The FiEstAS tessellation: a box divided into one cell for each point.

    Parameters
    ----------
    points : array_like, shape (n, D)
        At least one point; shape (n,) means D = 1. Points that coincide share a cell.
    a, b : array_like, shape (D,), or float, optional
        The lower and upper corner of the box. The default is the points' own range, widened
        on any axis where that is empty.
    threads : int, optional
        The default takes the cores allowed to the process, at most ``OMP_NUM_THREADS``.
        Results do not depend on it.

    Examples
    --------
    >>> Tessellation([[0.25, 0.5], [0.5, 0.5]], 0, 1).volumes
    array([0.375, 0.625])
    """

    def __init__(
        self,
        points: ArrayLike,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        threads = resolve_threads(threads)
        x = _real("points", points)
        if x.ndim == 1:
            x = x[:, None]
        if x.ndim != 2 or x.size == 0 or len(x) > MAX_POINTS:
            raise ValueError(
                f"points must have shape (n, D), with 1 <= n < 2**31 and D >= 1, not {x.shape}"
            )
        cloud = Cloud(_box(x, a, b, threads))
        cloud.extend(x, threads)
        self._tree = Tree(cloud, threads)

    def __len__(self) -> int:
        return len(self._tree.order)

    def __repr__(self) -> str:
        return f"<Tessellation of {len(self)} points in {self._tree.ndim} dimensions>"

    @property
    def lower(self) -> Array:
        """The lower corner of each point's cell, shape (n, D)."""
        return self._boxes[:, : self._tree.ndim]

    @property
    def upper(self) -> Array:
        """The upper corner of each point's cell, shape (n, D)."""
        return self._boxes[:, self._tree.ndim :]

    @cached_property
    def volumes(self) -> Array:
        """The volume of each point's cell, shape (n,). A shared cell is given in full to each."""
        return _frozen(passes.by_point(self._tree, self._cell_volumes))

    def locate(self, x: ArrayLike) -> NDArray[np.intp]:
        """The index of the point whose cell holds each of `x`, or -1 outside the box.

        `x` has shape (..., D). A face between two cells belongs to the upper one, and a shared
        cell answers with the first of its points.
        """
        cells = self._locate(x)
        return np.where(cells < 0, -1, self._first_points[cells])[()]

    def density(self, x: ArrayLike) -> Array:
        """The points' probability density at `x`, of shape (..., D).

        This is the share of the points that lie in the cell, over its volume, and 0 outside
        the box. It integrates to 1.
        """
        cells = self._locate(x)
        starts = self._tree.starts
        count = 1 if starts is None else starts[cells + 1] - starts[cells]
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(cells < 0, 0.0, count / len(self) / self._cell_volumes[cells])[()]

    def neighbors(self, i: int) -> NDArray[np.intp]:
        """The points whose closed cells touch that of point `i`, itself included, ascending."""
        order, starts = self._tree.order, self._tree.starts
        if not -len(self) <= operator.index(i) < len(self):
            raise IndexError(f"there is no point {i} among {len(self)}")
        cells = _cells.touching(self._tree, self._cell_of_point[int(i)])
        if starts is None:
            return np.sort(order[cells])
        found = np.concatenate([order[starts[cell] : starts[cell + 1]] for cell in cells])
        return np.sort(found)

    def neighbor_mean(self, values: ArrayLike) -> Array:
        """For each point, the mean of `values`, of shape (n,), over its `neighbors`."""
        sums = passes.by_cell(self._tree, self._one_each("values", values), np.add)
        return passes.by_point(self._tree, passes.neighbor_mean(self._tree, sums))

    def neighbor_max(self, values: ArrayLike) -> Array:
        """For each point, the largest of `values`, of shape (n,), among its `neighbors`."""
        values = self._one_each("values", values)
        if np.isnan(values).any():
            raise ValueError("values must not hold NaN")
        return passes.by_point(self._tree, passes.neighbor_max(self._tree, values))

    def _locate(self, x: ArrayLike) -> NDArray[np.intp]:
        x, ndim = _real("x", x), self._tree.ndim
        if ndim == 1 and x.ndim < 2:
            x = x[..., None]
        if x.shape[-1:] != (ndim,):
            raise ValueError(f"x must have shape (..., {ndim}), not {x.shape}")
        if np.isnan(x).any():
            raise ValueError("x must not hold NaN")
        return passes.locate(self._tree, x.reshape(-1, ndim)).reshape(x.shape[:-1])

    def _one_each(self, name: str, values: ArrayLike) -> Array:
        values = _real(name, values)
        if values.shape != (len(self),):
            raise ValueError(f"{name} must have shape ({len(self)},), not {values.shape}")
        return values

    @cached_property
    def _cell_volumes(self) -> Array:
        return passes.volumes(self._tree)

    @cached_property
    def _boxes(self) -> Array:
        return _frozen(passes.by_point(self._tree, passes.boxes(self._tree)))

    @cached_property
    def _cell_of_point(self) -> NDArray[np.intp]:
        return passes.by_point(self._tree, np.arange(self._tree.n_cells))

    @cached_property
    def _first_points(self) -> NDArray[np.intp]:
        order, starts = self._tree.order, self._tree.starts
        return order if starts is None else np.minimum.reduceat(order, starts[:-1])


class CellSampler(Density):
    """A `Density` from a weight for each point. A shared cell takes the largest of its points'."""

    def __init__(self, tessellation: Tessellation, weights: ArrayLike) -> None:
        tree, weights = tessellation._tree, tessellation._one_each("weights", weights)
        super().__init__(tree, passes.by_cell(tree, weights, np.maximum))

    def density(self, x: Array) -> Array:
        """g at the points `x`, of shape (m, D); 0 outside the box."""
        cells = passes.locate(self.tree, x)
        g = self.g[cells]
        g[cells < 0] = 0
        return g


def _real(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(float, copy=False)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _box(x: Array, a: ArrayLike | None, b: ArrayLike | None, threads: int) -> Array:
    """The lower corner, then the upper. The cloud checks that they hold the points."""
    ndim = x.shape[1]
    defaults = a is None or b is None
    box = passes.extent(x, threads) if defaults else np.empty((2, ndim))
    if defaults and not np.isfinite(box).all():
        raise ValueError("points must be finite")
    for side, (name, given) in enumerate((("a", a), ("b", b))):
        if given is not None:
            corner = _real(name, given)
            if corner.shape not in ((), (1,), (ndim,)):
                raise ValueError(f"{name} must be a number or {ndim} of them, not {corner.shape}")
            box[side] = corner
    if defaults:
        margin = np.where(box[0] == box[1], np.maximum(0.5, 1e-15 * abs(box[0])), 0)
        box[0] -= margin if a is None else 0
        box[1] += margin if b is None else 0
    return box.ravel()

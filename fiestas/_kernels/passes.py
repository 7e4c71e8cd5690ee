"""Whole passes over a tree's cells, cut into tasks for its threads. Arguments are not checked."""

from typing import Any

import numpy as np

from fiestas import _sample, _tree
from fiestas._kernels import _cells, _neighbors
from fiestas._kernels.threads import run_ranges
from fiestas._numbers import Array, NDArray
from fiestas._tree import Tree

# The work in one task: enough to repay a thread, and little enough for Ctrl-C.
CELLS_PER_TASK = 2**16
QUERIES_PER_TASK = 2**12
VISITS_PER_TASK = 2**15  # to a node; larger trees take up to 32 times as many


def extent(points: Array, threads: int) -> Array:
    """The smallest box that holds the points, NaN aside, as a lower corner and an upper."""
    parts = []

    def work(start: int, stop: int) -> None:
        parts.append(_tree.extent(points[start:stop]))

    run_ranges(work, (), len(points), CELLS_PER_TASK, threads)
    return np.array([np.min(parts, axis=0)[0], np.max(parts, axis=0)[1]]) + 0.0  # never -0.0


def by_cell(tree: Tree, values: Array, combine: np.ufunc) -> Array:
    """Turn a value for each point into one for each cell, in tree order."""
    values, ordered = np.ascontiguousarray(values), np.empty(len(values))

    def work(start: int, stop: int) -> None:
        values.take(tree.order[start:stop], out=ordered[start:stop], mode="clip")  # unbuffered

    run_ranges(work, (), len(values), CELLS_PER_TASK, tree.threads)
    return ordered if tree.starts is None else combine.reduceat(ordered, tree.starts[:-1])


def by_point(tree: Tree, rows: NDArray[Any]) -> NDArray[Any]:
    """Turn a row for each cell into one for each point, in the order given."""
    if tree.starts is not None:
        rows = rows.repeat(np.diff(tree.starts), axis=0)
    result = np.empty_like(rows)

    def work(start: int, stop: int) -> None:
        result[tree.order[start:stop]] = rows[start:stop]

    run_ranges(work, (), len(rows), CELLS_PER_TASK, tree.threads)
    return result


def volumes(tree: Tree) -> Array:
    """The volume of each cell."""
    return _measure(tree, np.empty(tree.n_cells))


def boxes(tree: Tree) -> Array:
    """The lower corner of each cell, and beside it the upper."""
    return _measure(tree, np.empty((tree.n_cells, 2 * tree.ndim)))


def locate(tree: Tree, x: Array) -> NDArray[np.intp]:
    """The cell of each row of `x`, or -1 outside the domain."""
    cells = np.empty(len(x), np.intp)
    args = (tree, np.ascontiguousarray(x), cells)
    run_ranges(_cells.locate, args, len(x), QUERIES_PER_TASK, tree.threads)
    return cells


def neighbor_mean(tree: Tree, sums: Array) -> Array:
    """For each cell, the mean over the points of touching cells, given each cell's own sum."""
    means = _reduce(tree, sums, None)
    if tree.starts is not None:
        means /= _reduce(tree, np.diff(tree.starts).astype(float), None)
    return means


def neighbor_max(tree: Tree, values: Array) -> Array:
    """For each cell, the largest of `values` among the points of touching cells."""
    highest = by_cell(tree, values, np.maximum)
    return _reduce(tree, highest, _neighbors.highest_cells(tree, highest))


class Density:
    """The density g that is proportional to each cell's weight, or uniform if all are zero.

    It takes over the array of weights.
    """

    def __init__(self, tree: Tree, weights: Array) -> None:
        self.tree, self.g, self._cumulative = tree, weights, volumes(tree)
        _sample.accumulate(self.g, self._cumulative)

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Points (m, D) strictly inside the domain, and g at each, from (m, D + 1) in [0, 1).

        Column 0 picks the cell, monotonically in tree order, and the others place the point.
        """
        tree, m = self.tree, len(uniforms)
        if uniforms.shape != (m, tree.ndim + 1):
            raise ValueError(f"uniforms must have shape (m, {tree.ndim + 1}), not {uniforms.shape}")
        points, g = np.empty((m, tree.ndim)), np.empty(m)
        args = (tree, self.g, self._cumulative, np.ascontiguousarray(uniforms), points, g)
        run_ranges(_sample.draw, args, m, QUERIES_PER_TASK, tree.threads)
        return points, g


def _measure(tree: Tree, out: Array) -> Array:
    run_ranges(_cells.measure, (tree, out), len(out), CELLS_PER_TASK, tree.threads)
    return out


def _cells_per_search(tree: Tree) -> int:
    n = tree.n_cells
    if n <= 1024:
        return n
    # A cell's share of the search grows with the dimension, until its block meets the whole tree.
    visits = min(1.6 ** min(tree.ndim, 64), 3 + n / 64)
    return max(64, int(VISITS_PER_TASK / visits), min(n // 256, int(2**20 / visits)))


def _reduce(tree: Tree, values: Array, tops: NDArray[np.int32] | None) -> Array:
    out = np.empty(tree.n_cells)
    size = _cells_per_search(tree)
    run_ranges(_neighbors.reduce_neighbors, (tree, values, tops, out), len(out), size, tree.threads)
    return out

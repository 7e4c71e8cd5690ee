"""Hands a method the stored values of the points that it asks for again."""

import numpy as np

from fiestas._driver.checkpoint.stored import Checkpoint, Index
from fiestas._evaluation.batch import Batch
from fiestas._evaluation.values import Values
from fiestas._numbers import Array, Mask
from fiestas._problem.base import Problem

# In the cube. Another processor or library rounds otherwise, and an ascent magnifies that.
SAME_POINT = 1e-7

Pieces = list[tuple[int, Values]]  # each with its first row in the batch


class Replay:
    """The evaluations of the last leg that were stored after a given piece."""

    def __init__(self, checkpoint: Checkpoint, problem: Problem, after: int) -> None:
        self._journal, self._problem = checkpoint.journal, problem
        ids, legs = checkpoint.index[:, :2].T
        self._index = checkpoint.index[(legs == checkpoint.leg) & (ids > after)]
        self._from, counts = self._index[:, 2:].T
        self._to = self._from + counts
        self.extent = int(self._to.max(initial=0))  # the position after the last
        self.n_unused = int(counts.sum())
        self.strayed_at: int | None = None  # where the method first asked for other points

    def is_ahead(self, position: int) -> bool:
        """Whether stored values may still serve a run that has come this far."""
        return self.strayed_at is None and position < self.extent

    def beyond(self) -> Index:
        """The pieces from where the method strayed."""
        return self._index[self._to > (self.extent if self.strayed_at is None else self.strayed_at)]

    def pieces(self, batch: Batch) -> Pieces:
        """The stored values for a batch.

        A point that differs by rounding counts as the same, but only as long as every point does:
        then it is the same draw, and not another that a narrow peak has brought near.
        """
        if batch.position >= self.extent:
            return []
        pieces, is_whole = self._matched(batch, exact=True)
        if not is_whole and self.strayed_at is None:
            near, is_whole = self._matched(batch, exact=False)
            pieces, self.strayed_at = (near, None) if is_whole else (pieces, batch.position)
        self.n_unused -= sum(len(values) for _, values in pieces)
        return pieces

    def _matched(self, batch: Batch, exact: bool) -> tuple[Pieces, bool]:
        """Also whether each row that has stored points in its place is among them."""
        start, stop = batch.position, batch.position + len(batch.cube)
        asked = self._problem.to_stored(batch.cube, batch.points)
        covered, found = np.zeros((2, len(asked)), dtype=bool)
        pieces = []
        ids = self._index[(self._from < stop) & (self._to > start), 0]
        for piece in map(self._journal.read, ids):
            first, last = max(start, piece.position), min(stop, piece.position + len(piece.points))
            rows = slice(first - start, last - start)
            own = slice(first - piece.position, last - piece.position)
            same = (piece.points[own] == asked[rows]).all(axis=1)
            if not (exact or same.all()):
                same |= self._are_near(piece.points[own], asked[rows])
            same &= ~found[rows]
            covered[rows] = True
            found[rows] |= same
            edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).tolist()
            for i, j in zip(edges[::2], edges[1::2], strict=True):
                pieces.append((rows.start + i, piece.values[own][i:j]))
        return pieces, not (covered & ~found).any()

    def _are_near(self, stored: Array, asked: Array) -> Mask:
        old, new = (self._problem.from_stored(each)[0] for each in (stored, asked))
        return np.asarray((np.abs(old - new) <= SAME_POINT).all(axis=1))

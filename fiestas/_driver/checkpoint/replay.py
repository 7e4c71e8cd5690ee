"""Resuming from a journal of evaluations: replay, restart, and the refusal of other problems.

A leg is one start of the method. Only the last is replayed; those before it are known points.
"""

from typing import Any

import numpy as np

from fiestas._driver.checkpoint.journal import Journal
from fiestas._evaluation.batch import Batch
from fiestas._evaluation.values import Values
from fiestas._methods.protocol import MAX_BATCH_VALUES
from fiestas._numbers import EDGE, Array
from fiestas._problem.base import Problem

MAX_KNOWN = 200_000
LABELS = {
    "kind": "kind of problem",
    "ndim": "number of dimensions",
    "a": "bounds (limit a)",
    "b": "bounds (limit b)",
    "names": "parameter names or their order",
}


class Checkpoint:
    """A journal that has been found to belong to this problem."""

    def __init__(self, path: str, problem: Problem, seed: list[int]) -> None:
        self._problem = problem
        description = problem.describe()
        self.journal = Journal(path, description, seed)
        try:
            if difference := _difference(self.journal.problem, description):
                raise self.journal.error(f"{difference}. Use another path, or delete the file")
            self._read_index()
        except BaseException:
            self.journal.close()
            raise

    @property
    def seed(self) -> list[int]:
        """The random state that the user's `rng` gave."""
        return self.journal.seeds[-1]

    @property
    def stream(self) -> list[int]:
        """The method's seed. Each leg has its own, to be independent of its known points."""
        return [*self.seed, self._leg] if self._leg else self.seed

    def new_leg(self, seed: list[int]) -> None:
        """Turn all that is stored into known points."""
        self.journal.add_leg(seed)
        self._read_index()

    def replay(self, batch: Batch, max_evals: int) -> list[tuple[int, Values]] | None:
        """The stored values for a batch, each with its first row; None to start a new leg.

        If other points are stored in the batch's place, the leg may branch: it goes on, and what
        was stored beyond lies unused. That is best late in a leg, as when a larger budget no
        longer cuts the last step short. Early on, more is saved by starting afresh with all
        evaluations as known points.
        """
        start, stop = batch.position, batch.position + len(batch.cube)
        if start >= self._extent:
            return []
        asked = self._problem.to_stored(batch.cube, batch.points)
        covered, found = np.zeros((2, len(asked)), dtype=bool)
        pieces = []
        for piece in map(self.journal.read, self._ids[(self._from < stop) & (self._to > start)]):
            first, last = max(start, piece.position), min(stop, piece.position + len(piece.points))
            rows = slice(first - start, last - start)
            own = slice(first - piece.position, last - piece.position)
            same = (piece.points[own] == asked[rows]).all(axis=1) & ~found[rows]
            covered[rows] = True
            found[rows] |= same
            edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).tolist()
            for i, j in zip(edges[::2], edges[1::2], strict=True):
                pieces.append((rows.start + i, piece.values[own][i:j]))
        early = 2 * stop < min(self._extent, max_evals) or (start == 0 and not pieces)
        return None if early and (covered & ~found).any() else pieces

    def known(self) -> tuple[Array, Values] | None:
        """A bounded selection from the earlier legs, as points of the cube and their values.

        Those that the present frame does not reach are left out.
        """
        if self._problem.on_trial or not (self._index[:, 1] < self._leg).any():
            return None
        size = min(MAX_KNOWN, MAX_BATCH_VALUES // int(np.prod(self._problem.shapes.row or 1)))
        stored, values = self.select(size // 2, size // 2, legs=self._leg)
        cube, points = self._problem.from_stored(stored)
        reached = ((cube > EDGE) & (cube < 1 - EDGE)).all(axis=1)
        self._problem.check(points[reached], values[reached])
        return (cube[reached], values[reached]) if reached.any() else None

    def select(self, n_even: int, n_top: int, legs: int | None = None) -> tuple[Array, Values]:
        """`n_even` evenly spaced evaluations and the `n_top` largest others, or all if fewer.

        Only the first `legs` legs count, if that is given.
        """
        index = self._index if legs is None else self._index[self._index[:, 1] < legs]
        even = np.linspace(0, index[:, 3].sum() - 1, n_even).astype(int)
        size, seen, held = n_even + n_top, 0, 0
        blocks: list[tuple[Array, Values, Array]] = []
        for piece in map(self.journal.read, index[:, 0]):
            rank = self._magnitude(piece.values)
            rank[even[slice(*even.searchsorted([seen, seen + len(rank)]))] - seen] = np.inf
            blocks.append((piece.points, piece.values, rank))
            seen, held = seen + len(rank), held + len(rank)
            if held > max(2 * size, 100):
                blocks, held = [_highest(blocks, size)], size
        return _highest(blocks, size)[:2]

    @property
    def is_empty(self) -> bool:
        """Whether there was nothing to resume from."""
        return not len(self._index)

    def _read_index(self) -> None:
        self._leg = len(self.journal.seeds) - 1
        self._index = self.journal.index()
        self._ids, _, self._from, counts = self._index[self._index[:, 1] == self._leg].T
        self._to = self._from + counts
        self._extent = int(self._to.max(initial=0))
        if len(self._index):
            self._problem.shapes.row = self.journal.read(self._index[0, 0]).values.shape[1:]

    def _magnitude(self, values: Values) -> Array:
        flat = (values if self._problem.log else np.abs(values)).reshape(len(values), -1)
        return np.nan_to_num(flat.max(axis=1), nan=-np.inf)


def _highest(blocks: list[tuple[Array, Values, Array]], size: int) -> tuple[Array, Values, Array]:
    points, values, rank = (np.concatenate(column) for column in zip(*blocks, strict=True))
    rows = np.argsort(-rank, kind="stable")[:size]
    return points[rows], values[rows], rank[rows]


def _difference(stored: dict[str, Any], given: dict[str, Any]) -> str:
    """How two descriptions of a problem differ, or nothing."""
    for key, label in LABELS.items():
        if stored.get(key) != given.get(key):
            return f"it differs in the {label}: it has {stored.get(key)}, not {given.get(key)}"
    if "prior" in given:
        # Another machine or release of SciPy may round the quantiles differently.
        old, new = np.array(stored["prior"]), np.array(given["prior"])
        same = np.isclose(old, new, rtol=1e-14, atol=1e-9 * np.ptp(old, axis=0)).all(axis=0)
        if not same.all():
            names = ", ".join(np.array(given["names"])[~same])
            return f"it differs in the prior of {names} (other bounds, shape or order)"
    return ""

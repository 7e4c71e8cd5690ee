"""The checkpoint file: evaluations, which are only ever added, and documents.

docs/checkpoints.md describes the format.
"""

import json
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fiestas._driver.checkpoint import CheckpointError, documents
from fiestas._driver.checkpoint.contents import FORMAT, Contents
from fiestas._driver.checkpoint.database import Database
from fiestas._driver.checkpoint.documents import Arrays, Document
from fiestas._evaluation.values import Values
from fiestas._numbers import Array

DTYPES = {"f": "<f8", "c": "<c16"}
# Every piece goes at once to SQLite's write-ahead log, where it survives a kill. To survive a
# power cut it must wait for the disk, which is done this seldom and for this share of the time.
SYNC_SECONDS = 1.0
SYNC_SHARE = 0.02
LARGE_BYTES = 2**15  # this much is written by a thread, while the run goes on


class Piece(NamedTuple):
    """Evaluations that follow one another in a leg, from `position` on."""

    leg: int
    position: int
    points: Array
    values: Values


class Journal:
    """An open checkpoint, locked and verified from end to end. `claim` it before adding to it."""

    def __init__(self, path: str, problem: dict[str, Any] | None, seed: list[int]) -> None:
        """Open the file. If it is new or empty, begin it with `problem` and `seed`.

        Without a problem it is opened only to be read.
        """
        self._sync_due = perf_counter() + SYNC_SECONDS
        self._writer = ThreadPoolExecutor(1, "fiestas-journal")
        self._writing: Future[None] | None = None
        self._turn = threading.Lock()
        self._is_torn = False  # whether a write was cut short, so that `_contents` may be wrong
        self._file = Database(path, only_to_read=problem is None)
        self.path, self.is_read_only = path, self._file.is_read_only
        try:
            with self._file.explained():
                if self._file.size:
                    self._contents = Contents.verified(self._file)
                else:
                    self._create(problem, seed)
        except BaseException:
            self._file.close()
            raise
        self.problem = self._contents.problem  # as the file has it
        self.version = self._contents.format  # as it was opened

    @property
    def seeds(self) -> list[list[int]]:
        """The seed of each leg."""
        return self._contents.seeds

    @property
    def n_pieces(self) -> int:
        """How many it has, which is the id of the last."""
        self.settle()
        return self._contents.history[1]

    def claim(self) -> None:
        """Prepare to write, if the file allows it. Until now it has not been changed."""
        if not self.is_read_only:
            self._file.begin_writing()

    def require_writable(self) -> None:
        """Refuse to go on if new evaluations could not be kept."""
        if self.is_read_only:
            raise self.error(
                "it is read-only, or its directory is, and this call needs evaluations that it "
                "lacks. Go on with a copy, or read a finished run's result with fiestas.load"
            )

    def error(self, cause: str) -> CheckpointError:
        """An error that names the path and the cause."""
        return self._file.error(cause)

    def index(self) -> NDArray[np.int64]:
        """The id, leg, position and count of every piece, as rows of integers."""
        rows = self._select("SELECT id, leg, position, count FROM pieces")
        return np.array(rows, dtype=np.int64).reshape(-1, 4)

    def read(self, piece: int) -> Piece:
        """The piece with this id."""
        rows = self._select("SELECT * FROM pieces WHERE id = ?", int(piece))
        try:
            [(_, leg, position, count, shape, dtype, points, values, _)] = rows
            values = np.frombuffer(values, "<c16" if dtype == "<c16" else "<f8")
            points = np.frombuffer(points, "<f8").reshape(count, self.problem["ndim"])
            return Piece(leg, position, points, values.reshape(count, *json.loads(shape)))
        except (TypeError, ValueError) as error:
            raise self.error(f"it is damaged ({error})") from None

    def add_leg(self, seed: list[int]) -> None:
        """Record that the method has been started afresh."""
        self._submit(0, lambda: self._contents.add_leg(self._file.db, seed))

    def append(self, position: int, points: Array, values: Values) -> None:
        """Add a piece to the last leg."""
        dtype = DTYPES[values.dtype.kind]
        blobs = points.astype("<f8", copy=False), values.astype(dtype, copy=False)
        head = position, len(points), str(list(values.shape[1:])), dtype
        columns = (*head, blobs[0].tobytes(), blobs[1].tobytes())
        size = points.nbytes + values.nbytes
        self._submit(size, lambda: self._contents.add_piece(self._file.db, *columns))

    def save(self, name: str, text: str, arrays: Arrays) -> None:
        """Replace a document. `arrays` are all that it refers to, and must never change.

        A number that the document already has means the same array, which is not written again.
        """
        if self.is_read_only:
            return
        arrays, old = dict(arrays), self._listed(name)
        new = arrays.keys() - (old.entries.keys() if old else set())
        size = sum(arrays[number].nbytes for number in new)
        self._submit(size, lambda: self._replace(name, text, arrays))

    def document(self, name: str) -> tuple[str, Arrays] | None:
        """The text and the arrays of a document, if there is one."""
        if (document := self._listed(name)) is None:
            return None
        with self._file.explained():
            return document.body, documents.read(self._file.db, document)

    def is_current(self, name: str) -> bool:
        """Whether there is such a document, with no leg or evaluation added since it was saved."""
        document = self._listed(name)
        return document is not None and document.history == self._contents.history

    def discard(self, name: str) -> None:
        """Remove a document, if there is one."""
        if not self.is_read_only and self._listed(name) is not None:
            self._submit(0, lambda: self._remove(name))

    def settle(self) -> None:
        """Wait for any write under way, and raise its error. The files can then be copied."""
        if self._writing is not None:
            error, self._writing = self._writing.exception(), None
            if error is not None:
                raise error

    def close(self) -> None:
        """Put everything on disk, and release the lock."""
        if self._file.is_inherited:  # without the writer's thread, which it would wait for
            return
        try:
            self.settle()
        finally:
            self._writer.shutdown()
            self._file.close()

    def _create(self, problem: dict[str, Any] | None, seed: list[int]) -> None:
        if problem is None or self.is_read_only:
            raise self.error("it is empty" if problem is None else "it is empty, and read-only")
        self._contents = Contents()
        self._contents.problem = problem
        self._file.begin_creating()
        with self._file.transaction():
            self._contents.upgrade(self._file.db)
            self._contents.add_leg(self._file.db, seed)

    def _select(self, query: str, *parameters: int) -> list[Any]:
        self.settle()
        with self._file.explained():
            return self._file.db.execute(query, parameters).fetchall()

    def _listed(self, name: str) -> Document | None:
        self.settle()
        return self._contents.documents.get(name)

    def _submit(self, size: int, write: Callable[[], None]) -> None:
        self.require_writable()
        self.settle()
        if size < LARGE_BYTES:
            self._perform(write)
        else:
            self._writing = self._writer.submit(self._perform, write)

    def _perform(self, write: Callable[[], None]) -> None:
        file = self._file
        with self._turn, file.explained():
            if self._is_torn:  # by Ctrl-C, after which an Integrator may be told again
                file.db.rollback()
                self._contents = Contents.verified(file)
            self._is_torn = True
            if self._contents.format < FORMAT:
                with file.transaction():
                    self._contents.upgrade(file.db)
            write()
            self._is_torn = False
            if (start := perf_counter()) >= self._sync_due:
                file.db.execute("PRAGMA wal_checkpoint").fetchall()
                self._sync_due = start + max(SYNC_SECONDS, (perf_counter() - start) / SYNC_SHARE)

    def _replace(self, name: str, text: str, arrays: Arrays) -> None:
        held, new = self._contents.documents, Document(text, {}, self._contents.history)
        with self._file.transaction():
            documents.write(self._file.db, name, held.get(name), new, arrays)
        held[name] = new

    def _remove(self, name: str) -> None:
        held = self._contents.documents
        if name in held:
            with self._file.transaction():
                documents.delete(self._file.db, name, list(held[name].entries.values()))
            del held[name]

"""The checkpoint file: evaluations, which are only ever added, and documents. See docs/long-runs.md."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fiestas._driver.checkpoint import CheckpointError, documents
from fiestas._driver.checkpoint.documents import Arrays, Document, checksum
from fiestas._evaluation.values import Values
from fiestas._numbers import Array

APPLICATION_ID = int.from_bytes(b"FiEs")
FORMAT = 2
SCHEMA = (
    "CREATE TABLE legs (leg INTEGER PRIMARY KEY, problem TEXT, seed TEXT, crc INTEGER)",
    (
        "CREATE TABLE pieces (id INTEGER PRIMARY KEY, leg INTEGER, position INTEGER, count INTEGER,"
        " shape TEXT, dtype TEXT, points BLOB, vals BLOB, crc INTEGER)"
    ),
)
SCHEMAS = {1: SCHEMA, 2: SCHEMA + documents.SCHEMA}
DTYPES = {"f": "<f8", "c": "<c16"}
# Every piece goes at once to SQLite's write-ahead log, where it survives a kill. To survive a
# power cut it must wait for the disk, which is done this seldom and for this share of the time.
SYNC_SECONDS = 1.0
SYNC_SHARE = 0.02
LARGE_BYTES = 2**15  # a piece this large is written by a thread, while the run goes on
CAUSES = {
    "SQLITE_BUSY": "it is locked, in use by another run",
    "SQLITE_NOTADB": "it is not a fiestas checkpoint, or its header is damaged",
    "SQLITE_CORRUPT": "it is truncated or damaged",
    "SQLITE_ERROR": "it is damaged",
    "SQLITE_FULL": "the disk is full",
    "SQLITE_IOERR_WRITE": "writing failed; the disk may be full, or a quota or size limit reached",
    "SQLITE_CANTOPEN": "it cannot be opened; does its directory exist, and allow writing?",
}


class Piece(NamedTuple):
    """Evaluations that follow one another in a leg, from `position` on."""

    leg: int
    position: int
    points: Array
    values: Values


class Journal:
    """An open checkpoint, verified from end to end. `claim` it before adding to it."""

    def __init__(self, path: str, problem: dict[str, Any], seed: list[int]) -> None:
        """Open the file. If it is new or empty, begin it with `problem` and `seed`."""
        self.path, self._file = path, Path(os.path.realpath(path))
        self.problem = problem  # as the file has it
        self.seeds: list[list[int]] = []  # of each leg
        self.version = self._format = FORMAT  # as it was opened, and as it is now
        self.is_read_only = False
        self._documents: dict[str, Document] = {}
        self._history = 0, 0  # the number of pieces, and a checksum of their checksums
        self._sync_due = perf_counter() + SYNC_SECONDS
        self._writer = ThreadPoolExecutor(1, "fiestas-journal")
        self._writing: Future[None] | None = None
        if self._file.exists() and not self._file.is_file():
            raise self.error("it is not a regular file")
        size = self._file.stat().st_size if self._file.exists() else 0
        if 0 < size < 512:  # SQLite might take it for an empty file
            raise self.error("it is truncated, or not a fiestas checkpoint")
        # A writer would merge the log that a killed run left, even in a file that is refused.
        self._has_log = self._only_reading = size > 0 and os.path.exists(f"{self._file}-wal")
        self._db = self._connect()
        try:
            with self._explained(), self._db:  # commits, or rolls back after an error
                if not size:  # until `claim` there is nothing that a power cut could lose
                    self._db.execute("PRAGMA synchronous = OFF")
                self._db.execute("BEGIN" if self._only_reading else "BEGIN EXCLUSIVE")
                if self._file.stat().st_size:
                    self._verify()
                else:
                    self._create(seed)
        except BaseException:
            self._db.close()
            raise

    def claim(self) -> None:
        """Prepare to write, and keep other runs out until the file is closed."""
        with self._explained():
            if self._only_reading:
                self._db.close()
                self._only_reading = False
                self._db = self._connect()
                self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
                Path(f"{self._file}-shm").unlink(missing_ok=True)  # only readers use it
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")

    def require_writable(self) -> None:
        """Refuse to go on if new evaluations could not be kept."""
        if self.is_read_only:
            raise self.error("it is read-only, and this call needs evaluations that it lacks")

    def error(self, cause: str) -> CheckpointError:
        """An error that names the path and the cause."""
        return CheckpointError(f"cannot use the checkpoint {self.path}: {cause}")

    def index(self) -> NDArray[np.int64]:
        """The id, leg, position and count of every piece, as rows of integers."""
        self._settle()
        with self._explained():
            rows = self._db.execute("SELECT id, leg, position, count FROM pieces").fetchall()
        return np.array(rows, dtype=np.int64).reshape(-1, 4)

    def read(self, piece: int) -> Piece:
        """The piece with this id."""
        self._settle()
        with self._explained():
            row = self._db.execute("SELECT * FROM pieces WHERE id = ?", (int(piece),)).fetchone()
        return self._decode(row)

    def add_leg(self, seed: list[int]) -> None:
        """Record that the method has been started afresh."""
        self._settle()
        fields = len(self.seeds), json.dumps(self.problem), json.dumps(seed)
        with self._explained():
            self._migrate()
            self._db.execute("INSERT INTO legs VALUES (?,?,?,?)", (*fields, checksum(fields)))
        self.seeds.append(seed)

    def append(self, position: int, points: Array, values: Values) -> None:
        """Add a piece to the last leg."""
        dtype = DTYPES[values.dtype.kind]
        blobs = points.astype("<f8", copy=False), values.astype(dtype, copy=False)
        head = len(self.seeds) - 1, position, len(points), str(list(values.shape[1:])), dtype
        fields = (*head, blobs[0].tobytes(), blobs[1].tobytes())
        self._settle()
        self._submit(points.nbytes + values.nbytes, self._write_piece, fields)

    def save(self, name: str, text: str, arrays: Arrays) -> None:
        """Replace a document. `arrays` are all that it refers to, and must never change.

        A number that the document already has means the same array, which is not written again.
        """
        if not self.is_read_only:
            self._settle()
            kept = self._documents[name].entries if name in self._documents else {}
            size = sum(array.nbytes for number, array in arrays.items() if number not in kept)
            self._submit(size, self._write_document, name, text, dict(arrays))

    def document(self, name: str) -> tuple[str, Arrays] | None:
        """The text and the arrays of a document, if there is one."""
        self._settle()
        if (document := self._documents.get(name)) is None:
            return None
        with self._explained():
            return document.body, documents.read(self._db, document)

    def discard(self, name: str) -> None:
        """Remove a document, if there is one."""
        self._settle()
        if name in self._documents and not self.is_read_only:
            with self._explained(), self._db:
                self._db.execute("BEGIN")
                documents.delete(self._db, name, list(self._documents[name].entries.values()))
            del self._documents[name]

    def close(self) -> None:
        """Put everything on disk, and release the lock."""
        try:
            self._settle()
        finally:
            self._writer.shutdown()
            self._db.close()

    def _submit(self, size: int, write: Callable[..., None], *args: Any) -> None:
        def job() -> None:
            with self._explained():
                self._migrate()
                write(*args)
                if (start := perf_counter()) >= self._sync_due:
                    self._db.execute("PRAGMA wal_checkpoint").fetchall()
                    pause = max(SYNC_SECONDS, (perf_counter() - start) / SYNC_SHARE)
                    self._sync_due = start + pause

        if size < LARGE_BYTES:
            job()
        else:
            self._writing = self._writer.submit(job)

    def _write_piece(self, fields: tuple[Any, ...]) -> None:
        crc = checksum(fields)
        self._db.execute("INSERT INTO pieces VALUES (NULL,?,?,?,?,?,?,?,?)", (*fields, crc))
        self._count(crc)

    def _count(self, crc: int) -> None:
        self._history = self._history[0] + 1, checksum((self._history[1], crc))

    def _write_document(self, name: str, text: str, arrays: Arrays) -> None:
        new = Document(text, {}, (len(self.seeds), *self._history))
        with self._db:
            self._db.execute("BEGIN")
            documents.write(self._db, name, self._documents.get(name), new, arrays)
        self._documents[name] = new

    def _migrate(self) -> None:
        if self._format < FORMAT:
            with self._db:
                self._db.execute("BEGIN")
                for statement in documents.SCHEMA:
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
            self._format = FORMAT

    def _settle(self) -> None:
        """Wait for the write under way, if any, and raise its error."""
        if self._writing is not None:
            try:
                self._writing.result()
            finally:
                self._writing = None

    def _connect(self) -> sqlite3.Connection:
        uri = f"{self._file.as_uri()}?mode={'ro' if self._only_reading else 'rwc'}"
        with self._explained():
            db = sqlite3.connect(
                uri, uri=True, timeout=0.5, isolation_level=None, check_same_thread=False
            )
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("PRAGMA secure_delete = OFF")
            db.execute("PRAGMA page_size = 16384")  # of a new file
            if not self._only_reading:  # the lock is then kept, and no shared memory is needed
                db.execute("PRAGMA main.locking_mode = EXCLUSIVE")
                return db
        try:
            db.execute("PRAGMA user_version").fetchall()
        except sqlite3.OperationalError:  # a reader needs shared memory, which NFS may lack
            db.close()
            self._only_reading = False
            return self._connect()
        except sqlite3.DatabaseError:
            pass  # the file is damaged, as the verification will say
        return db

    def _create(self, seed: list[int]) -> None:
        self._db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {FORMAT}")
        for statement in SCHEMAS[FORMAT]:
            self._db.execute(statement)
        self.add_leg(seed)

    def _verify(self) -> None:
        def pragma(name: str) -> Any:
            return self._db.execute(f"PRAGMA {name}").fetchone()[0]

        if pragma("application_id") != APPLICATION_ID:
            raise self.error("it is not a fiestas checkpoint")
        if (version := pragma("user_version")) > FORMAT:
            raise self.error(
                f"its format is version {version}, newer than the version {FORMAT} that this "
                "release reads; upgrade fiestas"
            )
        damaged = self.error(CAUSES["SQLITE_CORRUPT"])
        size = pragma("page_count") * pragma("page_size")
        whole = self._has_log or self._file.stat().st_size >= size
        schema = tuple(sql for (sql,) in self._db.execute("SELECT sql FROM sqlite_master"))
        if not whole or schema != SCHEMAS.get(version) or pragma("quick_check") != "ok":
            raise damaged
        for leg, problem, seed, crc in self._db.execute("SELECT * FROM legs"):
            if leg != len(self.seeds) or crc != checksum((leg, problem, seed)):
                raise damaged
            self.problem = json.loads(problem)
            self.seeds.append(json.loads(seed))
        if not self.seeds:
            raise damaged
        self.version = self._format = version
        self._documents = documents.listed(self._db) if version > 1 else {}
        # A document needs the very evaluations that there were when it was saved.
        awaited = {document.history[1:] for document in self._documents.values()} - {(0, 0)}
        for row in self._db.execute("SELECT * FROM pieces"):
            self._count(row[-1])
            if row[-1] != checksum(row[1:-1]) or row[0] != self._history[0]:
                raise damaged
            if row[1] >= len(self.seeds):
                raise damaged
            awaited.discard(self._history)
        if awaited or any(d.history[0] > len(self.seeds) for d in self._documents.values()):
            raise damaged
        for document in self._documents.values():
            documents.read(self._db, document)

    def _decode(self, row: tuple[Any, ...]) -> Piece:
        _, leg, position, count, shape, dtype, points, values, _ = row
        try:
            values = np.frombuffer(values, "<c16" if dtype == "<c16" else "<f8")
            points = np.frombuffer(points, "<f8").reshape(count, self.problem["ndim"])
            return Piece(leg, position, points, values.reshape(count, *json.loads(shape)))
        except (TypeError, ValueError) as error:
            raise self.error(f"it is damaged ({error})") from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            cause = CAUSES.get(getattr(error, "sqlite_errorname", "SQLITE_ERROR"))
            raise self.error(f"{cause} ({error})" if cause else str(error)) from None

"""Opening an SQLite file under a lock, without changing it, and saying why that fails."""

import ctypes
import errno
import os
import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from fiestas._driver.checkpoint import CheckpointError, warn
from fiestas._driver.checkpoint.lock import Lock

NO_LOCKS = "win32-none" if os.name == "nt" else "unix-none"  # SQLite leaves them to `Lock`
BINARY = getattr(os, "O_BINARY", 0)  # or Windows would cut a final Ctrl-Z from the file
NOT_WRITABLE = errno.EACCES, errno.EPERM, errno.EROFS
LOG_PAGES = 8192  # 128 MB. A full log is merged, which waits for the disk
DAMAGED = "it is truncated or damaged"
CANNOT_OPEN = "it cannot be opened; does its directory exist, and allow writing?"
CAUSES = {
    "SQLITE_NOTADB": "it is not a fiestas checkpoint, or its header is damaged",
    "SQLITE_CORRUPT": DAMAGED,
    "SQLITE_ERROR": DAMAGED,
    "SQLITE_FULL": "the disk is full",
    "SQLITE_IOERR_WRITE": "writing failed; the disk may be full, or a quota or size limit reached",
    "SQLITE_CANTOPEN": CANNOT_OPEN,
}


class Database:
    """A locked file with a connection, `db`, that only reads until `begin_writing`."""

    db: sqlite3.Connection

    def __init__(self, path: str, only_to_read: bool) -> None:
        """Open the file. Unless it is `only_to_read`, make an empty one if there is none."""
        self.path, self.is_read_only = path, only_to_read
        self._open = ExitStack()
        self._owner = os.getpid()
        self.close = weakref.finalize(self, _close, self._open, self._owner)
        try:
            with self.explained():
                self._file = Path(os.path.realpath(path))
                self._lock = Lock(self._descriptor(), exclusive=not self.is_read_only)
                self._open.callback(self._lock.release)
                self._begin_reading()
        except BaseException:
            self.close()
            raise

    @property
    def is_inherited(self) -> bool:
        """Whether this process is a fork of the one that opened the file."""
        return os.getpid() != self._owner

    @property
    def size(self) -> int:
        """The bytes in the file itself."""
        return self._file.stat().st_size

    @property
    def has_log(self) -> bool:
        """Whether the newest pages are in a write-ahead log, as after a kill."""
        return self._has("-wal")

    def begin_creating(self) -> None:
        """Connect so as to give an empty file its tables."""
        self._connect("mode=rw")
        self.db.execute("PRAGMA page_size = 16384")
        self.db.execute("PRAGMA synchronous = OFF")  # a power cut could lose nothing yet

    def begin_writing(self) -> None:
        """Connect so as to add to the file, through its log."""
        if self._lock.failure:
            warn(
                f"the file system of the checkpoint {self.path} has no locks "
                f"({self._lock.failure}). Take care that no other run uses the file at the same "
                "time, which would ruin it"
            )
        with self.explained():
            self._connect("mode=rw")
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute("PRAGMA synchronous = NORMAL")
            self.db.execute(f"PRAGMA wal_autocheckpoint = {LOG_PAGES}")
            self.db.execute("PRAGMA secure_delete = OFF")
            self._beside("-shm").unlink(missing_ok=True)  # another program's, and out of date

    def error(self, cause: str) -> CheckpointError:
        """An error that names the path and the cause."""
        return CheckpointError(f"cannot use the checkpoint {self.path}: {cause}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all the changes within, or none."""
        with self.db:
            self.db.execute("BEGIN")
            yield

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the errors of SQLite and of the system into a `CheckpointError`."""
        try:
            yield
        except CheckpointError:
            raise
        except (sqlite3.Error, UnicodeDecodeError) as error:
            cause = CAUSES.get(getattr(error, "sqlite_errorname", "SQLITE_ERROR"))
            raise self.error(f"{cause} ({error})" if cause else str(error)) from None
        except BlockingIOError:
            raise self.error("it is locked, in use by another run") from None
        except OSError as error:
            raise self.error(f"it cannot be opened ({error.strerror})") from None

    def _descriptor(self) -> int:
        if not self._file.exists():
            if self.is_read_only:
                raise self.error("there is no such file")
            try:
                return os.open(self._file, os.O_RDWR | os.O_CREAT | BINARY, 0o644)
            except OSError as error:
                raise self.error(f"{CANNOT_OPEN} ({error.strerror})") from None
        if not self._file.is_file():
            raise self.error("it is not a regular file")
        needed = self._file.parent, self._beside("-wal")
        if not self.is_read_only and all(map(_allows_writing, needed)):
            try:
                return os.open(self._file, os.O_RDWR | BINARY)
            except OSError as error:
                if error.errno not in NOT_WRITABLE:
                    raise
        self.is_read_only = True
        return os.open(self._file, os.O_RDONLY | BINARY)

    def _begin_reading(self) -> None:
        if self._has("-journal") and not self.is_read_only:  # killed as it was being created
            self._connect("mode=rw")
            self.db.execute("PRAGMA user_version").fetchall()  # undoes what was half done
        if 0 < self.size < 512:  # SQLite might take it for an empty file
            raise self.error("it is truncated, or not a fiestas checkpoint")
        # A writer would merge the log into a file that may yet be refused, and a plain reader
        # would make a log if there is none. This one only removes a log with nothing readable.
        self._connect("mode=ro" if self.size and self.has_log else "mode=ro&immutable=1")

    def _connect(self, mode: str) -> None:
        if hasattr(self, "db"):
            self.db.close()
        uri = f"{self._file.as_uri()}?vfs={NO_LOCKS}&{mode}"
        if self._file.drive.startswith("\\\\"):  # SQLite wants a Windows server in the path
            uri = uri.replace("file://", "file:////", 1)
        self.db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        self._open.enter_context(closing(self.db))
        self.db.execute("PRAGMA main.locking_mode = EXCLUSIVE")  # so no shared memory is needed
        self.db.execute("PRAGMA trusted_schema = OFF")
        self.db.execute("PRAGMA cell_size_check = ON")

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self._file}{suffix}")

    def _has(self, suffix: str) -> bool:
        return self._beside(suffix).exists() and self._beside(suffix).stat().st_size > 0


def _close(resources: ExitStack, owner: int) -> None:
    if os.getpid() == owner:
        resources.close()
    else:  # in a fork, even the connection's destructor would delete the log of the parent's run
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(resources))


def _allows_writing(path: Path) -> bool:
    effective = os.access in os.supports_effective_ids
    return not path.exists() or os.access(path, os.W_OK, effective_ids=effective)

"""A lock on a file, which lasts until it is released or its process dies.

SQLite's own locks are POSIX record locks, which a process loses as soon as it closes any
descriptor of the file, as by copying it. These belong to one descriptor. They cover the bytes that
SQLite would lock, so other programs that use SQLite keep out as well.
"""

import errno
import os
import struct
import sys
import time
from contextlib import suppress

START, LENGTH = 2**30, 512  # SQLite stores nothing here, so a mandatory lock is in no one's way
PATIENCE = 0.5  # seconds: the other may be a reader, or a killed run on its way out
BUSY = errno.EAGAIN, errno.EACCES

_held: set["Lock"] = set()


class Lock:
    """Takes over a descriptor, and locks its file. Raises `BlockingIOError` if another has it."""

    def __init__(self, descriptor: int, exclusive: bool) -> None:
        self._descriptor, self._exclusive = descriptor, exclusive
        self.failure: str | None = None  # why the file system gave no lock
        _held.add(self)
        try:
            self._acquire()
        except BaseException:
            self._forget()
            raise

    def release(self) -> None:
        """Let others in."""
        if self in _held:
            with suppress(OSError):  # closing alone would leave it to a child that C has forked
                _unlock(self._descriptor)
            self._forget()

    def _acquire(self) -> None:
        for other in _held.copy() - {self}:  # this much can be seen on any file system
            is_rival = self._exclusive or other._exclusive
            if is_rival and other._is_on(self._descriptor):
                raise BlockingIOError
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return _lock(self._descriptor, self._exclusive)
            except OSError as error:
                if error.errno not in BUSY:
                    self.failure = error.strerror
                    return
            if time.monotonic() > deadline:
                raise BlockingIOError
            time.sleep(PATIENCE / 20)

    def _is_on(self, descriptor: int) -> bool:
        try:
            mine, other = os.fstat(self._descriptor), os.fstat(descriptor)
        except OSError:  # another thread has just released it
            return False
        return mine.st_ino != 0 and os.path.samestat(mine, other)  # some drives number no files

    def _forget(self) -> None:
        _held.discard(self)
        os.close(self._descriptor)


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, exclusive: bool) -> None:
        os.lseek(descriptor, START, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, LENGTH)  # there is no shared kind

    def _unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, LENGTH)

else:
    import fcntl

    def _lock(descriptor: int, exclusive: bool) -> None:
        whole = (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB
        try:
            _lock_range(descriptor, fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK)
        except OSError as error:
            if error.errno in BUSY:
                raise
            fcntl.flock(descriptor, whole)
            if error.errno != errno.EINVAL:  # without record locks, flock may bind one host only
                raise

    def _unlock(descriptor: int) -> None:
        with suppress(OSError):
            _lock_range(descriptor, fcntl.F_UNLCK)
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _lock_range(descriptor: int, kind: int) -> None:
        """Linux's lock of an open file description. On macOS and BSD, flock does the same."""
        if sys.platform != "linux":
            raise OSError(errno.EINVAL, "not on this system")
        request = struct.pack("hhqqi0q", kind, os.SEEK_SET, START, LENGTH, 0)
        # A Python that was built for an old C library lacks the name.
        fcntl.fcntl(descriptor, getattr(fcntl, "F_OFD_SETLK", 37), request)

    def _leave_to_parent() -> None:
        """A forked worker shares the descriptors, and would keep the locks of a killed run."""
        for lock in _held.copy():
            lock._forget()

    os.register_at_fork(after_in_child=_leave_to_parent)

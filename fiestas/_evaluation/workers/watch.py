"""Notices the death of a worker of a `multiprocessing` pool, which the pool does not report."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from fiestas._evaluation.call import Outcome
from fiestas._evaluation.workers.remote import Message, serve


class Watch:
    """Any exit of a worker is a loss, unless the pool retires its workers (`maxtasksperchild`).

    Those leave with the code 0, as after Fortran's STOP. To tell the two apart, each keeps a file
    named by its pid for as long as it is in a call.
    """

    def __init__(self, pool: Any) -> None:
        self._pool = pool
        self._processes: set[Any] = set()
        self._folder: Path | None = None
        self.serve: Callable[[Message], Outcome | None] = serve  # what the workers are to run
        if getattr(pool, "_maxtasksperchild", None):
            self._folder = Path(tempfile.mkdtemp(prefix="fiestas-"))
            self.serve = partial(_serve_signed_in, self._folder)

    def notice(self) -> None:
        """Take note of the present workers, before the pool can forget them."""
        self._processes.update(self._pool._pool)
        if self._folder is not None:
            self._processes = {process for process in self._processes if process.exitcode != 0}

    def loss(self) -> str:
        """How a worker was lost, or nothing."""
        self.notice()
        for process in self._processes:
            if (code := process.exitcode) or (code == 0 and self._folder is None):
                return f"exit code {code}"
        files = [] if self._folder is None else list(self._folder.glob("*"))
        pids = {str(process.pid) for process in list(self._pool._pool)}
        if len(pids) < self._pool._processes:  # a new worker may be in a call, and not yet listed
            return ""
        gone = [file.name for file in files if file.name not in pids and file.exists()]
        return f"process {gone[0]} ended in a call" if gone else ""

    def close(self) -> None:
        """Remove the files."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)


def _serve_signed_in(folder: Path, message: Message) -> Outcome | None:
    file = folder / str(os.getpid())
    with suppress(OSError):  # the run may be over
        file.touch()
    try:
        return serve(message)
    finally:
        file.unlink(missing_ok=True)

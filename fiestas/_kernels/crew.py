"""Threads that share a stack of tasks, and end with it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Arguments = tuple[Any, ...]
Work = Callable[..., list[Arguments] | None]


class Crew:
    """The calling thread and its helpers, sharing a stack of tasks.

    An executor's futures would cost as much as the shortest of these tasks.
    """

    def __init__(self, work: Work, tasks: list[Arguments]) -> None:
        self.work, self.pending = work, tasks[::-1]
        self.unfinished = len(tasks)
        self.error: BaseException | None = None
        self.changed = threading.Condition()

    def run(self, threads: int) -> None:
        helpers = []
        try:
            with suppress(RuntimeError):  # the system has no more threads; fewer will do
                for _ in range(threads - 1):
                    helper = threading.Thread(target=self.help, name="fiestas", daemon=True)
                    helper.start()
                    helpers.append(helper)
            self.serve()
        finally:
            self.dismiss()
            for helper in helpers:
                helper.join()
        if self.error is not None:
            raise self.error

    def help(self) -> None:
        try:
            self.serve()
        except BaseException as error:  # noqa: BLE001 - `run` raises it in the calling thread
            self.error = error
            self.dismiss()

    def serve(self) -> None:
        while True:
            with self.changed:
                while self.unfinished > 0 and not self.pending:
                    self.changed.wait()
                if self.unfinished == 0:
                    return
                task = self.pending.pop()
            more = self.work(*task) or []
            with self.changed:
                if self.unfinished > 0:
                    self.pending += more
                    self.unfinished += len(more) - 1
                    self.changed.notify_all()

    def dismiss(self) -> None:
        with self.changed:
            self.unfinished = 0
            self.changed.notify_all()

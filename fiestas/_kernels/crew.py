"""Threads that share a queue of tasks, and end with it."""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Job = Callable[[], Any]

PATIENCE = 0.02  # seconds that a helper stays once all is done: a new one would cost a task's time


class Task:
    """A job, and then its outcome."""

    outcome: Any

    def __init__(self, job: Job) -> None:
        self.job: Job | None = job


class Crew:
    """The calling thread and its helpers. The caller works too, whenever it needs an outcome.

    An executor's futures would cost as much as the shortest of these tasks.
    """

    def __init__(self, threads: int) -> None:
        self.threads, self.unfinished = threads, 0
        self.pending: deque[Task] = deque()
        self.helpers: list[threading.Thread] = []
        self.error: BaseException | None = None
        self.lock = threading.RLock()
        # Two, so that the end of a task does not wake every idle helper.
        self.submitted, self.ended = threading.Condition(self.lock), threading.Condition(self.lock)

    def submit(self, job: Job, first: bool = False) -> Task:
        """Put it at the end of the queue, or `first`. A job may submit others."""
        task = Task(job)
        with self.lock:
            self.pending.insert(0 if first else len(self.pending), task)
            self.unfinished += 1
            self.submitted.notify()
        return task

    def hire(self) -> None:
        """Start the helpers that are lacking."""
        _STARTED.add(self)
        with suppress(RuntimeError):  # the system has no more threads; fewer will do
            for _ in range(self.threads - 1 - len(self.helpers)):
                helper = threading.Thread(target=self._help, name="fiestas", daemon=True)
                with self.lock:
                    helper.start()
                    self.helpers.append(helper)

    def outcome(self, task: Task) -> Any:
        self._serve(lambda: task.job is None)
        return task.outcome

    def finish(self) -> None:
        self._serve(lambda: not self.unfinished)

    def dismiss(self) -> None:
        """Let the helpers end the tasks that they have begun, and wait for that."""
        with self.lock:
            helpers, self.helpers = self.helpers, []
            self.submitted.notify_all()
        if threading.current_thread() not in helpers:  # one may collect an abandoned run
            for helper in helpers:
                helper.join()

    def close(self) -> None:
        _STARTED.discard(self)  # first, for Ctrl-C may cut the wait short
        self.dismiss()
        self.pending.clear()

    def _serve(self, is_over: Callable[[], bool]) -> None:
        while True:
            with self.lock:
                while not (self.error or is_over() or self.pending):
                    self.ended.wait()
                if self.error:
                    raise self.error
                if is_over():
                    return
                task = self.pending.popleft()
            self._do(task)

    def _help(self) -> None:
        try:
            while task := self._next():
                self._do(task)
        except BaseException as error:  # noqa: BLE001 - `_serve` raises it in the calling thread
            with self.lock:
                self.error = error
                self.ended.notify()

    def _next(self) -> Task | None:
        helper = threading.current_thread()
        with self.lock:
            while helper in self.helpers and not self.error:
                if self.pending:
                    return self.pending.popleft()
                if not (self.submitted.wait(PATIENCE) or self.unfinished):
                    self.helpers = [each for each in self.helpers if each is not helper]
        return None

    def _do(self, task: Task) -> None:
        assert task.job is not None
        task.outcome = task.job()
        with self.lock:
            task.job = None
            self.unfinished -= 1
            self.ended.notify()


_STARTED: set[Crew] = set()


def _settle() -> None:
    """A fork's child would wait for ever for a task that a helper had begun."""
    for crew in list(_STARTED):
        crew.dismiss()


if hasattr(os, "register_at_fork"):
    # A child must not wait for the lock of a crew whose thread it does not have.
    os.register_at_fork(before=_settle, after_in_child=_STARTED.clear)

"""Keeps any executor fed with calls, and collects them as they finish."""

from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, Future
from itertools import islice
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

from fiestas._evaluation.call import Outcome
from fiestas._evaluation.workers.engine import Cuts, Outcomes
from fiestas._numbers import Array

POLL_SECONDS = 0.2


def worker_lost(cause: object) -> RuntimeError:
    """The error for a worker that ended in the middle of a run."""
    return RuntimeError(
        "a worker died while evaluating the function, perhaps of a crash, for lack of memory, or "
        "by C's exit or Fortran's STOP; "
        f"a checkpoint keeps what was finished ({cause})"
    )


def is_loss(error: Exception) -> bool:
    """Whether an engine means by this error that a worker died. Dask need not be installed."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class Futures(ABC):
    """An engine whose calls come back as `concurrent.futures.Future` objects."""

    def __init__(self) -> None:
        self._pending: dict[Future[Any], tuple[int, Array]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()

    @property
    @abstractmethod
    def width(self) -> int:
        """How many calls it can make at once."""

    @abstractmethod
    def submit(self, points: Array, again: bool) -> Future[Any]:
        """Queue a call; `again` if a worker has just lacked the function for it."""

    def check_alive(self) -> None:
        """Raise if a worker is gone. Needed only where the futures would not tell."""

    def run(self, cuts: Cuts, deadline: float) -> Outcomes:
        capacity = 2 * self.width  # a call in reserve hides the time that messages take
        failure = None
        while True:
            if failure is None:
                for start, points in islice(cuts, capacity - len(self._pending)):
                    self._queue(start, points, again=False)
            elif self._finished.empty():  # all that was finished has been saved
                yield failure
                return
            time_left = deadline - perf_counter()
            if not self._pending or (time_left <= 0 and self._finished.empty()):
                return
            try:
                future = self._finished.get(timeout=max(0.0, min(time_left, POLL_SECONDS)))
            except Empty:
                self.check_alive()
                continue
            start, points = self._pending.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if not is_loss(error):
                    raise
                outcome = Outcome(None, 0.0, worker_lost(error))
            if outcome is None:  # the worker lacked the function
                self._queue(start, points, again=True)
            elif outcome.error is None:
                yield start, points, outcome
            else:
                failure = failure or (start, points, outcome)

    def close(self) -> None:
        for future in self._pending:
            future.cancel()

    def _queue(self, start: int, points: Array, again: bool) -> None:
        try:
            future = self.submit(points, again)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._pending[future] = start, points
        future.add_done_callback(self._finished.put)

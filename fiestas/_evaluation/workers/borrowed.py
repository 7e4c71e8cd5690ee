"""The user's own executors, pools, clients and maps. They are used, and left running."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

from loky import cpu_count

from fiestas._evaluation.call import Call, Outcome
from fiestas._evaluation.workers.engine import Cuts, Engine, Outcomes
from fiestas._evaluation.workers.futures import Futures, is_loss, worker_lost
from fiestas._evaluation.workers.remote import Message, Parcel, serve
from fiestas._evaluation.workers.watch import Watch
from fiestas._numbers import Array

MAPS = ("map", "imap", "imap_unordered")
NO_MAP = "workers must act like map: one result for each item"


def borrow(workers: Any, call: Call) -> Engine:
    """The engine that suits an object."""
    chunked = (
        isinstance(workers, partial) and not workers.args and {*workers.keywords} <= {"chunksize"}
    )
    method = workers.func if chunked else workers
    owner = getattr(method, "__self__", None)
    if getattr(method, "__name__", "") in MAPS and _stated_width(owner):
        workers = owner  # knows more than its method
    if not isinstance(workers, type) or workers is map:
        if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):
            return Dask(workers, call)
        if hasattr(workers, "apply_async") and hasattr(workers, "_pool"):
            return Pool(workers, call)
        if hasattr(workers, "submit") and (_stated_width(workers) or not hasattr(workers, "map")):
            return Executor(workers, call)
        if hasattr(workers, "map") or callable(workers):
            return Map(getattr(workers, "map", workers), call, _stated_width(workers))
    raise TypeError(
        "workers must be a number of processes, an executor, a pool, a Dask client or a "
        f"map-like callable, not {workers!r}"
    )


def _stated_width(workers: Any) -> int:
    """The number of workers, or 0. No standard says how an engine tells it."""
    if hasattr(workers, "nthreads") and hasattr(workers, "get_executor"):
        return max(1, sum(workers.nthreads().values()))
    for name in ("_max_workers", "_processes", "num_workers", "size"):
        value = getattr(workers, name, None)
        if isinstance(value, int) and value > 0:
            return value
    return 0


class Executor(Futures):
    """A `concurrent.futures` executor, such as mpi4py's."""

    def __init__(self, executor: Any, call: Call) -> None:
        super().__init__()
        self._workers, self._parcel = executor, Parcel(call)

    @property
    def width(self) -> int:
        return _stated_width(self._workers) or cpu_count()

    def submit(self, points: Array, again: bool) -> Future[Any]:
        return self._workers.submit(serve, self._parcel.message(points, again))

    def close(self) -> None:
        super().close()
        self._parcel.close()


class Dask(Executor):
    """A Dask client. Its scheduler gives the calls of a lost worker to another."""

    def __init__(self, client: Any, call: Call) -> None:
        super().__init__(client, call)
        self._executor = client.get_executor(pure=False)

    def submit(self, points: Array, again: bool) -> Future[Any]:
        return self._executor.submit(serve, self._parcel.message(points, again))


class Pool(Executor):
    """A pool of `multiprocessing`, or of its fork in schwimmbad.

    It replaces a dead worker in silence, and waits for its call for ever.
    """

    def __init__(self, pool: Any, call: Call) -> None:
        super().__init__(pool, call)
        self._watch = Watch(pool)
        self._jobs: dict[Future[Any], Any] = {}

    def submit(self, points: Array, again: bool) -> Future[Any]:
        self._watch.notice()
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # a pool cannot take a call back
        self._jobs = {old: job for old, job in self._jobs.items() if not old.done()}
        self._jobs[future] = self._workers.apply_async(
            self._watch.serve,
            (self._parcel.message(points, again),),
            callback=future.set_result,
            error_callback=future.set_exception,
        )
        return future

    def check_alive(self) -> None:
        if cause := self._watch.loss():
            for job in self._jobs.values():  # or the user's pool.join() would wait for them
                with suppress(AttributeError, KeyError):
                    del self._workers._cache[job._job]
            raise worker_lost(cause)

    def close(self) -> None:
        super().close()
        self._watch.close()


class Map:
    """Anything like `map`. It gets calls in waves, so that the checkpoint keeps up."""

    def __init__(self, mapper: Callable[..., Iterable[Any]], call: Call, width: int) -> None:
        self._map, self._parcel = mapper, Parcel(call)
        self._is_stated = width > 0
        self.width = width or max(2, cpu_count())

    def run(self, cuts: Cuts, deadline: float) -> Outcomes:
        while wave := list(islice(cuts, self.width)):
            began, busy = perf_counter(), 0.0
            for start, points, outcome in self._run_wave(wave):
                busy += outcome.seconds
                yield start, points, outcome
            if not self._is_stated:  # offer twice as many calls as were seen to run at once
                self.width = max(self.width, round(2 * busy / (perf_counter() - began)))

    def close(self) -> None:
        self._parcel.close()

    def _run_wave(self, wave: list[tuple[int, Array]]) -> Outcomes:
        failures = []
        for again in (False, True):
            outcomes = self._outcomes([self._parcel.message(points, again) for _, points in wave])
            if again and None in outcomes:
                raise TypeError(NO_MAP)
            pairs, wave = zip(wave, outcomes, strict=True), []
            for cut, outcome in pairs:
                if outcome is None:
                    wave.append(cut)
                elif outcome.error is None:
                    yield *cut, outcome
                else:
                    failures.append((*cut, outcome))
        yield from failures

    def _outcomes(self, messages: list[Message]) -> list[Outcome | None]:
        """Each reply bears its message's number, so the map may give them in any order."""
        try:
            replies = list(
                self._map(_serve_numbered, list(enumerate(messages))) if messages else ()
            )
        except Exception as error:
            if is_loss(error):
                raise worker_lost(error) from error
            raise
        numbers = [reply.number if isinstance(reply, _Reply) else -1 for reply in replies]
        if sorted(numbers) != list(range(len(messages))):
            raise TypeError(NO_MAP)
        return [reply.outcome for reply in sorted(replies, key=lambda reply: reply.number)]


class _Reply(NamedTuple):
    number: int
    outcome: Outcome | None


def _serve_numbered(item: tuple[int, Message]) -> _Reply:
    return _Reply(item[0], serve(item[1]))

"""Workers that a run starts for itself, and ends."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from loky import ProcessPoolExecutor, cpu_count

from fiestas._evaluation.call import Call, Outcome
from fiestas._evaluation.workers.futures import Futures
from fiestas._evaluation.workers.remote import Message, Parcel, receive, serve
from fiestas._numbers import Array

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)

_failure: Exception | None = None  # in a worker: why the function could not be unpickled


class Threads(Futures):
    """Threads, for a function that runs without the GIL."""

    def __init__(self, call: Call, count: int) -> None:
        super().__init__()
        self._call, self._count = call, count
        self._executor = ThreadPoolExecutor(count, thread_name_prefix="fiestas-worker")

    @property
    def width(self) -> int:
        return self._count

    def submit(self, points: Array, again: bool) -> Future[Any]:
        return self._executor.submit(self._call, points)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


class Processes(Futures):
    """Fresh processes, each of which is sent the function once, when it starts."""

    def __init__(self, call: Call, count: int) -> None:
        super().__init__()
        self._count = count
        self._parcel = Parcel(call)
        self._parcel.close()  # no worker shares this process
        self._executor = ProcessPoolExecutor(
            count,
            initializer=_prepare,
            initargs=(self._parcel.token, self._parcel.payload, os.getpid()),
            env=_thread_limits(max(1, cpu_count() // count)),
        )
        # A pool's worker may have no children, lest it leave orphans. These end with their parent.
        self._parent = multiprocessing.current_process()
        self._is_daemon = self._parent.daemon
        if self._is_daemon:
            self._parent.daemon = False
        self._started = self._executor.submit(int)  # they start up while the method does

    @property
    def width(self) -> int:
        return self._count

    def submit(self, points: Array, again: bool) -> Future[Any]:
        return self._executor.submit(_serve, self._parcel.message(points, enclose=False))

    def close(self) -> None:
        self._executor.shutdown(kill_workers=bool(self._pending) or not self._started.done())
        if self._is_daemon:
            self._parent.daemon = True


def _thread_limits(share: int) -> dict[str, str]:
    """The environment that keeps a worker's libraries to its share of the cores."""

    def limit(name: str) -> int:
        value = os.environ.get(name, os.environ.get("OMP_NUM_THREADS", ""))
        return min(share, int(value)) if value.isdecimal() and int(value) else share

    return {name: str(limit(name)) for name in THREAD_VARIABLES}


def _prepare(token: str, payload: bytes, parent: int) -> None:
    global _failure
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    try:
        receive(token, payload)
    except Exception as error:  # noqa: BLE001 - raised here, it would only break the pool
        _failure = error


def _end_with(parent: int) -> None:
    """Leave no orphan behind a parent that was killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _serve(message: Message) -> Outcome | None:
    if _failure is not None:
        raise _failure
    return serve(message)

"""Python threads over kernels that release the GIL.

Helpers leave when their work is done, and before a fork, so the process can always fork. Work comes
in short tasks, and Ctrl-C takes effect between them.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np

from fiestas._kernels._arrays import concatenated

Arguments = tuple[Any, ...]
Work = Callable[..., list[Arguments] | None]
Column = TypeVar("Column", bound=np.ndarray)


def resolve_threads(threads: int | None) -> int:
    """Check a number of threads. None is the allowed cores, at most OMP_NUM_THREADS."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        return min(cores, int(limit) or cores) if limit.isdecimal() else cores
    if isinstance(threads, bool) or not isinstance(threads, int | Integral):
        raise TypeError(f"threads must be an integer or None, not {threads!r}")
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    return int(threads)


def worth_starting(threads: int, n_tasks: int) -> int:
    """How many of the threads would repay their start, if each task takes a millisecond or more."""
    return max(1, min(threads, n_tasks // 3))


def run_tasks(work: Work, tasks: list[Arguments], threads: int) -> None:
    """Call ``work(*task)`` for each task, and for any further tasks that it returns."""
    if threads == 1:
        pending = tasks[::-1]
        while pending:
            pending.extend(work(*pending.pop()) or ())
    else:
        from fiestas._kernels.crew import Crew  # a short run never imports `threading`

        with closing(Crew(threads)) as crew:
            for task in tasks:
                crew.submit(partial(_with_offspring, crew.submit, work, task))
            crew.hire()
            crew.finish()


def _with_offspring(submit: Callable[..., object], work: Work, task: Arguments) -> None:
    for further in work(*task) or ():
        submit(partial(_with_offspring, submit, work, further), first=True)


def run_ranges(work: Callable[..., None], args: Arguments, n: int, size: int, threads: int) -> None:
    """Call ``work(*args, start, stop)`` on ranges of at most `size` that cover ``range(n)``."""
    if n <= size:
        work(*args, 0, n)
    else:
        tasks = [(*args, start, min(start + size, n)) for start in range(0, n, size)]
        run_tasks(work, tasks, worth_starting(threads, len(tasks)))


def in_parts(
    function: Callable[..., Column], tables: Sequence[Any], n_parts: int, threads: int
) -> Column:
    """``function(*tables)``, which gives a row for each of theirs, in up to `n_parts` equal parts."""
    n, outcomes = len(tables[0]), {}
    threads = min(threads, n_parts, n)
    if threads < 2:
        return function(*tables)
    size = -(-n // (n_parts - n_parts % threads))

    def work(start: int) -> None:
        outcomes[start] = function(*(table[start : start + size] for table in tables))

    run_tasks(work, [(start,) for start in range(0, n, size)], threads)
    return cast(Column, concatenated([outcomes[start] for start in sorted(outcomes)]))

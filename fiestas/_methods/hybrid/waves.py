"""Draw blocks of points ahead, on threads that work only between batches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from sys import float_info
from typing import Any, Generic, TypeVar

from fiestas._kernels._arrays import keep_freed_memory
from fiestas._kernels._random import Random
from fiestas._kernels.threads import run_tasks
from fiestas._methods.hybrid import settings

Block = TypeVar("Block")
Job = Callable[[], Any]


def spawned(rng: Random) -> Random:
    """A generator for a block: then it does not matter when the block is drawn, or by whom."""
    return Random(int(rng.random() * 2**float_info.mant_dig))


class Waves(Generic[Block]):
    """The `blocks` of one wave, and the draws to come. One thread has a block in each wave."""

    def __init__(self, draws: Iterator[Callable[[], Block]], room: int, threads: int) -> None:
        """A block has `room` coordinates."""
        keep_freed_memory()
        self._draws, self._threads = draws, threads
        self._ahead = max(settings.MAX_AHEAD // room, 1) if threads > 1 else 1
        self.blocks: list[Block] = _each(list(islice(draws, self._ahead)), threads)

    def advance(self, long: Sequence[Job], short: Sequence[Job] = ()) -> list[Any]:
        """Do the jobs that this wave has left, and draw the next. Give what the jobs return.

        The long ones start first and the short ones last, so that the threads end together.
        """
        draws = list(islice(self._draws, self._ahead))
        outcomes = _each([*long, *draws, *short], self._threads)
        self.blocks = outcomes[len(long) : len(long) + len(draws)]
        return outcomes[: len(long)] + outcomes[len(long) + len(draws) :]


def _each(jobs: Sequence[Job], threads: int) -> list[Any]:
    if threads == 1:
        return [job() for job in jobs]
    outcomes = [None] * len(jobs)

    def work(i: int) -> None:
        outcomes[i] = jobs[i]()

    run_tasks(work, [(i,) for i in range(len(jobs))], min(threads, len(jobs)))
    return outcomes

"""Draw blocks of points ahead, on threads that work while the function is called."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from sys import float_info
from typing import TYPE_CHECKING, Generic, TypeVar

from fiestas._kernels._arrays import keep_freed_memory
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings

if TYPE_CHECKING:
    from fiestas._kernels.crew import Crew, Task

Block = TypeVar("Block")
Outcome = TypeVar("Outcome")


def spawned(rng: Random) -> Random:
    """A generator for a block: then it does not matter when the block is drawn, or by whom."""
    return Random(int(rng.random() * 2**float_info.mant_dig))


class Pipeline(Generic[Block]):
    """The blocks of some draws, in order. It must be closed.

    While one is evaluated, helpers do the jobs that earlier ones have left, and draw the next.
    """

    def __init__(self, draws: Iterator[Callable[[], Block]], room: int, threads: int) -> None:
        """A block has `room` coordinates."""
        keep_freed_memory()
        self._draws = draws
        self._ahead = max(min(settings.AHEAD_PER_THREAD * threads, settings.MAX_AHEAD // room), 1)
        self._crew: Crew | None = None
        if threads > 1:
            from fiestas._kernels import crew  # a short run never imports `threading`

            self._crew = crew.Crew(min(threads, self._ahead + 2))

    def __iter__(self) -> Iterator[Block]:
        if self._crew is None:
            yield from (draw() for draw in self._draws)
            return
        drawn: deque[Task] = deque()
        while True:
            drawn += map(self._crew.submit, islice(self._draws, self._ahead + 1 - len(drawn)))
            if not drawn:
                return
            self._crew.hire()
            yield self._crew.outcome(drawn.popleft())

    def leave(self, job: Callable[[], Outcome]) -> Callable[[], Outcome]:
        """Have it done soon, while its arrays are in the cache. A call gives its outcome."""
        if self._crew is None:
            outcome = job()
            return lambda: outcome
        return partial(self._crew.outcome, self._crew.submit(job, first=True))

    def close(self) -> None:
        if self._crew is not None:
            self._crew.close()

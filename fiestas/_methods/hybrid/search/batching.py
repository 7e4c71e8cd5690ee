"""Let many coroutines share their batches, so that the batches are wide enough for workers."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Outcome
from fiestas._methods.hybrid.search._scatter import jittered
from fiestas._numbers import Array
from fiestas._proposals.points import all_inside

__all__ = ["Prepared", "attempt", "jittered", "prepared", "relayed", "together"]

UNFINISHED: Any = object()


class Prepared(np.ndarray):
    """Marks a batch that has been jittered, and lies inside the cube."""


def prepared(u: Array, rng: Random) -> Array:
    """Do in any thread what the run would do to a batch in its own."""
    u = jittered(u, rng)
    return u.view(Prepared) if all_inside(u) else u


def together(coroutines: Sequence[Coroutine[Outcome]]) -> Generator[Array, Any, list[Outcome]]:
    """Run them side by side, and give what they return. If sent None, give what it has so far.

    No coroutine begins while the batch is full, or memory would grow with their number.
    """
    if len(coroutines) == 1:  # as most often
        alone = yield from attempt(coroutines[0], UNFINISHED)
        return [] if alone is UNFINISHED else [alone]
    outcomes = {}
    waiting: Iterator[tuple[int, Any]] = ((i, None) for i in range(len(coroutines)))
    replies: list[tuple[int, Any]] = []
    while True:
        asking, batches, size, room = [], [], 0, settings.MAX_TOGETHER
        for k, (i, reply) in enumerate(chain(replies, waiting), 1):
            try:
                u = coroutines[i].send(reply)
            except StopIteration as end:
                outcomes[i] = end.value
            else:
                asking.append((i, slice(size, size + len(u))))
                batches.append(u)
                size, room = size + len(u), room - u.size
            if room <= 0 and k >= len(replies):
                break
        if not asking or (log_f := (yield concatenated(batches))) is None:
            break
        replies = [(i, log_f[rows]) for i, rows in asking]
    return [outcomes[i] for i in sorted(outcomes)]


def attempt(coroutine: Coroutine[Outcome], otherwise: Outcome) -> Generator[Array, Any, Outcome]:
    """What it returns, or `otherwise` if the budget refuses one of its batches."""
    try:
        u = next(coroutine)
        while (log_f := (yield u)) is not None:
            u = coroutine.send(log_f)
    except StopIteration as end:
        return end.value
    return otherwise


def relayed(
    stage: Generator[Array, Any, Outcome], answer: Callable[[Array], Generator[Array, Array, Any]]
) -> Coroutine[Outcome]:
    """What a stage returns, when each of its batches is answered by another coroutine."""
    try:
        u = next(stage)
        while True:
            u = stage.send((yield from answer(u)))
    except StopIteration as end:
        return end.value

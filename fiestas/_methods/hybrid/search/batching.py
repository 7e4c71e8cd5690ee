"""Let many coroutines share their batches, so that the batches are wide enough for workers."""

from collections.abc import Callable, Generator, Sequence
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

    Once a batch is full the others wait, or memory would grow with their number. Those that have
    just been answered go first, since they still hold their points.
    """
    if len(coroutines) == 1:  # as most often
        alone = yield from attempt(coroutines[0], UNFINISHED)
        return [] if alone is UNFINISHED else [alone]
    outcomes = {}
    stack: list[tuple[int, Any]] = [(i, None) for i in reversed(range(len(coroutines)))]
    while True:
        asking, batches, size, room = [], [], 0, settings.MAX_ASKED
        while stack and room > 0:
            i, reply = stack.pop()
            try:
                u = coroutines[i].send(reply)
            except StopIteration as end:
                outcomes[i] = end.value
            else:
                asking.append((i, slice(size, size + len(u))))
                batches.append(u)
                size, room = size + len(u), room - u.size
        if not asking or (log_f := (yield concatenated(batches))) is None:
            break
        stack += [(i, log_f[rows]) for i, rows in reversed(asking)]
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

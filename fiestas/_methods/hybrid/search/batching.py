"""Let many coroutines share their batches, so that the batches are wide enough for workers."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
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
    """Run them side by side, and give what they return. If sent None, give what it has so far."""
    if len(coroutines) == 1:  # as most often
        alone = yield from attempt(coroutines[0], UNFINISHED)
        return [] if alone is UNFINISHED else [alone]
    outcomes = {}
    asking = [(i, 0, 0) for i in range(len(coroutines))]  # each with its rows of the last batch
    log_f = None
    while asking:
        asked, asking, batches, size = asking, [], [], 0
        for i, start, stop in asked:
            try:
                u = next(coroutines[i]) if log_f is None else coroutines[i].send(log_f[start:stop])
            except StopIteration as end:
                outcomes[i] = end.value
                continue
            asking.append((i, size, size + len(u)))
            batches.append(u)
            size += len(u)
        if asking and (log_f := (yield concatenated(batches))) is None:
            break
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

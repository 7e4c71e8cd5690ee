"""Let many coroutines share their batches, so that the batches are wide enough for workers."""

from collections.abc import Callable, Generator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fiestas._methods.hybrid.records import Coroutine, Outcome
from fiestas._numbers import Array

JITTER = 2.0**-42  # some thousands of times the spacing of doubles


def together(coroutines: Sequence[Coroutine[Outcome]]) -> Generator[Array, Any, list[Outcome]]:
    """Run them side by side, and give what they return. If sent None, give what it has so far."""
    outcomes = {}
    replies: list[tuple[int, Any]] = [(i, None) for i in range(len(coroutines))]
    while True:
        asking, batches = [], []
        for i, log_f in replies:
            try:
                batches.append(coroutines[i].send(log_f))
                asking.append(i)
            except StopIteration as end:
                outcomes[i] = end.value
        log_f = (yield np.concatenate(batches)) if asking else None
        if log_f is None:
            return [outcomes[i] for i in sorted(outcomes)]
        ends = pairwise(accumulate(map(len, batches), initial=0))
        replies = [(i, log_f[start:stop]) for i, (start, stop) in zip(asking, ends, strict=True)]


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


def jittered(u: Array, rng: np.random.Generator) -> Array:
    """Move points inward very slightly, so that no symmetry puts one exactly on a pole."""
    return u + np.copysign(JITTER, 0.5 - u) * rng.random(u.shape)

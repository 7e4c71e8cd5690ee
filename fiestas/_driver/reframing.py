"""Start a method again in another frame, when the mass is out of scale or out of reach.

Doubles resolve a face of the cube to 35 e-folds, and the first maps are of unit scale. A move
follows only from values that have been seen, so a journal replays it like any other step.
"""

from collections.abc import Callable, Generator

import numpy as np

from fiestas._kernels._random import Random
from fiestas._methods.protocol import Estimate, Run, Steps
from fiestas._numbers import Array
from fiestas._problem.base import Problem
from fiestas._problem.domain import Box
from fiestas._problem.frame import Frame
from fiestas._proposals.points import clipped
from fiestas._record import replace

MAX_MOVES = 16
MAX_LEADS = 32  # peaks that are handed on to the next frame, as hints
SCALES = np.arange(4.0, 140.0, 4.0)  # in e-folds either way from 1, tried while all is zero
POINTS_PER_SCALE = 64

Start = Callable[[Array, Random], Run]  # takes the hints, in the cube


def steps_in_frames(problem: Problem, start: Start, seed: list[int], budget: int) -> Steps:
    """The steps of one run after another. The evaluations of all but the last count as search."""
    reframer, hints = Reframer(problem, budget), problem.hints
    for move in range(MAX_MOVES + 1):
        rng = Random(*seed, 0, move) if move else Random(*seed)
        leads = yield from reframer.follow(start(hints, rng), rng, may_move=move < MAX_MOVES)
        if leads is None:
            return
        hints = np.concatenate([problem.hints, leads])


class Reframer:
    """What is carried from one frame to the next."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget, self.spent = problem, budget, 0
        self.divergent: Estimate | None = None  # the verdict that the present frame puts on trial
        self.unswept = list(problem.domain.unbounded) if isinstance(problem.domain, Box) else []
        problem.on_trial = False

    def follow(
        self, run: Run, rng: Random, may_move: bool
    ) -> Generator[Array | Estimate, Array, Array | None]:
        """Pass on a run's steps. If the frame is then moved, give leads in its cube."""
        problem, steps, before = self.problem, run.steps(), self.spent
        reply: Array | None = None
        while True:
            try:
                item = steps.send(reply)  # type: ignore[arg-type]
            except StopIteration:
                return None
            if not isinstance(item, Estimate):
                reply = yield item
                self.spent += len(item)
                if self.divergent and not self._is_usable(reply):
                    yield self.divergent  # which ends the run
                continue
            estimate = replace(item, n_search=before + item.n_search) if before else item
            reply, self.divergent, problem.on_trial = None, None, False
            frame = _better_frame(problem, estimate)
            if frame is not problem.frame and may_move and self._affords(0):
                yield replace(estimate, diverges=None, beyond=None)
                if estimate.diverges:
                    self.divergent, problem.on_trial = estimate, True
                return self._move(frame, _leads(estimate, problem.ndim))
            yield estimate
            is_blank = estimate.n_search and not estimate.support and self.unswept
            if is_blank and self._affords(2 * len(SCALES) * POINTS_PER_SCALE):
                return (yield from self._sweep(rng))

    def _sweep(self, rng: Random) -> Generator[Array, Array, Array]:
        """Try the infinite axes at ever further scales, and stay at the first that has support."""
        problem, axes, first = self.problem, self.unswept, self.problem.frame
        self.unswept, problem.on_trial = [], True
        leads = np.empty((0, problem.ndim))
        for middle in np.column_stack([-SCALES, SCALES]).ravel().tolist():
            problem.frame = first.centred(middle, axes)
            u = clipped(rng.random((POINTS_PER_SCALE, problem.ndim)))
            values = yield u
            self.spent += len(u)
            heights = values[:, 0] if problem.log else np.abs(values).max(axis=1)
            if self._is_usable(values) and heights.max() > (-np.inf if problem.log else 0):
                leads = u[[heights.argmax()]]
                break
        else:
            problem.frame = first
        problem.on_trial = False
        return leads

    def _affords(self, extra: int) -> bool:
        """Whether a new run would have as much to spend as has gone into finding its frame."""
        return 2 * (self.spent + extra) <= self.budget

    def _is_usable(self, values: Array) -> bool:
        return bool((values < np.inf if self.problem.log else np.isfinite(values)).all())

    def _move(self, frame: Frame, leads: Array) -> Array:
        old, self.problem.frame = self.problem.frame, frame
        return frame.to_cube(old.from_cube(leads), old.unturned(leads))


def _better_frame(problem: Problem, estimate: Estimate) -> Frame:
    frame = problem.frame
    if estimate.diverges:
        return frame.widened(estimate.diverges)
    if problem.periodic and estimate.maxima:
        frame = frame.opened(estimate.maxima, problem.periodic)
    return frame if estimate.mass is None else frame.following(estimate.mass)


def _leads(estimate: Estimate, ndim: int) -> Array:
    if found := estimate.maxima:
        return found.points[np.argsort(-found.log_mass, kind="stable")[:MAX_LEADS]]
    if (mass := estimate.mass) is None:
        return np.empty((0, ndim))
    return np.concatenate([mass.points[[mass.log_weights.argmax()]], mass.peaks[:MAX_LEADS]])

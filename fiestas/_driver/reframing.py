"""Start a method again in another frame, when the mass is out of scale or out of reach.

Doubles resolve a face of the cube to 35 e-folds, and the first maps are of unit scale. A move
follows only from values that have been seen, so a journal replays it like any other step.
"""

from collections.abc import Callable, Generator

import numpy as np

from fiestas._kernels._random import Random
from fiestas._methods.protocol import Estimate, Run, State, Steps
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
FIELDS = "n_moves", "hints", "spent", "before", "unswept"  # of its state

# Takes the hints, in the cube, and the evaluations that the run has already made.
Start = Callable[[Array, Random, int], Run]


class Reframer:
    """One run after another. The evaluations of all but the last count as search."""

    def __init__(self, problem: Problem, start: Start, seed: list[int], budget: int) -> None:
        self.problem, self.start, self.seed, self.budget = problem, start, seed, budget
        self.n_moves, self.hints = 0, problem.hints
        self.spent = self.before = 0  # in all, and before the present run
        self.divergent: Estimate | None = None  # the verdict that the present frame puts on trial
        self.unswept = list(problem.domain.unbounded) if isinstance(problem.domain, Box) else []
        problem.on_trial = False

    def state(self) -> State:
        """What it knows, while no frame is on trial."""
        fields = {name: getattr(self, name) for name in FIELDS}
        return fields | {"frame": self.problem.frame.detached()}

    def restore(self, state: State) -> None:
        """Before `open_run`."""
        for name in FIELDS:
            setattr(self, name, state[name])
        self.problem.frame = state["frame"].attached(self.problem.domain)

    def open_run(self) -> Run:
        """The run in the present frame, yet to take a step."""
        self.rng = Random(*self.seed, 0, self.n_moves) if self.n_moves else Random(*self.seed)
        return self.start(self.hints, self.rng, self.spent - self.before)

    def steps(self, run: Run) -> Steps:
        """Those of this run, and of the runs that follow it."""
        while (leads := (yield from self._follow(run))) is not None:
            self.hints = np.concatenate([self.problem.hints, leads])
            self.n_moves, self.before = self.n_moves + 1, self.spent
            run = self.open_run()

    def _follow(self, run: Run) -> Generator[Array | Estimate | None, Array, Array | None]:
        """Pass on a run's steps. If the frame is then moved, give leads in its cube."""
        problem, steps, before = self.problem, run.steps(), self.before
        reply: Array | None = None
        while True:
            try:
                item = steps.send(reply)  # type: ignore[arg-type]
            except StopIteration:
                return None
            if item is None:
                reply = yield None
                continue
            if isinstance(item, np.ndarray):
                reply = yield item
                self.spent += len(item)
                if self.divergent and not self._is_usable(reply):
                    yield self.divergent  # which ends the run
                continue
            estimate = replace(item, n_search=before + item.n_search) if before else item
            reply, self.divergent, problem.on_trial = None, None, False
            frame = _better_frame(problem, estimate)
            if frame is not problem.frame and self.n_moves < MAX_MOVES and self._affords(0):
                yield replace(estimate, diverges=None, beyond=None)
                if estimate.diverges:
                    self.divergent, problem.on_trial = estimate, True
                return self._move(frame, _leads(estimate, problem.ndim))
            yield estimate
            is_blank = estimate.n_search and not estimate.support and self.unswept
            if is_blank and self._affords(2 * len(SCALES) * POINTS_PER_SCALE):
                return (yield from self._sweep(self.rng))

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

"""The loop between a method and whoever supplies the values: budgets, stopping, replay."""

import os
import warnings
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from fiestas._driver.options import Options
from fiestas._driver.progress import open_progress
from fiestas._driver.reframing import steps_in_frames
from fiestas._driver.verdict import is_below_rounding, verdict, within
from fiestas._evaluation._pace import Direct
from fiestas._evaluation.batch import Batch, Record
from fiestas._evaluation.values import Values
from fiestas._kernels._random import Random
from fiestas._methods.protocol import Estimate, Run, Task
from fiestas._numbers import Array
from fiestas._problem.base import Problem
from fiestas._problem.frame import Frame
from fiestas._record import replace
from fiestas._results.result import ConvergenceWarning, Result, Search, Step

if TYPE_CHECKING:
    from fiestas._driver.checkpoint.replay import Checkpoint


class Loop:
    """One run. Call `start`; then, until `done`, `tell` the gaps of `batch` and `advance`."""

    batch: Batch
    _estimate: Estimate | None

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._began = perf_counter()
        self._ended: float | None = None
        self._ending: str | None = None
        self.deadline = self._began + options.max_time
        self._seed = _draw_seed(options.rng)
        self.checkpoint: Checkpoint | None = None
        if options.checkpoint is not None and not problem.empty:
            from fiestas._driver.checkpoint import replay

            self.checkpoint = replay.Checkpoint(options.checkpoint, problem, self._seed)
        self._progress = open_progress(options.progress)
        self._reset()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._ending is not None

    def start(self) -> None:
        """Go as far as the first batch that needs values."""
        if self._problem.empty:
            self._estimate = Estimate(np.zeros(1), np.zeros(1))
            self._ending = "converged"
            return
        if self.checkpoint is not None:
            self.checkpoint.journal.claim()
            # None and generators give other numbers at every call: only seeds can be told apart.
            unseeded = np.random.Generator | np.random.BitGenerator | np.random.RandomState | None
            if not isinstance(self._options.rng, unseeded) and self.checkpoint.seed != self._seed:
                self.checkpoint.new_leg(self._seed)
        self._start_leg()
        self._proceed(None)

    def tell(self, start: int, values: Values) -> None:
        """Take the values of the batch's rows from `start` on. Changes nothing if it refuses."""
        batch, rows = self.batch, slice(start, start + len(values))
        n_nan = self._problem.check(batch.points[rows], values)
        if self.checkpoint is not None:
            stored = self._problem.to_stored(batch.cube, batch.points)
            self.checkpoint.journal.append(batch.position + start, stored[rows], values)
        self._fill(start, values, n_nan)

    def advance(self, direct: Direct | None = None) -> None:
        """Go on to the next batch if this one is complete, and end if the time is up.

        With `direct`, go on to the next batch that it cannot evaluate.
        """
        if not self.batch.missing:
            reply = self._digest()
            is_routine = self.checkpoint is None and self.witness is not None
            self._proceed(reply, direct if is_routine else None)
        if self._ending is None and perf_counter() >= self.deadline:
            self._ending = "max_time"

    def close(self) -> None:
        """End the run where it stands, and let go of the checkpoint."""
        self._ending = self._ending or "stopped"
        self._ended = self._ended or perf_counter()
        if self._progress is not None:
            self._progress.close()
        if self.checkpoint is not None:
            self.checkpoint.journal.close()

    def finish(self, integrand_time: float) -> Result:
        """The result of a run that has ended, which its checkpoint keeps. Call before `close`."""
        result = self.result(integrand_time)
        if self.checkpoint is not None:
            from fiestas._driver.checkpoint.stored_result import store

            store(self.checkpoint.journal, result)
        return result

    def result(self, integrand_time: float) -> Result:
        """Where the run stands, given the time spent on waiting for values."""
        problem, estimate, asked = self._problem, self._estimate, perf_counter()
        step = problem.step(self.n_evals, estimate)
        ending = self._ending or "stopped"
        status, message = verdict(ending, step, estimate, self._options, problem)
        if estimate and estimate.n_search and self._source[1].moved:
            message += " The domain was mapped anew about the mass, and the basin is of that map."
        if self._n_nan:
            message += f" NaN was counted as no contribution at {self._n_nan:,} points."
        if self._n_known:
            message += f" {self._n_known:,} earlier evaluations served as known points."
        common: dict[str, Any] = {
            "status": status,
            "message": message,
            "n_evals": self.n_evals,
            "steps": list(self._steps),
            "integrand_time": 0.0,
            "overhead_time": 0.0,
            "method": self._options.method,
            "n_nan": self._n_nan,
            "n_search": estimate.n_search if estimate else 0,
            "search": _search(estimate),
            "evaluated": self._record.points(),
        }
        result = problem.result(step, *self._source, common)
        elapsed = (self._ended or asked) - self._began + perf_counter() - asked
        result.integrand_time = integrand_time + problem.seconds
        result.overhead_time = max(0.0, elapsed - result.integrand_time)
        return result

    def _reset(self) -> None:
        self.n_evals = 0
        self._n_nan = 0
        self._steps: list[Step] = []
        self._estimate = None
        self._problem.frame = self._problem.first_frame
        self._source: tuple[Run | None, Frame] = None, self._problem.frame  # of the estimate
        self._record = Record(self._problem.ndim)
        self.witness: tuple[Array, Values] | None = None  # a point evaluated among others
        self._n_known = 0

    def _start_leg(self) -> None:
        """Start from no evaluations, but for those of the checkpoint's earlier legs."""
        self._reset()
        self._start_method()

    def _start_method(self) -> None:
        self._width: int | None = None  # the number of components that the method has seen
        budget = self._options.max_evals - self.n_evals
        self._generator = steps_in_frames(self._problem, self._new_run, self._stream(), budget)

    def _stream(self) -> list[int]:
        return self._seed if self.checkpoint is None else self.checkpoint.stream

    def _new_run(self, hints: Array, rng: Random) -> Run:
        """A run of the method in the problem's frame, with what is left of the budget."""
        problem, options = self._problem, self._options
        task = Task(
            ndim=problem.ndim,
            log=problem.log,
            rng=rng,
            spare_seed=rng.spare_seed,
            threads=options.threads,
            min_evals=max(0, options.min_evals - self.n_evals),
            max_evals=options.max_evals - self.n_evals,
            hints=hints,
            origin=problem.origin,
            infinite=problem.infinite,
            resolution=problem.resolution,
            periodic=bool(problem.periodic),
        )
        if self.checkpoint is not None and (known := self.checkpoint.known()):
            values = problem.weigh(*known)
            task, self._width = replace(task, known=(known[0], values)), values.shape[1]
            self._n_known = max(self._n_known, len(values))
        self._run = options.method.start(task)
        return self._run

    def _proceed(self, reply: Array | None, direct: Direct | None = None) -> None:
        """Run the method until it needs values that are not stored, or the run ends."""
        while self._ending is None:
            try:
                item = self._generator.send(reply)  # type: ignore[arg-type]
            except StopIteration:
                self._ending = "max_evals"
                return
            reply = None
            if isinstance(item, Estimate):
                self._judge(item)
            elif self.n_evals + len(item) > self._options.max_evals:
                self._ending = "max_evals"
            elif (reply := self._open(item, direct)) is not None:
                continue
            elif self.checkpoint is not None and not self._replay(self.checkpoint):
                self.checkpoint.new_leg(self.checkpoint.seed)
                self._start_leg()
            elif self.batch.missing:
                return
            else:
                reply = self._digest()

    def _open(self, cube: Array, direct: Direct | None) -> Array | None:
        """Make these points the next batch; or, if all goes as usual, give the reply at once."""
        problem = self._problem
        points = problem.frame.from_cube(cube)
        values = None if direct is None else direct.values(points, self.deadline)
        if values is not None and (reply := problem.weigh_if_usual(cube, values)) is not None:
            self._record.add(points, self.n_evals)
            self.n_evals += len(cube)
            if self._progress is not None:
                self._progress.update(self.n_evals)
            return reply
        self.batch = Batch(cube, points, self.n_evals)
        if values is not None:
            self.tell(0, values)
        return None

    def _replay(self, checkpoint: "Checkpoint") -> bool:
        """Fill the batch with what is stored. False if the method has left the stored path."""
        pieces = checkpoint.replay(self.batch, self._options.max_evals)
        for start, values in pieces or ():
            points = self.batch.points[start : start + len(values)]
            self._fill(start, values, self._problem.check(points, values))
        if pieces:  # or a long replay would use up every attempt's time
            self.deadline = perf_counter() + self._options.max_time
        return pieces is not None

    def _fill(self, start: int, values: Values, n_nan: int) -> None:
        self.batch.fill(start, values)
        self.n_evals += len(values)
        self._n_nan += n_nan
        if self._progress is not None:
            self._progress.update(self.n_evals)

    def _digest(self) -> Array | None:
        """What to send the method for a complete batch."""
        batch = self.batch
        assert batch.values is not None
        values = self._problem.weigh(batch.cube, batch.values)
        self._record.add(batch.points, batch.position)
        if self.witness is None and len(values) > 4:
            self.witness = batch.points[:1].copy(), batch.values[:1].copy()
        self._width = self._width or values.shape[1]
        if self._width == values.shape[1]:
            return values
        # A function that had returned only real numbers has turned out to be complex.
        self._estimate = None
        if self.n_evals < self._options.max_evals:
            self._start_method()
        else:
            self._ending = "max_evals"
        return None

    def _judge(self, estimate: Estimate) -> None:
        options = self._options
        step = self._problem.step(self.n_evals, estimate)
        self._estimate = estimate
        if not self._problem.on_trial:  # a run on trial has no sample yet
            self._source = self._run, self._problem.frame
        self._steps.append(step)
        if self._progress is not None:
            self._progress.update(self.n_evals, step)
        if self.checkpoint is not None and options.callback is not None:
            self.checkpoint.journal.settle()  # the callback may copy the file
        answer = None if options.callback is None else options.callback(step)
        trusted = estimate.ready and estimate.support and self.n_evals >= options.min_evals
        if trusted and within(step, options):
            self._ending = "converged"
        elif estimate.diverges or estimate.beyond:
            self._ending = "unreliable"
        elif (
            trusted
            and not estimate.may_leap
            and is_below_rounding(step, estimate, options, self._problem)
        ):
            self._ending = "rounding"
        elif answer is True or answer is np.True_:
            self._ending = "stopped"


def warn_unless_ended_well(result: Result, stacklevel: int) -> None:
    """Issue the warning that a result deserves, at `stacklevel` as seen from the caller."""
    if result.status not in ("converged", "stopped"):
        warnings.warn(result.message, ConvergenceWarning, stacklevel=stacklevel + 1)


def _search(estimate: Estimate | None) -> Search | None:
    if estimate is None or estimate.basin is None:
        return None
    return Search(estimate.n_search, estimate.n_peaks, estimate.basin)


def _draw_seed(rng: Any) -> list[int]:
    """A run's whole random state, in a form that a checkpoint can hold."""
    if rng is None or (type(rng) is int and rng >= 0):
        return Random(int.from_bytes(os.urandom(16)) if rng is None else rng).words(4)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must suit numpy.random.default_rng: {error}") from None
    return generator.integers(2**32, size=4).tolist()

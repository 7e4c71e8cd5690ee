"""The part of a hybrid run that hands points to the loop, and keeps the account of them."""

import math
from collections.abc import Generator

import numpy as np

from fiestas._kernels._arrays import concatenated, rows_where, take
from fiestas._kernels._vector import maximum, minimum
from fiestas._methods.hybrid import magnitude, sampling, settings
from fiestas._methods.hybrid.budget import Budget
from fiestas._methods.hybrid.records import Evaluations, Iteration, Outcome
from fiestas._methods.hybrid.search import batching
from fiestas._methods.protocol import Task, batch_limit
from fiestas._numbers import Array
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import all_inside, inside

Spending = Generator[Array, Array, Outcome]  # yields points, and is sent the integrand's values


class Account:
    """Cuts what the stages ask for into batches, and turns the values into `log_f`."""

    def __init__(self, task: Task, batch: int) -> None:
        self.task, self.rng, self.batch = task, task.rng, batch
        self.budget = Budget(task.min_evals, task.max_evals)
        self.min_ess = task.min_ess
        self.units = np.zeros(0)  # of the components, once their number is known
        self.floor = -math.inf  # a value that stands for zero, once the survey has shown one
        self.most = max(settings.FIRST_BATCH, batch)  # points in a batch
        self.values_seen: frozenset[float] = frozenset()  # until there are two

    def _look(self, u: Array) -> Spending[Evaluations]:
        return Evaluations(u, (yield from self._heights(u)) if len(u) else np.empty(0))

    def _heights(self, u: Array) -> Spending[Array]:
        """`log_f` at any number of points, on the search's account."""
        if is_checked := type(u) is batching.Prepared:
            u = np.asarray(u)
        if 0 < len(u) <= self.most and (is_checked or all_inside(u)):  # as nearly always
            return self._above_floor(self._log_f(self._entered((yield u), searching=True)))
        log_f, rows = np.full(len(u), -np.inf), rows_where(inside(u))
        while len(rows):
            _, some = yield from self._evaluate(take(u, rows[: self.most]), searching=True)
            log_f[rows[: len(some)]], rows = some, rows[len(some) :]
        return self._above_floor(log_f)

    def _above_floor(self, log_f: Array) -> Array:
        """To the search, a floor of any height is as zero is: it leads nowhere."""
        return log_f if self.floor == -math.inf else np.where(log_f == self.floor, -np.inf, log_f)

    def _iterate(
        self, proposal: Mixture, count: int, size: int, threads: int
    ) -> Spending[Iteration]:
        log, min_ess = self.task.log, self.min_ess
        stage = sampling.iterate(proposal, count, size, log, self.rng, threads, min_ess)
        return (yield from batching.relayed(stage, self._evaluate))

    def _evaluate(self, u: Array, searching: bool = False) -> Spending[tuple[Array, Array]]:
        """The (n, K) values and `log_f` at the first points, as many as fit in one batch."""
        values = self._entered((yield u if len(u) <= self.most else u[: self.most]), searching)
        return values, self._log_f(values)

    def _values(self, u: Array) -> Spending[Array]:
        """The (n, K) values at any number of points, once the units are known."""
        values = self._entered((yield u[: self.most])) if len(u) else np.empty((0, len(self.units)))
        while len(values) < len(u):
            some = self._entered((yield u[len(values) : len(values) + self.most]))
            values = concatenated([values, some])
        return values

    def _entered(self, values: Array, searching: bool = False) -> Array:
        self.budget = self.budget.after(len(values), searching * len(values))
        if len(self.values_seen) < 2:
            self.values_seen |= {minimum(values), maximum(values)}
            self.most = min(batch_limit(values.shape[1]), settings.MAX_ASKED // self.task.ndim)
        return values

    def _log_f(self, values: Array) -> Array:
        if len(self.units) != 1:
            self.units = magnitude.completed(self.units, values)
        return values[:, 0] if self.task.log else magnitude.log_magnitude(values, self.units)

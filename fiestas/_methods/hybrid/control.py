"""Many digits: integrate an interpolant exactly, and sample only what it leaves over.

The interpolant is a control variate. It is fixed before the points of the residual are drawn, so
the estimate is unbiased however poor it is. A stage here is sent (n, K) values in the control's own
units, in which the integral of |f| is about one.
"""

import math
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from fiestas._interpolation.marginals import Marginals
from fiestas._interpolation.train import Goal, Train, blank, sweep
from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import (
    _control,
    estimator,
    flaws,
    rank_one,
    sampling,
    schedule,
    settings,
)
from fiestas._methods.hybrid.adaptation import map_alone
from fiestas._methods.hybrid.budget import Budget
from fiestas._methods.hybrid.flaws import Flaw
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Iteration
from fiestas._methods.hybrid.search._rows import nonzero
from fiestas._methods.hybrid.search.batching import relayed
from fiestas._methods.protocol import MAX_BATCH_VALUES, Task, batch_limit
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture, StudentMixture
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.vegas_map import VegasMap
from fiestas._record import Record, cached, replace
from fiestas._weights import drawn, log_total, resample


class Control(Record):
    """An interpolant, and what is known of its residual."""

    log_unit: float
    units: Array  # (K,) of the components, times exp(log_unit)
    train: Train
    marginals: Marginals
    leads: Array  # points that the next sweep passes through
    threads: int
    residual: float = 1.0  # the integral of its modulus
    gain: float = math.inf  # the factor by which the last sweep cut that
    swept_at: int = 0  # the run's evaluations when it began
    spent: int = 0  # evaluations, in this stage alone
    iterations: tuple[Iteration, ...] = ()  # on this train's residual
    flaws: tuple[Flaw, ...] = ()  # of this train
    missed: tuple[GaussianMixture, ...] = ()  # on any flaws that sampling had missed

    @property
    def is_gaining(self) -> bool:
        return self.gain > settings.SWEEP_GAIN and self.residual > settings.LEAST_RESIDUAL

    @cached
    def floor(self) -> float:
        """The error that the rounding of points by a pole leaves."""
        return math.hypot(*(panels.floor for panels in self.train.panels))

    @property
    def rounding(self) -> float:
        """The least error worth going for. A long product rounds more, and is slow to sample."""
        own = settings.ROUNDING_PER_PRODUCT * self.train.work
        return max(estimator.least_error(len(self.train.links)), own)

    @property
    def sweep_cost(self) -> int:
        """The evaluations to expect of the next. With one axis, it keeps the values it has."""
        return self.train.size * (settings.SWEEP_COST if len(self.train.links) > 1 else 1)

    def scaled(self, values: Array, log: bool) -> Array:
        """The integrand's values in its own units."""
        return _control.scaled(values, log, self.log_unit, self.units)

    def unseen(self, iterations: Sequence[Iteration]) -> float:
        """The mass that a flaw may hide from these iterations, on the residual or on f."""
        return max(flaws.unseen(self.flaws, iterations), default=0.0)

    def estimate(self, plain: estimator.Combined) -> tuple[Array, Array]:
        """The integral and its error, in the units of the plain estimate."""
        value, error, hidden = self._estimate
        unit = self.units * np.exp(self.log_unit - plain.log_scale)
        if hidden == math.inf:
            return unit * value, np.full_like(error, hidden)
        return unit * value, np.hypot(unit * error, hidden * plain.sizes)

    def idle_map(self, fit: Fit, plain: estimator.Combined) -> Mixture | None:
        """The VEGAS map alone, if sampling f can only confirm the control and the map will do for that.

        It takes several times less time than a mixture with Gaussians, sheets or a flow.
        """
        if not self.iterations:
            return None
        vegas, latest = fit.proposal.parts.get("vegas"), plain.iterations[-1]
        if vegas is None or plain.worst(self.estimate(plain)[1]) >= self.rounding:
            return None
        log_ratios = latest.sample.log_f - vegas.log_density(latest.sample.points)
        log_efficiency = 2 * latest.log_mass - log_total(latest.sample.log_weights + log_ratios)
        is_fit = log_efficiency > math.log(settings.IDLE_EFFICIENCY)
        return map_alone(vegas, fit.gaussians.ndim) if is_fit else None

    @cached
    def _estimate(self) -> tuple[Array, Array, float]:
        """The same in its own units, and the share of the integral that may hide from sampling."""
        residual = estimator.combine(self.iterations)
        sizes, on_faces = residual.sizes, residual.share_on_faces
        count = sum(each.n_drawn * each.proposal.share("marginals") for each in residual.iterations)
        in_panels = self.marginals.unseen(count / settings.FLAW_HITS)
        beyond = math.hypot(*(panels.beyond for panels in self.train.panels))
        hidden = math.hypot(in_panels, beyond, self.unseen(residual.iterations))
        if beyond + on_faces * max(sizes.tolist()) > settings.MAX_ON_FACES:
            hidden = math.inf
        few = 2 / (1 + (residual.ess / settings.MIN_RESIDUAL_ESS) ** settings.ESS_POWER)
        error = np.hypot(residual.error, (on_faces + few) * sizes)
        return self.train.integral + residual.value, error, hidden


def start(task: Task, fit: Fit, latest: Iteration, units: Array) -> Control:
    """No interpolant yet. The first sweep goes through a few points drawn from the mass."""
    weights = np.exp(latest.sample.log_weights - latest.log_mass)
    leads = take(latest.sample.u, resample(weights, settings.MIN_LEADS, task.rng))
    train = blank(task.ndim, task.resolution, task.rng)
    units = np.array([unit if unit > 0 else 1.0 for unit in units.tolist()])
    return Control(latest.log_mass, units, train, _marginals(fit, train), leads, task.threads)


def next_stage(
    control: Control,
    fit: Fit,
    plain: estimator.Combined,
    archive: Evaluations,
    budget: Budget,
    rng: Random,
) -> Coroutine[Control] | None:
    """A sweep if one is due, or else more of the residual; None if it is better to sample f."""
    size = control.iterations[-1].n_drawn if control.iterations else 0
    own = plain.worst(control.estimate(plain)[1]) if size else math.inf
    # At best, the error of sampling f would have fallen as the inverse of the number of points.
    is_ahead = own <= plain.worst(plain.error) * (1 - control.spent / budget.spent) < math.inf
    if own < control.rounding:
        return None  # any budget that is left goes to f, which costs less time
    if _sweep_is_due(control, is_ahead, budget.spent) and _affords(
        control, budget.remaining - size
    ):
        known = Evaluations.joined([archive, *(each.sample for each in plain.iterations)])
        return _improve(replace(control, swept_at=budget.spent), fit, known, size, rng)
    least = max(settings.MIN_RESIDUAL, settings.LAST_ITERATION_SHARE * size)
    if is_ahead and budget.remaining >= least:
        return _sample(control, fit, min(2 * size, budget.remaining, settings.MAX_ITERATION), rng)
    return None


def _sweep_is_due(control: Control, is_ahead: bool, spent: int) -> bool:
    """A sweep that gains much earns the next. Any other must wait for the run to grow."""
    if control.residual <= settings.LEAST_RESIDUAL:
        return False
    if control.gain > (settings.SWEEP_GAIN if is_ahead else settings.CLEAR_GAIN):
        return True
    cost = control.sweep_cost
    is_slight = is_ahead or control.spent + cost < settings.SWEEP_SHARE * (spent + cost)
    return is_slight and spent > max(cost, settings.SWEEP_INTERVAL * control.swept_at)


def _affords(control: Control, remaining: int) -> bool:
    """Whether the budget, and memory, should hold a sweep."""
    cost = control.sweep_cost
    batch = max(cost / len(control.train.links), settings.MIN_RESIDUAL)
    return cost <= remaining and batch * len(control.units) <= MAX_BATCH_VALUES


def _improve(
    control: Control, fit: Fit, known: Evaluations, size: int, rng: Random
) -> Coroutine[Control]:
    """Sweep once more, sample the new residual, and look at its peaks."""
    old, most = control.train, batch_limit(len(control.units))
    aim = settings.RANK_AIM if old.rank >= settings.MIN_LEADS else settings.SWEEP_AIM
    tolerance = aim * min(control.residual, 1)
    allowance = min(settings.MAX_SPLITS, control.swept_at // len(old.links), most)
    goal = Goal(control.marginals, control.leads, tolerance, allowance)
    is_rank_one = fit.is_product and not old.rank and len(control.units) == 1
    train = yield from (rank_one.sweep if is_rank_one else sweep)(old, goal, rng)
    new = replace(control, train=train, marginals=_marginals(fit, train), iterations=())
    wanted = min(settings.RESIDUAL_SHARE * train.size, settings.RESIDUAL_WORK / train.work)
    new = yield from _sample(new, fit, max(size, int(wanted)), rng)
    residual = max(math.exp(new.iterations[0].log_mass), settings.LEAST_RESIDUAL)
    new = replace(new, residual=residual, gain=control.residual / residual)
    known = nonzero(known)[-min(settings.BLOCK, most) :]
    # Only the modulus of f has been kept.
    log_gaps = _control.log_gaps(known.log_f, control.log_unit, train(known.u, control.threads))
    audit = _audit(new, Evaluations(known.u, log_gaps), rng)
    return (yield from relayed(audit, partial(_log_residuals, new)))


def _audit(control: Control, seen: Evaluations, rng: Random) -> Coroutine[Control]:
    latest = control.iterations[-1]
    count = max(settings.MIN_LEADS, int(settings.LEADS_PER_RANK * control.train.rank))
    heavy, log_weights = yield from flaws.suspects(seen, control.leads, latest, count)
    # A point of the search may show a flaw in a train that is exact wherever it was sampled.
    shares = (np.exp(log_weights) / (len(seen) + latest.n_drawn)).tolist()
    largest = max([control.residual, *shares])
    is_telling = settings.LEAST_RESIDUAL < largest and control.residual < settings.MAX_RESIDUAL
    found = (yield from flaws.measured(heavy, shares, rng)) if is_telling else []
    error, unseen = max(latest.error.tolist()), flaws.unseen(found, [latest])
    missed = [flaw for flaw, mass in zip(found, unseen, strict=True) if mass > error]
    by_lot = take(latest.sample.u, drawn(latest.sample.log_weights, count, rng))
    leads = concatenated([*(flaw.top.u for flaw in missed), heavy.u[:1], by_lot, control.leads])
    gaussians = (*control.missed, *(flaw.gaussian for flaw in missed))[-settings.MAX_PATCHES :]
    residual = max([control.residual, *(math.exp(flaw.log_mass) for flaw in missed)])
    return replace(
        control, leads=leads[:count], flaws=tuple(found), missed=gaussians, residual=residual
    )


def _sample(control: Control, fit: Fit, size: int, rng: Random) -> Coroutine[Control]:
    """One more iteration on the residual, of at most `size` points if that is enough."""
    parts = {name: (part, fit.proposal.share(name)) for name, part in fit.proposal.parts.items()}
    parts["marginals"] = control.marginals, settings.MARGINALS_SHARE
    if control.missed:
        gaussians = GaussianMixture.joined(control.missed, np.ones(len(control.missed)))
        parts["flaws"] = StudentMixture(gaussians), settings.FLAWS_SHARE
    shape = schedule.residual_shape(size, len(parts))
    stage = sampling.iterate(Mixture.of(**parts), *shape, False, rng, control.threads)
    latest = yield from relayed(stage, partial(_some_residuals, control))
    earlier = estimator.compacted(control.iterations, rng)
    return replace(control, iterations=(*earlier, estimator.with_forecast(latest, earlier)))


def _some_residuals(control: Control, u: Array) -> Generator[Array, Array, tuple[Array, Array]]:
    u = u[: batch_limit(len(control.units))]
    residuals = control.train.residuals(u, (yield u), control.threads)
    return residuals, _control.log_sizes(residuals)


def _log_residuals(control: Control, u: Array) -> Coroutine[Array]:
    return _control.log_sizes(control.train.residuals(u, (yield u), control.threads))


def _marginals(fit: Fit, train: Train) -> Marginals:
    vegas = fit.proposal.parts.get("vegas")
    vegas = vegas if isinstance(vegas, VegasMap) else VegasMap.uniform(len(train.links))
    return Marginals(vegas, train.panels)

"""The size of each iteration, and whether it is drawn from the fitted proposal or uniformly."""

import math

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid._columns import relative
from fiestas._methods.hybrid.records import Fit, Iteration
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._proposals.sobol import MAX_SIZE
from fiestas._record import Record, replace

MIN_SIZE = 8  # of a replicate, which also needs a point from each part of the proposal


class Schedule(Record):
    """Iterations grow geometrically, and the faster the less there is left to learn."""

    least: int  # points in the first
    doublings: float = 0.0
    last_drawn: int = 0
    uniform: Iteration | None = None  # the latest of each kind
    adaptive: Iteration | None = None
    head_start: float = 0.0  # points in any iteration, until the doublings overtake it


def start(ndim: int, batch: int, survey: Iteration | None) -> Schedule:
    needed = settings.POINTS_PER_PARAMETER * n_parameters(ndim)
    return Schedule(max(settings.MIN_ITERATION, 2 * needed, 2 * batch), uniform=survey)


def widened(schedule: Schedule, ndim: int, batch: int) -> Schedule:
    """For batches of another width. The next iteration keeps its size, if that is enough."""
    least = start(ndim, batch, None).least
    doublings = max(schedule.doublings + math.log2(schedule.least / least), 0.0)
    return replace(schedule, least=least, doublings=doublings)


def inherited(schedule: Schedule, fit: Fit, log: bool) -> Schedule:
    """For a proposal that needs no adapting: two iterations are to make a posterior."""
    efficiency = max(fit.efficiency, settings.SETTLED_EFFICIENCY)
    ess = settings.HEAD_START * settings.MIN_POSTERIOR if log else 0
    return Schedule(schedule.least, head_start=ess / efficiency)


def survey_shape(size: int, remaining: int) -> tuple[int, int]:
    """The number and size of the replicates of the first, uniform, iteration."""
    size = min(int(min(size, settings.SURVEY_SHARE * remaining)), MAX_SIZE) // settings.REPLICATES
    return (settings.REPLICATES, 2 ** int(math.log2(size))) if size else (remaining, 1)


def residual_shape(size: int, n_parts: int) -> tuple[int, int]:
    """Likewise for an iteration on the residual, of a proposal with so many parts."""
    size = max(size, settings.MIN_RESIDUAL, 2 * settings.RESIDUAL_REPLICATES * n_parts)
    each = min(2 ** int(math.log2(size / settings.RESIDUAL_REPLICATES)), MAX_SIZE)
    return size // each, each


def has_room(schedule: Schedule, remaining: int) -> bool:
    """Whether an iteration is worth taking. A small one could only pass the checks by luck."""
    return remaining >= max(2 * MIN_SIZE, settings.LAST_ITERATION_SHARE * schedule.last_drawn)


def shape(schedule: Schedule, fit: Fit, remaining: int) -> tuple[int, int]:
    """The number and size of the next replicates. Sobol points are best in powers of two."""
    needed = settings.POINTS_PER_PARAMETER * n_parameters(fit.gaussians.ndim) * len(fit.gaussians)
    wanted = max(schedule.least * 2**schedule.doublings, schedule.head_start, needed)
    fewest = min(max(fit.gaussians.ndim, settings.REPLICATES), settings.MAX_REPLICATES)
    if len(fit.recent) < 2 and fit.lone_map:
        fewest = max(fewest, settings.EARLY_MAP_REPLICATES)
    size = min(2 ** int(math.log2(wanted / fewest)), MAX_SIZE)
    count = round(wanted / size)
    if remaining < (1 + settings.LAST_ITERATION_SHARE) * count * size:  # take all that is left
        least = max(MIN_SIZE, len(fit.proposal.parts))
        count = max(min(count, remaining // least), -(-remaining // MAX_SIZE))
        size = remaining // count
    return count, size


def prefers_uniform(schedule: Schedule, size: int) -> bool:
    """On a gentle, smooth integrand, plain Sobol points beat any importance sampling."""
    uniform, adaptive = schedule.uniform, schedule.adaptive
    if uniform is None or adaptive is None or not is_gentle(uniform):
        return False
    return _variance(uniform, size) < _variance(adaptive, size)


def after(schedule: Schedule, iteration: Iteration, was_uniform: bool) -> Schedule:
    poor, good = settings.SETTLED_EFFICIENCY, settings.GOOD_EFFICIENCY
    growth = 1 / 2 ** ((iteration.efficiency < poor) + (iteration.efficiency < good))
    if was_uniform:
        schedule, growth = replace(schedule, uniform=iteration), 1
    else:
        schedule = replace(schedule, adaptive=iteration)
    return grown(schedule, iteration, growth)


def grown(schedule: Schedule, iteration: Iteration, growth: float) -> Schedule:
    """After an iteration, with the next so many doublings larger."""
    doublings = min(schedule.doublings + growth, math.log2(settings.MAX_ITERATION / schedule.least))
    return replace(schedule, doublings=doublings, last_drawn=iteration.n_drawn)


def is_gentle(iteration: Iteration) -> bool:
    """Whether its weights are even enough for its proposal to serve as it is."""
    efficient = iteration.efficiency > settings.SETTLED_EFFICIENCY
    return efficient and iteration.tail.k < settings.MAX_PARETO_K / 2


def _variance(iteration: Iteration, size: int) -> float:
    """The relative variance a point that such an iteration would have with replicates of `size`."""
    variance = relative(iteration.error, iteration.magnitude)[1] / len(iteration.error)
    return float(variance * iteration.n_drawn * (iteration.size / size) ** settings.SOBOL_RATE)

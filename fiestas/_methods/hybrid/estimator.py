"""Combine iterations into an estimate and its error. docs/method.md gives the formulas."""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Iteration
from fiestas._methods.sample import Sample
from fiestas._numbers import Array
from fiestas._record import Record, replace
from fiestas._weights import LOG_TINY

ROUNDING = 1e-13  # estimates this close, relatively, agree even if their errors are zero
NEAR_FACE = 2.0**-40  # here doubles are too coarse to show how much mass lies beyond


class Combined(Record):
    """The iterations that count, the oldest first, and their estimate."""

    iterations: tuple[Iteration, ...]
    value: Array  # (K,), in units of exp(log_scale)
    error: Array
    log_scale: float
    ess: float
    share_on_faces: float
    contradicts: bool  # the latest iteration contradicts the one before

    @property
    def sizes(self) -> Array:
        """The integral of each component's modulus, in the units of the value."""
        last = self.iterations[-1]
        moduli = last.magnitude * np.exp(last.log_scale - self.log_scale)
        return np.asarray(np.maximum(moduli, np.abs(self.value)))

    def worst(self, error: Array) -> float:
        """The largest of the components' errors, each over its size."""
        return float((error / np.where(self.sizes > 0, self.sizes, 1)).max())


def combine(iterations: Sequence[Iteration]) -> Combined:
    """Average the iterations, less the early ones that would spoil the estimate."""
    log_scale = max(each.log_scale for each in iterations)
    log_scale = log_scale if log_scale > -math.inf else 0.0
    factors = np.exp([[each.log_scale - log_scale] for each in iterations])
    unit = (factors * [each.magnitude for each in iterations]).max(axis=0)
    unit[unit == 0] = 1
    values = factors * [each.value for each in iterations] / unit
    with np.errstate(invalid="ignore"):  # an infinite error stays so at any scale
        errors = factors * [_with_tail(each) for each in iterations] / unit
    errors[np.isnan(errors)] = np.inf

    first = _first_agreeing(values, errors)
    contradicts = 0 < first == len(iterations) - 1
    first += _warm_up(iterations[first:])
    kept, values, errors = tuple(iterations[first:]), values[first:], errors[first:]
    weights = _weights(kept)
    value = (weights[:, None] * values).sum(axis=0)
    error = np.sqrt(((weights[:, None] * errors) ** 2).sum(axis=0))
    # Few replicates make the error itself uncertain, and a run stops when it is small by luck.
    freedom = _pooled(weights, [each.count - 1 for each in kept])
    error *= 1 + settings.SMALL_SAMPLE_INFLATION / max(freedom, 1)
    on_faces = _share_on_faces(kept[-1])
    unreached = weights @ [each.unreached for each in kept]
    error = np.hypot(error, math.hypot(on_faces, unreached) * value)
    ess = _pooled(weights, [each.ess for each in kept])
    return Combined(kept, value * unit, error * unit, log_scale, ess, on_faces, contradicts)


def with_forecast(new: Iteration, earlier: Sequence[Iteration]) -> Iteration:
    """Expect of an iteration the variance a point of the one before. The first has no forecast."""
    if not earlier:
        return new
    last = earlier[-1]
    relative = _with_tail(last) / np.where(last.magnitude > 0, last.magnitude, 1)
    return replace(new, forecast=float((relative**2).sum() * last.n_drawn / new.n_drawn))


def with_reach(
    earlier: Sequence[Iteration], latest: Iteration, rng: np.random.Generator
) -> list[Iteration]:
    """Measure, on the latest points, the mass where each poor proposal would have drawn none.

    Neither its scatter nor its tail shows that mass, so a run that is still learning comes out low.
    """
    old, recent = earlier[: -settings.RECENT_ITERATIONS], earlier[-settings.RECENT_ITERATIONS :]
    are_poor = [each.efficiency < settings.GOOD_EFFICIENCY for each in recent]
    if not any(are_poor) or not len(latest.sample):
        return list(earlier)
    sample = latest.sample.thinned(settings.MIN_FITTED, rng)
    shares = np.exp(sample.log_weights - latest.log_mass)
    log_size = math.log(sum(each.n_drawn for each in [*earlier, latest]))

    def measured(each: Iteration) -> Iteration:
        log_ratios = sample.log_f - latest.log_mass - each.proposal.log_density(sample.points)
        order = np.argsort(-log_ratios, kind="stable")
        hits = shares[order] * np.exp(np.minimum(log_size - log_ratios[order], -LOG_TINY))
        return replace(each, unreached=float(shares[order][np.cumsum(hits) < 1].sum()))

    return [*old, *(measured(e) if poor else e for e, poor in zip(recent, are_poor, strict=True))]


def compacted(iterations: Sequence[Iteration], rng: np.random.Generator) -> list[Iteration]:
    """In a long run the oldest iterations still count, but give up most of their points."""
    old = iterations[: -settings.WHOLE_ITERATIONS]
    size = settings.MAX_KEPT // max(len(old), 1)
    thinned = [replace(each, sample=each.sample.thinned(size, rng)) for each in old]
    return [*thinned, *iterations[len(old) :]]


def posterior(iterations: Sequence[Iteration], seed: int) -> Sample:
    """The points behind the estimate. Each replicate is a group."""
    samples = [each.sample for each in iterations]
    firsts = np.cumsum([0] + [each.count for each in iterations])
    log_weights = np.log(_weights(iterations))
    return Sample(
        np.concatenate([each.u for each in samples]),
        np.concatenate([each.log_f for each in samples]),
        np.concatenate([each.log_weights + log_weights[i] for i, each in enumerate(samples)]),
        np.concatenate([each.replicate + firsts[i] for i, each in enumerate(samples)]),
        seed=seed,
    ).thinned()


def share_beyond(iteration: Iteration, most_k: float) -> float:
    """Of the integral, what the weights' Pareto tail holds beyond the largest to be expected."""
    tail, k = iteration.tail, min(iteration.tail.k, most_k)
    return k / (1 - k) * math.exp(tail.log_threshold - iteration.log_mass) * tail.size**k


def _weights(iterations: Sequence[Iteration]) -> Array:
    """By size alone: weighting by measured variance favours iterations that missed something.

    Compare the square root rule of Owen and Zhou (2019).
    """
    weights = np.array([each.n_drawn**settings.WEIGHT_POWER for each in iterations])
    return np.asarray(weights / weights.sum())


def _pooled(weights: Array, counts: Sequence[float]) -> float:
    """The effective count of a weighted mean of parts with these counts (Satterthwaite 1946)."""
    return 1 / float((weights**2 / counts).sum()) if min(counts) > 0 else 0.0


def _with_tail(iteration: Iteration) -> Array:
    """The error, with the mass that the weights' tail should hold beyond the heaviest point.

    The replicates' scatter cannot show it, and on a singularity it is most of the error.
    """
    if not len(iteration.sample):
        return iteration.error
    beyond = share_beyond(iteration, settings.MAX_EXTRAPOLATED_K)
    return np.hypot(iteration.error, beyond * iteration.magnitude)


def _share_on_faces(iteration: Iteration) -> float:
    sample = iteration.sample
    if not len(sample) or (sample.u.min() > NEAR_FACE and sample.u.max() < 1 - NEAR_FACE):
        return 0.0
    near = (np.minimum(sample.u, 1 - sample.u) <= NEAR_FACE).any(axis=1)
    return float(np.exp(sample.log_weights[near] - iteration.log_mass).sum())


def _first_agreeing(values: Array, errors: Array) -> int:
    """The iteration after the last one that the latest contradicts."""
    gaps = (values - values[-1]) / (np.hypot(errors, errors[-1]) + ROUNDING)
    contradicted = np.flatnonzero((gaps**2).mean(axis=1) > settings.MAX_DISAGREEMENT**2)
    return int(contradicted.max(initial=-1)) + 1


def _warm_up(iterations: Sequence[Iteration]) -> int:
    """How many early iterations would spoil the mean. At least two stay.

    Each is judged by its forecast: its own variance would strike it for a heavy point, a bias.
    """
    if len(iterations) <= 2:
        return 0
    weights = _weights(iterations)
    variances = weights**2 * [each.forecast for each in iterations]
    biases = weights * [each.unreached for each in iterations]
    # The mean square error of the mean from each iteration on.
    squares = np.cumsum(variances[::-1]) + np.cumsum(biases[::-1]) ** 2
    onward = (squares / np.cumsum(weights[::-1]) ** 2)[:0:-1]
    return int(np.argmax(onward <= settings.WARM_UP_GAIN * onward.min()))

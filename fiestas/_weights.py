"""Arithmetic on importance weights. A name that starts with `log` holds natural logarithms."""

import math
from typing import NamedTuple

import numpy as np

from fiestas._numbers import Array, Rows

LOG_TINY = -200.0  # weights are kept above this, relative to the largest, so that none is zero
MIN_LOG_POWER = -700.0  # of tempering: enough to flatten any finite weights
POWER_TOLERANCE = 0.02


def log_total(log_weights: Array) -> float:
    """The logarithm of the sum of the weights; -inf if there are none."""
    top = log_weights.max(initial=-np.inf)
    return float(top + np.log(np.exp(log_weights - top).sum())) if top > -np.inf else -math.inf


def effective_size(weights: Array) -> float:
    """Kish's effective sample size (ESS)."""
    total = float(weights.sum())
    return total**2 / float((weights * weights).sum()) if total > 0 else 0.0


def quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
    """Quantiles of one weighted column."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(levels, below / weights.sum(), values[order])


def truncated(log_weights: Array, count: float) -> Array:
    """Weights that sum to one, the largest cut down so that the ESS is at least `count`.

    A fit to a few heavy points would collapse onto them; a fit to these moves towards them.
    Truncation is biased, so no estimate uses it. Compare Ionides (2008), "Truncated importance
    sampling".
    """
    weights = np.exp(np.maximum(log_weights - log_weights.max(), LOG_TINY))
    count = int(min(count, len(weights) / 2))
    if count > weights.sum():
        falling = np.sort(weights)[::-1]
        rest = np.cumsum(falling[::-1])[::-1][:count]
        caps = rest / np.arange(count, 0, -1)
        weights = np.minimum(weights, caps[np.argmax(caps >= falling[:count])])
    return np.asarray(weights / weights.sum())


def thin(log_weights: Array, size: int, rng: np.random.Generator) -> tuple[Rows, Array]:
    """At most `size` rows and their new log weights, which leave every weighted sum unbiased.

    Heavy rows stay as they are. Light ones stay by lot, and are raised to a common weight. This is
    priority sampling (Duffield, Lund and Thorup 2007).
    """
    if len(log_weights) <= size:
        return np.arange(len(log_weights)), log_weights
    priority = log_weights + rng.standard_exponential(len(log_weights))
    order = np.argpartition(-priority, size)
    rows = np.sort(order[:size])
    return rows, np.maximum(log_weights[rows], priority[order[size]])


def thin_evenly(weights: Array, size: int, rng: np.random.Generator) -> tuple[Rows, Array]:
    """As `thin`, but by the weights' square roots, so that a light mode keeps enough points."""
    roots = np.sqrt(weights)
    rows, log_roots = thin(np.log(roots), size, rng)
    return rows, np.exp(log_roots) * roots[rows]


def resample(weights: Array, size: int, rng: np.random.Generator) -> Rows:
    """Rows for draws of equal weight: by systematic resampling, for least noise, then shuffled."""
    cumulative = np.cumsum(weights)
    targets = (np.arange(size) + 1 - rng.random()) / max(size, 1) * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative[:-1], targets))


class ParetoTail(NamedTuple):
    """The `size` weights above `exp(log_threshold)`, of which a share t^(-1/k) exceed t times it."""

    k: float  # the weights have a variance if it is below 1/2, and a mean if below 1
    log_threshold: float
    size: int


def pareto_tail(log_weights: Array, count: int) -> ParetoTail:
    """Fit the `count` largest weights by the estimator of Hill (1975). Too few give k = inf."""
    if not 2 <= count < len(log_weights):
        return ParetoTail(math.inf, log_total(log_weights), 1)
    top = np.partition(log_weights, -count - 1)[-count - 1 :]
    return ParetoTail(float((top[1:] - top[0]).mean()), float(top[0]), count)


def tempered(log_weights: Array, count: float, log_counts: Array | float = 0.0) -> Array:
    """The weights to the highest power, up to 1, at which their ESS is at least `count`.

    They sum to one. They stand for a density between the proposal and the target, so a fit to them
    is a step of mirror descent. A row that stands for several points has `log_counts`.
    """
    falls = log_weights - log_weights.max()

    def raised(log_power: float) -> Array:
        logs = log_counts + math.exp(log_power) * falls
        return np.asarray(np.exp(np.maximum(logs - logs.max(), LOG_TINY)))

    low = high = 0.0
    while effective_size(raised(low)) < count and low > MIN_LOG_POWER:
        low, high = max(2 * low - 1, MIN_LOG_POWER), low
    while high - low > POWER_TOLERANCE:
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(raised(middle)) > count else (low, middle)
    weights = raised(low)
    return np.asarray(weights / weights.sum())

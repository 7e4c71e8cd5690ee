"""One iteration of importance sampling: independent replicates from a fixed proposal."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Iteration, WeightedSample
from fiestas._numbers import Array
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import inside
from fiestas._weights import effective_size, log_total, pareto_tail


class Sums(NamedTuple):
    """Of the weights so far, in units of exp(`log_scale`)."""

    by_replicate: Array  # (count, K)
    moduli: Array  # (K,)
    log_scale: float


def iterate(
    proposal: Mixture, count: int, size: int, log: bool, rng: np.random.Generator
) -> Generator[Array, tuple[Array, Array], Iteration]:
    """Estimate the integral from `count` replicates of `size` points, in bounded memory.

    It yields points, and is sent the values and `log_f` of as many of the first as suits the caller.
    With `log`, the values are logarithms.
    """
    proposal = proposal.rounded(size)
    sums = Sums(np.zeros((count, 1)), np.zeros(1), -math.inf if log else 0.0)
    samples, log_masses, sizes = [], [], []
    at_once = min(count, max(1, settings.BLOCK // size))
    for first in range(0, count, at_once):
        points = proposal.draw(rng, min(at_once, count - first), size)
        rows = np.flatnonzero(inside(points.u))  # the integrand is zero outside, at no cost
        points = points[rows] if len(rows) < len(points) else points
        log_parts = proposal.log_parts(points)
        log_rate = proposal.log_mixed(log_parts) + math.log(count * size)
        replicate, log_f, start = first + rows // size, np.empty(len(points)), 0
        while start < len(points):
            values, some = yield points.u[start:]
            part = slice(start, start + len(values))
            sums = _added(sums, values, log_rate[part], replicate[part], log)
            log_f[part], start = some, part.stop
        sample = WeightedSample(points.u, log_f, log_f - log_rate, replicate, log_parts.T)
        sample = sample if np.isfinite(log_f).all() else sample[log_f > -np.inf]
        if len(sample):
            log_masses.append(log_total(sample.log_weights))
            sizes.append(effective_size(np.exp(sample.log_weights - sample.log_weights.max())))
        samples.append(sample.thinned(settings.MAX_KEPT * at_once // count, rng))
    sample = WeightedSample.joined(samples) if len(samples) > 1 else samples[0]
    # From ratios alone: ln L may be so large that its sum with ln n is rounded.
    masses = np.exp(np.subtract(log_masses, max(log_masses, default=0)))
    ess = float(masses.sum() ** 2 / (masses**2 / sizes).sum()) if sizes else 0.0
    return Iteration(
        proposal,
        count,
        size,
        sums.by_replicate.sum(axis=0),
        _error(sums, count * size, ess),
        sums.moduli,
        sums.log_scale,
        log_total(np.array(log_masses)),
        ess,
        sample,
        pareto_tail(sample.log_weights, math.isqrt(len(sample))),
    )


def _added(
    sums: Sums, values: Array, log_rate: Array, replicate: NDArray[np.int64], log: bool
) -> Sums:
    log_scale, shrink = sums.log_scale, 1.0
    if log:
        log_scale = max(log_scale, float((values - log_rate[:, None]).max()))
        if log_scale == -math.inf:
            return sums
        weights = np.exp(values - log_scale - log_rate[:, None])  # in this order, for a huge ln L
        shrink = math.exp(sums.log_scale - log_scale)
    else:
        weights = values * np.exp(-log_rate)[:, None]
    starts = np.flatnonzero(np.diff(replicate, prepend=-1))
    new = np.zeros((len(sums.by_replicate), values.shape[1]))
    new[replicate[starts]] = np.add.reduceat(weights, starts, axis=0)
    moduli = shrink * sums.moduli + np.abs(weights).sum(axis=0)
    return Sums(shrink * sums.by_replicate + new, moduli, log_scale)


def _error(sums: Sums, n_drawn: int, ess: float) -> Array:
    count = len(sums.by_replicate)
    if count == 1:
        return np.full_like(sums.moduli, np.inf)
    unit = np.where(sums.moduli > 0, sums.moduli, 1)  # keeps squares within range
    variance = count * np.var(sums.by_replicate / unit, axis=0, ddof=1)
    # Stratified replicates can agree by chance, as on a step in one dimension. Yet one point more
    # or less on either side of it is always in doubt.
    one_point = max(n_drawn / ess - 1, 0) / n_drawn**2 if ess else 0.0
    return np.asarray(sums.moduli * np.sqrt(variance + one_point))

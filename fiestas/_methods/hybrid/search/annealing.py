"""Find the bulk of the mass by shrinking a Gaussian from the whole cube, in probit space.

Newton's method stalls at kinks and steep walls, and the top of a funnel is far from its mass. This
needs no derivatives, and seeks mass rather than height. It is an evolution strategy in the manner
of xNES, whose selection is by tempered importance weights.
"""

import math

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._kernels._linalg import times
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Patch, Peaks
from fiestas._methods.hybrid.search import _generation
from fiestas._methods.hybrid.search._rows import over
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import clipped
from fiestas._weights import effective_size, log_total, tempered, truncated


def anneal(ndim: int, most: int, rng: Random) -> Coroutine[tuple[Peaks, Patch] | None]:
    """The bulk, as a peak and its patch, in `most` evaluations; None if it meets no support."""
    size = settings.POPULATION * ndim
    mean, axes, best, idle, outcome = np.zeros(ndim), np.eye(ndim), -math.inf, 0, None
    for _ in range((most - 1) // size):
        normals, u, log_volumes = _generation.drawn(mean, axes, size // 2, rng)
        log_weights = (yield u) + log_volumes
        seen = over(log_weights, -math.inf)
        if len(seen) < max(ndim, 2):
            break
        log_weights, weights = take(log_weights, seen), np.zeros(size)
        weights[seen] = tempered(log_weights, settings.SELECTED * len(seen))
        outcome = mean, axes, log_weights
        level = _generation.upper_quantile(log_weights, settings.SELECTED)
        level += math.log(len(seen) / size)
        best, idle = (level, 0) if level > best + settings.MIN_GAIN else (best, idle + 1)
        if idle >= settings.IDLE_GENERATIONS:
            break
        mean, axes = _generation.moved(mean, axes, normals, weights)
    if outcome is None:
        return None
    mean, axes, log_weights = outcome
    gaussian = GaussianMixture(np.ones(1), np.ones(1, bool), mean[None], times(axes.T, axes)[None])
    u, cov = (each[:, 0] for each in gaussian.in_both_spaces())
    log_f = yield clipped(u)
    efficiency = effective_size(truncated(log_weights, 1)) / size
    patch = Patch(gaussian, log_total(log_weights) - math.log(size), efficiency)
    return (Peaks(u, log_f, cov), patch) if log_f[0] > -np.inf else None

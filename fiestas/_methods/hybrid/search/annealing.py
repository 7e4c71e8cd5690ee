"""Find the bulk of the mass by shrinking a Gaussian from the whole cube, in probit space.

Newton's method stalls at kinks and steep walls, and the top of a funnel is far from its mass. This
needs no derivatives, and seeks mass rather than height. It is an evolution strategy in the manner
of xNES, whose selection is by tempered importance weights.
"""

import math

import numpy as np

from fiestas._kernels._vector import from_probit
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Patch, Peaks
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import clipped
from fiestas._weights import effective_size, log_total, tempered, truncated


def anneal(ndim: int, most: int, rng: np.random.Generator) -> Coroutine[tuple[Peaks, Patch] | None]:
    """The bulk, as a peak and its patch, in `most` evaluations; None if it meets no support."""
    size = settings.POPULATION * ndim
    mean, axes, best, idle, outcome = np.zeros(ndim), np.eye(ndim), -math.inf, 0, None
    for _ in range((most - 1) // size):
        normals = rng.standard_normal((size // 2, ndim))
        normals = np.concatenate([normals, -normals])
        z = mean + normals @ axes
        log_weights = (yield from_probit(z)) + (normals**2 - z**2).sum(axis=1) / 2
        log_weights += np.linalg.slogdet(axes)[1]
        seen = log_weights > -np.inf
        if np.count_nonzero(seen) < ndim:
            break
        weights = np.zeros(size)
        weights[seen] = tempered(log_weights[seen], settings.SELECTED * seen.sum())
        outcome = mean, axes, log_weights[seen]
        level = np.quantile(log_weights[seen], 1 - settings.SELECTED) + math.log(seen.mean())
        best, idle = (level, 0) if level > best + settings.MIN_GAIN else (best, idle + 1)
        if idle >= settings.IDLE_GENERATIONS:
            break
        mean, axes = mean + (weights @ normals) @ axes, _stretch(normals, weights) @ axes
    if outcome is None:
        return None
    mean, axes, log_weights = outcome
    gaussian = GaussianMixture(np.ones(1), np.ones(1, bool), mean[None], (axes.T @ axes)[None])
    u, cov = (each[:, 0] for each in gaussian.in_both_spaces())
    log_f = yield clipped(u)
    efficiency = effective_size(truncated(log_weights, 1)) / size
    patch = Patch(gaussian, log_total(log_weights) - math.log(size), efficiency)
    return (Peaks(u, log_f, cov), patch) if log_f[0] > -np.inf else None


def _stretch(normals: Array, weights: Array) -> Array:
    """A step along the natural gradient: a whole one in size, and in shape what the noise allows."""
    excess, ndim = weights - 1 / len(weights), normals.shape[1]
    gradient = (normals.T * excess) @ normals
    growth = np.trace(gradient) / ndim
    rate = min(settings.SHAPE_RATE / (excess @ excess * ndim**2), 1)
    changes, directions = np.linalg.eigh(gradient)
    return np.asarray(directions * np.exp((growth + rate * (changes - growth)) / 2) @ directions.T)

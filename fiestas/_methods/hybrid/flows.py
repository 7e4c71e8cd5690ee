"""Give the proposal a flow where the Gaussians do poorly, and keep it while it earns its share."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Fit, Iteration
from fiestas._numbers import Array
from fiestas._proposals import flow_fit
from fiestas._proposals.flow import Flow
from fiestas._proposals.flow_descent import Target, cross_entropy
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._proposals.points import Points
from fiestas._proposals.warp import flattening
from fiestas._record import replace
from fiestas._weights import effective_size, normalised, tempered, thin_evenly


class Pool(NamedTuple):
    points: Points
    weights: Array  # they sum to one
    log_rate: Array  # of the density in the cube from which each was drawn, up to a constant


def refit(fit: Fit, share: float, rng: Random) -> tuple[Flow | None, int]:
    """The next flow, given the `share` that the last deserved, and the iterations since a new start.

    A refit can stay in a local minimum, so while the proposal is poor a new start competes with it.
    """
    ndim, old = fit.gaussians.ndim, cast(Flow | None, fit.proposal.parts.get("flow"))
    old = old if share > settings.MIN_SHARE else None
    # In so many dimensions the audit cannot follow a bend, and even a slight one loses its ends.
    is_unsafe = ndim > settings.MAX_AUDITED_NDIM and fit.efficiency < settings.FLOW_SUFFICES
    is_due = (fit.is_poor or is_unsafe) and fit.flow_age >= settings.FLOW_INTERVAL and ndim > 1
    if not is_due and (old is None or fit.efficiency > settings.FLOW_SUFFICES):
        return old, fit.flow_age + 1
    pool = _pooled(fit.recent, rng)
    if effective_size(pool.weights) < 2 * (ndim + 2):
        return old, fit.flow_age + 1
    target = Target(pool.points.z, pool.weights, pool.log_rate - pool.points.log_jacobian)
    makers: list[Callable[[], Flow | None]] = []
    if old is not None and not old.warp.images:
        makers.append(lambda: flow_fit.refitted(old, target))
    if is_due and ndim > settings.MAX_CELLS_NDIM:
        makers.append(lambda: flow_fit.fitted(target))
    if ndim <= settings.MAX_WARP_NDIM:
        makers.append(lambda: _flattened(pool))
    return _best(makers, pool), 1 if is_due else fit.flow_age + 1


def _flattened(pool: Pool) -> Flow | None:
    warp = flattening(pool.points, pool.weights)
    if warp is None:
        return None
    return replace(flow_fit.broad(warp.from_cube(pool.points)[0], pool.weights), warp=warp)


def _best(makers: Sequence[Callable[[], Flow | None]], pool: Pool) -> Flow | None:
    """The flow of least loss. Degenerate points may allow none: the other parts then serve."""
    flows: list[Flow] = []
    best, least = None, np.inf
    with np.errstate(all="ignore"):
        for make in makers:
            with suppress(np.linalg.LinAlgError):
                flows += filter(None, [make()])
        if len(flows) == 1 and not flows[0].warp.images:  # its descent has found a finite loss
            return flows[0]
        for flow in flows:
            loss = cross_entropy(flow.log_density(pool.points), pool.weights, pool.log_rate)
            best, least = (flow, loss) if -np.inf < loss < least else (best, least)
    return best


def _pooled(recent: Sequence[Iteration], rng: Random) -> Pool:
    """Points of the latest iterations, each of which counts by the ESS of its tempered weights."""
    needed = settings.FLOW_ESS * n_parameters(recent[-1].sample.u.shape[1])
    wanted = needed + settings.MIN_FLOW_ESS
    parts, total = [], 0.0
    for iteration in reversed(recent):
        sample = iteration.sample
        log_ratios = sample.log_f - sample.log_density
        least = -math.log(iteration.n_drawn)
        # After thinning, a row stands for several points.
        log_counts = np.minimum(np.maximum(sample.log_weights - log_ratios, least), 0)
        size = min(settings.TEMPERED_SHARE * len(sample), wanted)
        weights = tempered(log_ratios, size, log_counts)
        ess = effective_size(weights)
        parts.append((sample.u, weights * ess, sample.log_density - log_counts - math.log(ess)))
        if (total := total + ess) > 2 * wanted:
            break
    u, weights, log_rate = map(concatenated, zip(*parts, strict=True))
    more = int(settings.POOLED_PER_ESS * min(total, settings.MIN_FLOW_ESS))
    most = min(settings.POINTS_PER_PARAMETER * needed + more, settings.MAX_KEPT)
    rows, raised = thin_evenly(weights, most, rng)
    log_rate = log_rate[rows] - np.log(raised / weights[rows])
    return Pool(Points(take(u, rows)), normalised(raised), log_rate)

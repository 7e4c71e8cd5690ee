"""Recover a proposal from the evaluations of a run whose state is lost.

The density that they were drawn from is not known, so it is fitted to them. The weights that follow
are good enough to fit a proposal with, but have a bias that no error would show: only new points
enter an estimate.
"""

import math

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import log
from fiestas._methods.hybrid import adaptation, settings
from fiestas._methods.hybrid.records import Evaluations, Fit, Iteration, Peaks, WeightedSample
from fiestas._methods.hybrid.search import peaks
from fiestas._numbers import Array
from fiestas._proposals.gaussian_fit import n_parameters, refitted, with_births
from fiestas._proposals.gaussian_mixture import GaussianMixture, StudentMixture
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import Points
from fiestas._record import replace
from fiestas._weights import drawn, effective_size, log_total, normalised, pareto_tail, truncated


def recovered(known: Evaluations, rng: Random, threads: int) -> Fit | None:
    """A fit to a run's evaluations, which are in order; None if it had not got past its search.

    A run samples in earnest only after that, so the worth of its last points tells.
    """
    late = known[int((1 - settings.LATE_SHARE) * len(known)) :]
    late = late[late.log_f > -np.inf]
    patch = settings.POINTS_PER_PARAMETER * n_parameters(known.u.shape[1])
    least = max(settings.INHERITED_ESS, patch)
    if len(late) < least:
        return None
    late = late[rng.permutation(len(late))[: max(settings.MAX_KEPT, 4 * patch)]]
    even = np.full(len(late), 1 / len(late))
    iteration = _weighted(late, _gaussians(late.points, even, settings.DENSITY_GAUSSIANS, 0, rng))
    if iteration.ess < least:
        return None
    weights = normalised(truncated(iteration.sample.log_weights, math.sqrt(len(late))))
    gaussians = _gaussians(
        late.points, weights, settings.MAX_GAUSSIANS, settings.INHERITED_GAIN, rng
    )
    fit = Fit(iteration.proposal, gaussians, iteration.log_mass, 1.0, len(tops(late, gaussians)))
    fit = replace(fit, age=settings.SETTLED_AGE, recent=(iteration,))
    for _ in range(settings.INHERITED_REFITS):
        fit = adaptation.refit(fit, known, rng, threads)
        log_ratios = late.log_f - fit.log_mass - fit.proposal.log_density(late.points)
        efficiency = min(math.exp(-log_total(log(weights) + log_ratios)), 1.0)
        judged = replace(iteration, proposal=fit.proposal)  # the next shares are chosen on it
        fit = replace(fit, efficiency=efficiency, recent=(judged,))
    return fit


def tops(seen: Evaluations, gaussians: GaussianMixture) -> Peaks:
    """The highest point of each Gaussian, unless it is on the top of a higher one."""
    owners = gaussians.owners(seen.points)
    present = np.unique(owners)
    rows = np.concatenate([seen.highest(1, owners == k) for k in present])
    found = Peaks(seen.u[rows], seen.log_f[rows], gaussians.in_both_spaces()[1][present, 0])
    return peaks.with_maxima(found[:0], found, settings.CLEAR_RISE)


def _gaussians(
    points: Points, weights: Array, most: int, gain: float, rng: Random
) -> GaussianMixture:
    """A mixture for weighted points. Its components double while they repay that.

    Each must add `gain` to the mean log density, and more than Akaike's criterion asks.
    """
    ndim, ess = points.u.shape[1], effective_size(weights)
    each = n_parameters(ndim)

    def fitted(start: GaussianMixture) -> tuple[GaussianMixture, float]:
        for _ in range(settings.INHERITED_REFITS):  # each start is a prior, and holds the fit back
            start = refitted(start, points, weights, settings.EM_STEPS)
        likelihood = float((weights * start.log_density(points)).sum())
        return start, likelihood - max(each / ess, gain) * len(start)

    best, score = fitted(GaussianMixture.uniform(ndim))
    most = min(most, int(ess / (2 * each)))
    while (births := min(len(best) + 1, most - len(best))) > 0:
        rows = drawn(log(weights), births, rng)
        trial, gained = fitted(with_births(best, points[rows]))
        if not gained > score:
            break
        best, score = trial, gained
    return best


def _weighted(seen: Evaluations, gaussians: GaussianMixture) -> Iteration:
    """As if the points had been drawn from these Gaussians, with their tails."""
    share, size = settings.MIN_SHARE, len(seen)
    proposal = Mixture.of(
        gaussian=(gaussians, 1 - share), student=(StudentMixture(gaussians), share)
    )
    log_density = proposal.log_density(seen.points)
    log_weights = seen.log_f - log_density - math.log(size)
    sample = WeightedSample(seen.u, seen.log_f, log_weights, np.zeros(size, np.intp), log_density)
    log_mass, tail = log_total(log_weights), pareto_tail(log_weights, math.isqrt(size))
    ess = effective_size(truncated(log_weights, math.sqrt(size)))
    unknown: Array = np.full(1, np.nan)
    return Iteration(proposal, 1, size, unknown, unknown, unknown, 0.0, log_mass, ess, sample, tail)

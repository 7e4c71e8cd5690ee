"""Look for the places where a ridge goes on past the chain of Gaussians that follows it."""

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid._fringe import best_of_each, offspring, past_ends
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit
from fiestas._numbers import Rows
from fiestas._proposals.gaussian_mixture import principal_axes
from fiestas._proposals.points import folded


def explore(fit: Fit, size: int, rng: Random) -> Coroutine[Evaluations]:
    """Spend at most `size` evaluations, and give the points that may have too much weight."""
    gaussians = fit.gaussians
    if len(gaussians) <= fit.n_peaks or not fit.proposal.share("gaussian") or not size:  # no chain
        return Evaluations(np.empty((0, gaussians.ndim)), np.empty(0))
    brood = size // (2 * settings.GENERATIONS) if fit.recent else 0
    axes = principal_axes(gaussians.cov)
    u = folded(past_ends(gaussians, axes, size - brood * settings.GENERATIONS, rng))
    seen = Evaluations(u, (yield u))
    if not brood:
        return seen
    return Evaluations.joined([seen, (yield from _pursue(fit, seen, brood, rng))])


def towards(top: Evaluations, fit: Fit) -> Coroutine[Evaluations]:
    """Points on the way to the highest, if the proposal does not reach it.

    The top of a funnel holds next to no mass, but the neck that leads there may.
    """
    if not len(top) or fit.log_weight_ratio(top)[0] < settings.SUSPECT_RATIO:
        return top[:0]
    start = fit.gaussians.in_both_spaces()[0][fit.gaussians.owners(top.points), 0]
    u = start + np.arange(1, settings.SCAN + 1)[:, None] * ((top.u - start) / (settings.SCAN + 1))
    return Evaluations(u, (yield u))


def _pursue(fit: Fit, seen: Evaluations, brood: int, rng: Random) -> Coroutine[Evaluations]:
    """Breed points for their weight, by an evolution strategy, and give the best.

    A long step falls off a ridge that is thin and bent; several short ones can follow it.
    """
    sample = fit.recent[-1].sample.thinned(settings.MIN_FITTED, rng)
    mean, cov = (each[:, 0].copy() for each in fit.gaussians.in_both_spaces())
    axes = principal_axes(cov)
    parents, owners = _fittest(fit, Evaluations.joined([sample, seen]))
    for _ in range(settings.GENERATIONS):
        u = folded(offspring(parents.u, owners, mean, axes, brood, rng))
        parents, owners = _fittest(fit, Evaluations.joined([parents, Evaluations(u, (yield u))]))
    return parents


def _fittest(fit: Fit, at: Evaluations) -> tuple[Evaluations, Rows]:
    """The heaviest point of each of a few Gaussians, and those Gaussians."""
    owners = fit.gaussians.owners(at.points)
    rows = best_of_each(fit.log_weight_ratio(at), owners, len(fit.gaussians), settings.PARENTS)
    return at[rows], take(owners, rows)

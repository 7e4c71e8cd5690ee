"""Look for the places where a ridge goes on past the chain of Gaussians that follows it."""

import numpy as np

from fiestas._kernels._vector import from_probit
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture, along, principal_axes
from fiestas._proposals.points import folded


def explore(fit: Fit, size: int, rng: np.random.Generator) -> Coroutine[Evaluations]:
    """Spend at most `size` evaluations, and give the points that may have too much weight."""
    gaussians = fit.gaussians
    if len(gaussians) <= fit.n_peaks or not fit.proposal.share("gaussian") or not size:  # no chain
        return Evaluations(np.empty((0, gaussians.ndim)), np.empty(0))
    brood = size // (2 * settings.GENERATIONS) if fit.recent else 0
    u = _past_ends(gaussians, size - brood * settings.GENERATIONS, rng)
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
    u = start + np.linspace(0, 1, settings.SCAN + 2)[1:-1, None] * (top.u - start)
    return Evaluations(u, (yield u))


def _past_ends(gaussians: GaussianMixture, size: int, rng: np.random.Generator) -> Array:
    """Points a few widths along an axis of a Gaussian, and most often along its longest."""
    which, ndim = np.sort(np.arange(size) % len(gaussians)), gaussians.ndim
    offsets = rng.standard_normal((size, ndim))
    axis = np.where(rng.random(size) < 0.5, -1, rng.integers(ndim, size=size))
    reach = rng.choice([-1, 1], size) * rng.uniform(*settings.FRINGE_REACH, size)
    offsets[np.arange(size), axis] = reach
    offsets = along(principal_axes(gaussians.cov), which, offsets)
    u = gaussians.mean[which] + offsets
    return folded(np.where(gaussians.probit[which, None], from_probit(u), u))


def _pursue(
    fit: Fit, seen: Evaluations, brood: int, rng: np.random.Generator
) -> Coroutine[Evaluations]:
    """Breed points for their weight, by an evolution strategy, and give the best.

    A long step falls off a ridge that is thin and bent; several short ones can follow it.
    """
    sample, ndim = fit.recent[-1].sample.thinned(settings.MIN_FITTED, rng), fit.gaussians.ndim
    mean, cov = (each[:, 0] for each in fit.gaussians.in_both_spaces())
    axes = principal_axes(cov)
    parents = _fittest(fit, Evaluations.joined([sample, seen]))
    for _ in range(settings.GENERATIONS):
        which = np.arange(brood) % len(parents)
        u, owners = parents.u[which], fit.gaussians.owners(parents.points)[which]
        mutations = along(axes, owners, rng.standard_normal(u.shape)) / ndim**0.5
        u = folded(u + mutations + settings.OUTWARD * rng.random((brood, 1)) * (u - mean[owners]))
        parents = _fittest(fit, Evaluations.joined([parents, Evaluations(u, (yield u))]))
    return parents


def _fittest(fit: Fit, at: Evaluations) -> Evaluations:
    """The heaviest point of each of a few Gaussians."""
    order = np.argsort(-fit.log_weight_ratio(at), kind="stable")
    firsts = np.unique(fit.gaussians.owners(at.points)[order], return_index=True)[1]
    return at[order[np.sort(firsts)[: settings.PARENTS]]]

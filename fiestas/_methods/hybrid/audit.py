"""Check the proposal against the points of the search.

Importance sampling cannot see mass where the proposal is thin: the neck of a funnel, the far end
of a ridge, a singularity. The search has often been there, and `fringe` goes to look. Wherever |f| is
far above what the proposal predicts, a patch is fitted and its mass measured.
"""

import math
from collections.abc import Sequence

from fiestas._kernels._random import Random
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import fringe, settings
from fiestas._methods.hybrid._columns import highest
from fiestas._methods.hybrid.budget import Budget
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Iteration, Patch
from fiestas._methods.hybrid.search.ascent import local_shape
from fiestas._methods.hybrid.search.batching import together
from fiestas._methods.hybrid.search.patches import fit_patch
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import principal_axes
from fiestas._weights import LOG_TINY


def is_due(passed_at: Sequence[int], budget: Budget) -> bool:
    """Whether to audit, given the evaluations spent at each of the latest passes in a row.

    A pass lapses as the proposal changes, if the budget allows another; one of a series, later.
    """
    if not passed_at:
        return True
    growth = settings.AUDIT_INTERVAL ** min(len(passed_at), settings.AUDIT_SERIES)
    return budget.spent > growth * passed_at[-1] and budget.for_search > budget.spent


def inspect(
    fit: Fit, archive: Evaluations, budget: Budget, rng: Random
) -> Coroutine[tuple[Evaluations, list[Patch] | None]]:
    """The new points looked at, and patches where the proposal is thin; None if the budget ends."""
    size = min(settings.FRINGE_SHARE * budget.spent, budget.for_search / 2, settings.BLOCK / 2)
    seen = yield from fringe.explore(fit, int(size), rng)
    at = suspects(fit, Evaluations.joined([archive, seen]) if len(seen) else archive, rng)
    if size >= settings.SCAN:  # apart, for suspects of no mass crowd about such a top
        way = yield from fringe.towards(archive[archive.highest(1)], fit)
        at = Evaluations.joined([at, suspects(fit, way, rng)[:2]]) if len(way) else at
    if not len(at):
        return seen, []
    if not budget.for_search:
        return seen, None
    in_cube = fit.gaussians.in_both_spaces()[1][fit.gaussians.owners(at.points), 0]
    places = zip(at.u, at.log_f, principal_axes(in_cube), strict=True)
    found = yield from together([_patch_at(*place, fit, rng) for place in places])
    return seen, list(filter(None, found))


def passes(fit: Fit, patches: Sequence[Patch]) -> bool:
    """Whether the patches hold too little to matter."""
    return share(patches, fit.log_mass) < settings.MAX_MISSED


def share(patches: Sequence[Patch], log_mass: float) -> float:
    """The mass of the patches over another. It is never zero, and each counts for one at most."""
    return sum([math.exp(min(max(each.log_mass - log_mass, LOG_TINY), 0)) for each in patches], 0.0)


def heaviest(iteration: Iteration) -> Evaluations:
    """The point with most weight, if that alone is more than an audit would let pass."""
    sample = iteration.sample
    least = max(settings.MAX_MISSED, math.exp(settings.SUSPECT_RATIO) / iteration.n_drawn)
    matters = maximum(sample.log_weights) - iteration.log_mass > math.log(least)
    return sample[highest(sample.log_weights, 1)] if matters else sample[:0]


def suspects(fit: Fit, archive: Evaluations, rng: Random) -> Evaluations:
    """A few of the points whose weight would be far above the mean."""
    heavy, ratios = fit.heavy(archive, settings.SUSPECT_RATIO)
    if not len(heavy):
        return heavy
    # From slight to gross: the first has more mass, the last is surest to be missed.
    count = min(settings.MAX_PATCHES, len(heavy).bit_length())
    ranks = {int((i + rng.random()) * len(heavy) / count) % len(heavy) for i in range(count)}
    return heavy[ratios.argsort(kind="stable")[sorted(ranks)]]


def _patch_at(
    u: Array, log_f: float, axes: Array, fit: Fit, rng: Random
) -> Coroutine[Patch | None]:
    """A patch about a suspect, if it holds mass of some account."""
    least = fit.log_mass - settings.NEGLIGIBLE
    shape = yield from local_shape(u, log_f, axes)
    # A typical point of a Gaussian is D / 2 below its top.
    if shape.log_mass[0] + len(u) / 2 < least:
        return None
    patch = yield from fit_patch(shape, rng, beside=fit)
    return patch if patch.log_mass > least else None

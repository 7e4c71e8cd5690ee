"""Improve the proposal: give new patches a Gaussian each, and refit to recent iterations."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._kernels._vector import exp
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Fit, Iteration, Patch
from fiestas._numbers import Array
from fiestas._proposals._expectation import MIN_MASS
from fiestas._proposals._mixing import minimum_variance_shares
from fiestas._proposals.base import Proposal
from fiestas._proposals.gaussian_fit import n_parameters, pruned, refitted, with_births
from fiestas._proposals.gaussian_mixture import GaussianMixture, StudentMixture
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import Points
from fiestas._proposals.uniform import Uniform
from fiestas._proposals.vegas_map import VegasMap
from fiestas._record import replace
from fiestas._weights import drawn, effective_size, log_total, normalised, thin_evenly, truncated

Shares = dict[str, float]  # by the name of a part of the proposal
REBUILT = "uniform", "gaussian", "student"  # patches leave the other parts as they are


def start(ndim: int, log_mass: float) -> Fit:
    return Fit(uniform(ndim), _blank(ndim), log_mass)


@lru_cache
def uniform(ndim: int) -> Mixture:
    return Mixture.of(uniform=(Uniform(ndim), 1))


@lru_cache
def _blank(ndim: int) -> GaussianMixture:
    return GaussianMixture.uniform(ndim)


def with_patches(
    fit: Fit, patches: Sequence[Patch], n_peaks: int, archive: Evaluations, threads: int
) -> Fit:
    """Add the patches' Gaussians, of which `n_peaks` are on new peaks."""
    parts, log_masses = [p.gaussian for p in patches], [p.log_mass for p in patches]
    efficiencies, added = [p.efficiency for p in patches], log_total(log_masses)
    if not fit.is_blank:
        parts, log_masses = [fit.gaussians, *parts], [fit.log_mass, *log_masses]
        efficiencies = [fit.efficiency, *efficiencies]
    total = log_total(log_masses)
    masses = [max(math.exp(each - total), MIN_MASS) for each in log_masses]
    fresh = math.exp(added - total)
    fit = replace(
        fit,
        log_mass=total,
        efficiency=1 / sum(m / max(e, MIN_MASS) for m, e in zip(masses, efficiencies, strict=True)),
        n_peaks=fit.n_peaks + n_peaks,
        age=int((1 - fresh) * min(fit.age, settings.SETTLED_AGE + 1)),
        is_product=False,
    )
    fit = replace(fit, gaussians=_pruned(GaussianMixture.joined(parts, masses), fit))
    others = {name: part for name, part in fit.proposal.parts.items() if name not in REBUILT}
    if min(patch.efficiency for patch in patches) < settings.SETTLED_EFFICIENCY:
        others |= _cells(fit, archive, threads)
    shares = {
        name: fresh * settings.FRESH_SHARES.get(name, 0) + (1 - fresh) * fit.proposal.share(name)
        for name in [*REBUILT, *others]
    }
    return replace(fit, proposal=_mixture(fit.gaussians, others, shares))


def noted(fit: Fit, iteration: Iteration) -> Fit:
    """The same proposal, with what an iteration has shown of it."""
    return replace(
        fit,
        log_mass=iteration.log_mass,
        efficiency=iteration.efficiency,
        age=fit.age + 1,
        recent=(*fit.recent, iteration)[-settings.RECENT_ITERATIONS :],
    )


def refit(fit: Fit, archive: Evaluations, rng: Random, threads: int) -> Fit:
    """Fit every part to the recent iterations, and choose the shares on the latest."""
    if _has_fine_map(fit):
        return fit
    sample, weights = _pooled(fit.recent, rng)
    ndim, old = fit.gaussians.ndim, fit.proposal.parts.get("vegas")
    vegas = old if isinstance(old, VegasMap) else VegasMap.uniform(ndim)
    vegas, efficiency = vegas.refitted(sample.points, sample.log_f - fit.log_mass, weights)
    if fit.n_peaks < 2 and efficiency > settings.SEPARABLE:
        alone = replace(fit, proposal=map_alone(vegas, ndim))
        # Flat bins cannot follow a singularity, which the search will have seen.
        if not len(alone.heavy(archive, settings.COVERED_RATIO)[0]):
            return alone
    fit = replace(fit, gaussians=_grown(fit, sample.points, weights, rng))
    others: dict[str, Proposal] = {"vegas": vegas}
    shares = _best_shares(fit.recent[-1], rng)
    if fit.efficiency < settings.SETTLED_EFFICIENCY or shares.get("cells", 0) > settings.MIN_SHARE:
        others |= _cells(fit, archive, threads)
    flow_age, sheet_age = fit.flow_age + 1, fit.sheet_age + 1
    if fit.is_poor or ndim > settings.MAX_AUDITED_NDIM or _shapes(fit.proposal):
        from fiestas._methods.hybrid import flows, sheets  # seldom needed, and slow to import

        flow, flow_age = flows.refit(fit, shares.get("flow", 0), rng)
        if flow is not None:
            others["flow"] = flow
        laid, sheet_age = sheets.refit(fit, sample, weights, rng)
        others |= laid
    proposal = _mixture(fit.gaussians, others, shares)
    return replace(fit, proposal=proposal, flow_age=flow_age, sheet_age=sheet_age)


def map_alone(vegas: Proposal, ndim: int) -> Mixture:
    """The VEGAS map, with only a uniform part to bound the weights."""
    return Mixture.of(uniform=(Uniform(ndim), settings.DEFENSIVE_SHARE), vegas=(vegas, 1))


def _has_fine_map(fit: Fit) -> bool:
    """Whether a map serves alone, and its weights vary less than the noise of new bins would."""
    if (vegas := fit.lone_map) is None:
        return False
    noise = vegas.masses.size / sum([each.ess for each in fit.recent])
    return fit.efficiency > max(settings.GOOD_EFFICIENCY, 1 / (1 + noise))


def has_lost_a_shape(old: Mixture, new: Mixture) -> bool:
    """Whether a flow or a sheet has gone."""
    return any(name not in new.parts for name in _shapes(old))


def _shapes(proposal: Mixture) -> list[str]:
    return [name for name in proposal.parts if name.startswith(("flow", "sheet"))]


def _mixture(gaussians: GaussianMixture, others: dict[str, Proposal], shares: Shares) -> Mixture:
    """The uniform and Student parts bound the weights: a defensive mixture (Hesterberg 1995)."""
    flattened = gaussians.mass**settings.MASS_POWER
    flattened += settings.MASS_FLOOR * sum(flattened.tolist()) / len(flattened)
    widened = gaussians.cov * (1 + settings.WIDENING / gaussians.ndim**0.5)
    gaussians = GaussianMixture(flattened, gaussians.probit, gaussians.mean, widened)
    parts: dict[str, Proposal] = {
        "gaussian": gaussians,
        "student": StudentMixture(gaussians),
        **others,
    }
    uniform = max(shares.get("uniform", 0), settings.DEFENSIVE_SHARE)
    return Mixture.of(
        uniform=(Uniform(gaussians.ndim), uniform),
        **{
            name: (part, max(shares.get(name, settings.TRIAL_SHARE), settings.MIN_SHARE))
            for name, part in parts.items()
        },
    )


def _pooled(recent: Sequence[Iteration], rng: Random) -> tuple[Evaluations, Array]:
    """The points of the iterations, each counting by its ESS, and weights that sum to one."""
    log_weights = concatenated([each.sample.log_weights + math.log(each.ess) for each in recent])
    weights = truncated(log_weights, len(log_weights) ** 0.5)
    samples: list[Evaluations] = [each.sample for each in recent]
    if len(weights) > settings.MAX_FITTED:  # before they are joined, which would copy them all
        rows, weights = thin_evenly(weights, settings.MAX_FITTED, rng)
        ends = pairwise(accumulate(map(len, samples), initial=0))
        own = [rows[slice(*rows.searchsorted(each))] - each[0] for each in ends]
        samples = [sample[some] for sample, some in zip(samples, own, strict=True)]
    return Evaluations.joined(samples), normalised(weights)


def _grown(fit: Fit, points: Points, weights: Array, rng: Random) -> GaussianMixture:
    """Refit the Gaussians. While the weights vary, add as many as the points can support."""
    gaussians, latest = fit.gaussians, fit.recent[-1].sample
    each = n_parameters(gaussians.ndim)
    ess = effective_size(weights)
    room = min(_most_gaussians(fit), int(ess / (2 * each)) + 1)
    births = min(room - len(gaussians), settings.BIRTHS)
    is_idle = bool(_shapes(fit.proposal)) and fit.proposal.share("gaussian") < settings.IDLE_SHARE
    if births > 0 and not is_idle and fit.efficiency < settings.GOOD_EFFICIENCY:
        # Births go where the variance is: to points drawn by their squared weight.
        rows = drawn(2 * latest.log_weights, births, rng)
        gaussians = with_births(gaussians, Points(take(latest.u, rows)))
    size = settings.FITTED_PER_PARAMETER * each * len(gaussians)
    size = min(size, int(settings.FITTED_PER_ESS * ess)) + settings.MIN_FITTED
    rows, weights = thin_evenly(weights, size, rng)
    steps = settings.EM_STEPS if len(gaussians) > 1 and not is_idle else 1
    return _pruned(refitted(gaussians, points[rows], weights, steps), fit)


def _most_gaussians(fit: Fit) -> int:
    return settings.MAX_GAUSSIANS + 2 * fit.n_peaks


def _pruned(gaussians: GaussianMixture, fit: Fit) -> GaussianMixture:
    return pruned(gaussians, _most_gaussians(fit), math.exp(-settings.NEGLIGIBLE))


def _cells(fit: Fit, archive: Evaluations, threads: int) -> dict[str, Proposal]:
    """The paper's density on the points of the search and the latest sampled, if it can pay."""
    if fit.gaussians.ndim > settings.MAX_CELLS_NDIM:
        return {}
    from fiestas._proposals.cells import Cells

    sampled = Evaluations.joined([archive[:0], *(each.sample for each in fit.recent)])
    seen = Evaluations.joined([archive[-settings.BLOCK :], sampled[-settings.BLOCK :]])
    return {"cells": Cells.fitted(seen.u, seen.log_f, threads)}


def _best_shares(iteration: Iteration, rng: Random) -> Shares:
    """Those that would have given the iteration the least variance.

    No part had seen its points, so none gains by overfitting.
    """
    proposal, sample = iteration.proposal, iteration.sample.thinned(settings.MIN_FITTED, rng)
    log_density = sample.log_density
    # The squared weights, of which thinning has raised only one factor.
    terms = truncated(sample.log_weights + sample.log_f - log_density, settings.MIN_SHARES_ESS)
    start = (proposal.shares + 1 / len(proposal.shares)) / 2
    ratios = exp([each - log_density for each in proposal.log_parts(sample.points)])
    shares = minimum_variance_shares(start, ratios, terms, settings.SHARE_STEPS)
    return dict(zip(proposal.parts, shares.tolist(), strict=True))

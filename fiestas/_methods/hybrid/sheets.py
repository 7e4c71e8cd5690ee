"""Lay sheets where the proposal does poorly, and keep each while it explains some of the points."""

from itertools import count

import numpy as np

from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Fit
from fiestas._numbers import Array
from fiestas._proposals import sheet_fit
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.sheet import Sheet
from fiestas._weights import drawn, normalised, thin_evenly, truncated


def refit(fit: Fit, pool: Evaluations, weights: Array, rng: Random) -> tuple[dict[str, Sheet], int]:
    """The next sheets by name, and the iterations since a new one failed.

    Each is fitted beside the latest of all the other parts.
    """
    ndim, parts = fit.gaussians.ndim, fit.proposal.parts
    old = {name: part for name, part in parts.items() if isinstance(part, Sheet)}
    is_due = fit.is_poor and 1 < ndim <= settings.MAX_SHEET_NDIM and len(old) < settings.MAX_SHEETS
    is_due = is_due and bool(old or fit.sheet_age >= settings.SHEET_INTERVAL)
    if not is_due and (not old or fit.efficiency > settings.FLOW_SUFFICES):
        return old, fit.sheet_age + 1
    size = settings.FITTED_PER_TERM * sheet_fit.n_terms(ndim) * (len(old) + 1)
    rows, weights = thin_evenly(weights, size, rng)
    pool, weights = pool[rows], weights / weights.sum()
    logs = {name: part.log_density(pool.points) for name, part in parts.items()}
    shares = {name: fit.proposal.share(name) for name in parts}
    fresh = next(name for k in count() if (name := f"sheet {k}") not in parts)
    sheets = {}
    for name in [*old, fresh] if is_due else old:
        logs.pop(name, None)
        rest = Mixture.of(**{each: (parts[each], shares[each]) for each in logs})
        target = sheet_fit.Target(pool.points, weights, rest.log_mixed(np.array([*logs.values()])))
        start = old[name] if name in old else _new(fit, pool, target, rng)
        least = settings.SHEET_GAINS[name in old]
        if fitted := start and sheet_fit.improved(start, target, settings.SHEET_STEPS, least):
            sheets[name] = fitted.sheet
            if name in old:
                logs[name] = fitted.log_densities
    return sheets, 1 if is_due and fresh not in sheets else fit.sheet_age + 1


def _new(fit: Fit, pool: Evaluations, target: sheet_fit.Target, rng: Random) -> Sheet | None:
    """A rough sheet that starts where the variance is: a thin one holds few of the points."""
    log_squares = np.log(target.weights) + pool.log_f - target.log_rest
    through = target.points[drawn(log_squares, 1, rng)]
    n_terms = sheet_fit.n_terms(fit.gaussians.ndim)
    weights = truncated(log_squares, 2 * sheet_fit.POINTS_PER_TERM * n_terms)
    rows, weights = thin_evenly(weights, settings.FITTED_PER_TERM * n_terms, rng)
    variance = sheet_fit.Target(target.points[rows], normalised(weights), target.log_rest[rows])
    owner = fit.gaussians[fit.gaussians.owners(through)]
    starts = sheet_fit.upright(owner, through.u[0], variance)
    start = max(starts, key=lambda each: sheet_fit.gain(each, variance))
    rough = sheet_fit.improved(start, variance, 2 * settings.SHEET_STEPS, -np.inf)
    return rough and rough.sheet

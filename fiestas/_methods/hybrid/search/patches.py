"""Fit a Gaussian to the mass about a point, by importance sampling.

The curvature at a point can be far from that: the top of a ring or a funnel holds a sliver of it.
"""

import math

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Patch, Peaks
from fiestas._methods.hybrid.search._flanks import flanks
from fiestas._methods.hybrid.search._rows import nonzero, over
from fiestas._proposals.gaussian_fit import n_parameters, refitted
from fiestas._proposals.gaussian_mixture import StudentMixture
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import inside
from fiestas._weights import effective_size, log_total, truncated


def fit_patch(
    start: Peaks,
    rng: Random,
    beside: Fit | None = None,
    known: Peaks | None = None,
    rise: float = 0,
) -> Coroutine[Patch]:
    """Sample one peak's Gaussian and its Student-t component, and refit to the weights.

    Only the part of the integrand that is beyond the reach of the fit `beside` counts, and not the
    flanks of `known` peaks that are higher by `rise`, which would draw the Gaussian away.
    """
    gaussian, ndim = start.gaussians, start.u.shape[1]
    size = settings.POINTS_PER_PARAMETER * n_parameters(ndim)
    proposal = Mixture.of(core=(gaussian, 1), tails=(StudentMixture(gaussian), 1)).rounded(size)
    u = proposal.draw(rng, 1, size).u
    u = take(u, inside(u))
    seen = nonzero(Evaluations(u, (yield u)))
    # Only now: hundreds of patches may wait for one batch, and each would hold its own copy.
    if known and len(seen) and len(higher := over(known.log_f, start.log_f.item(0) + rise)):
        seen = seen[flanks(Peaks.joined([start, known[higher]]), seen)[0] == 0]
    if len(seen) <= 2:
        return Patch(gaussian, float(start.log_mass[0]), 0.0)
    log_weights = seen.log_f - proposal.log_density(seen.points)
    if beside is not None:  # a soft cut at the weight that makes a point a suspect
        shortfall = settings.SUSPECT_RATIO - beside.log_weight_ratio(seen)
        log_weights -= np.logaddexp(0, settings.CUT_POWER * shortfall)
    return Patch(
        refitted(gaussian, seen.points, truncated(log_weights, 2 * (ndim + 2)), 1),
        log_total(log_weights) - math.log(size),
        effective_size(truncated(log_weights, 1)) / len(u),
    )

"""Where |f| is a product of functions of one coordinate each, read a VEGAS map off its profiles.

A profile is |f| along one axis through the peak. A few dozen values on each give a better map than
thousands of sampled points, so the run is spared its first, poor, iterations. The product of the
profiles is a cross approximation of rank one (Goreinov, Tyrtyshnikov and Zamarashkin 1997).
"""

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import _product, settings
from fiestas._methods.hybrid.adaptation import map_alone
from fiestas._methods.hybrid.records import Coroutine, Fit
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._proposals.vegas_map import VegasMap
from fiestas._record import replace


def profiled(found: Findings, fit: Fit, allowance: int, rng: Random) -> Coroutine[Fit]:
    """The fit with that map for its proposal; or as it is, if anything speaks against a product."""
    if fit.n_peaks != 1 or found.rugged:
        return fit
    row = found.peaks.highest(1).item(0)
    top, height = found.peaks.u[row], found.peaks.log_f.item(row)
    widths, tilt = _product.widths_and_tilt(found.peaks.cov[row])
    if not tilt < settings.MAX_TILT or min(widths.tolist()) < settings.POLE_WIDTH:
        return fit
    knots = _product.ladders(top, widths)
    if knots.size + settings.PRODUCT_CHECKS > allowance:
        return fit
    checks, picks = _product.off_axes(top, widths, knots, settings.PRODUCT_CHECKS, rng)
    heights = (yield concatenated([_product.on_axes(top, knots), checks])) - height
    profiles = heights[: knots.size].reshape(knots.shape)
    # A near miss will not do. It may be the foot of some mass where the map would be thin.
    if not _product.misfit(profiles, picks, heights[knots.size :]) < settings.MAX_MISFIT:
        return fit
    edges, masses, log_volume = _product.histograms(knots, profiles)
    proposal = map_alone(VegasMap(edges, masses), len(top))
    log_mass = height + log_volume
    new = replace(fit, proposal=proposal, log_mass=log_mass, efficiency=1.0, is_product=True)
    # The map must also account for every point of the search: the tails, and any singularity.
    return fit if len(new.heavy(found.archive, settings.COVERED_RATIO)[0]) else new

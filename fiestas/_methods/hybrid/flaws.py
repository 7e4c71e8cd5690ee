"""Look for peaks of the residual: a slight excess over the interpolant may be the foot of a bump.

Here `log_f` is that of the residual.
"""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Iteration, Peaks
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.batching import together
from fiestas._methods.hybrid.search.patches import fit_patch
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._record import Record, replace

NARROWEST = 2.0**-24  # of a flaw's Gaussian, over its gap from a face: its draws may hit a pole


class Flaw(Record):
    """A peak of the residual."""

    top: Evaluations
    gaussian: GaussianMixture
    log_mass: float

    def unseen(self, iterations: Sequence[Iteration]) -> float:
        """Its mass, as far as the iterations may have drawn too few points there to show it."""
        log_volume = self.log_mass - self.top.log_f[0]
        log_chances = [each.proposal.log_density(self.top.points)[0] for each in iterations]
        chances = np.exp(np.minimum(np.add(log_chances, log_volume), 0))
        hits = float((chances * [each.n_drawn for each in iterations]).sum())
        return math.exp(self.log_mass) / (1 + hits / settings.FLAW_HITS)


def suspects(
    seen: Evaluations, leads: Array, latest: Iteration, count: int
) -> Coroutine[Evaluations]:
    """The heaviest of the iteration's points, the last `leads`, and those `seen` only roughly."""
    u = np.unique(np.concatenate([_heaviest(seen, latest, count).u, leads]), axis=0)
    return _heaviest(Evaluations.joined([Evaluations(u, (yield u)), latest.sample]), latest, count)


def masses(at: Evaluations, iteration: Iteration, size: int) -> Array:
    """What each point would stand for among so many of the iteration's."""
    return np.asarray(np.exp(_log_weights(at, iteration)) / size)


def measured(starts: Evaluations, least: Array, rng: np.random.Generator) -> Coroutine[list[Flaw]]:
    """The flaw that lies uphill of each start, which itself stands for the mass `least`."""
    stages = [_flaw(starts[i : i + 1], least[i], rng) for i in range(len(starts))]
    return (yield from together(stages))


def _flaw(start: Evaluations, least: float, rng: np.random.Generator) -> Coroutine[Flaw]:
    peak = yield from ascend(start, Peaks.none(start.u.shape[1]), settings.CLEAR_RISE)
    floor = np.diag((NARROWEST * np.minimum(peak.u[0], 1 - peak.u[0])) ** 2)
    patch = yield from fit_patch(replace(peak, cov=peak.cov + floor), rng)
    # On the flat top of a step, an ascent ends against the edge and measures only a sliver.
    is_flat = peak.log_f[0] < start.log_f[0] + settings.CLEAR_RISE
    if is_flat and math.exp(patch.log_mass) < least:
        return Flaw(start, patch.gaussian, math.log(least))
    return Flaw(Evaluations(peak.u, peak.log_f), patch.gaussian, patch.log_mass)


def _heaviest(at: Evaluations, iteration: Iteration, count: int) -> Evaluations:
    return at[Evaluations(at.u, _log_weights(at, iteration)).highest(count)]


def _log_weights(at: Evaluations, iteration: Iteration) -> Array:
    return at.log_f - iteration.proposal.log_density(at.points) if len(at) else at.log_f

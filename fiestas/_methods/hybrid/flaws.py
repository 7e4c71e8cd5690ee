"""Look for peaks of the residual: a slight excess over the interpolant may be the foot of a bump.

Here `log_f` is that of the residual.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Iteration, Peaks
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.batching import together
from fiestas._methods.hybrid.search.patches import fit_patch
from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture

NARROWEST = 2.0**-24  # of a flaw's Gaussian, over its gap from a face: its draws may hit a pole


@dataclass(frozen=True)
class Flaw:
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
    u = np.concatenate([_heaviest(seen, latest, count).u, leads])
    return _heaviest(Evaluations.joined([Evaluations(u, (yield u)), latest.sample]), latest, count)


def measured(starts: Evaluations, rng: np.random.Generator) -> Coroutine[list[Flaw]]:
    """The flaw that lies uphill of each start."""
    return (yield from together([_flaw(starts[i : i + 1], rng) for i in range(len(starts))]))


def _flaw(start: Evaluations, rng: np.random.Generator) -> Coroutine[Flaw]:
    peak = yield from ascend(start, Peaks.none(start.u.shape[1]), settings.CLEAR_RISE)
    least = np.diag((NARROWEST * np.minimum(peak.u[0], 1 - peak.u[0])) ** 2)
    patch = yield from fit_patch(replace(peak, cov=peak.cov + least), rng)
    return Flaw(Evaluations(peak.u, peak.log_f), patch.gaussian, patch.log_mass)


def _heaviest(at: Evaluations, iteration: Iteration, count: int) -> Evaluations:
    if not len(at):
        return at
    log_weights = at.log_f - iteration.proposal.log_density(at.points)
    return at[Evaluations(at.u, log_weights).highest(count)]

"""Look for peaks of the residual: a slight excess over the interpolant may be the foot of a bump.

Here `log_f` is that of the residual.
"""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._kernels._vector import minimum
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


def unseen(flaws: Sequence[Flaw], iterations: Sequence[Iteration]) -> list[float]:
    """The mass of each, as far as the iterations may have drawn too few points there to show it."""
    if not flaws:
        return []
    tops = Evaluations.joined([flaw.top for flaw in flaws])
    log_densities = [each.proposal.log_density(tops.points).tolist() for each in iterations]
    masses = []
    for i, (flaw, log_f) in enumerate(zip(flaws, tops.log_f.tolist(), strict=True)):
        chances = [math.exp(min(each[i] + flaw.log_mass - log_f, 0)) for each in log_densities]
        hits = sum(chance * each.n_drawn for chance, each in zip(chances, iterations, strict=True))
        masses.append(math.exp(flaw.log_mass) / (1 + hits / settings.FLAW_HITS))
    return masses


def suspects(
    seen: Evaluations, leads: Array, latest: Iteration, count: int
) -> Coroutine[tuple[Evaluations, Array]]:
    """The heaviest of the iteration's points, the last `leads`, and those `seen` only roughly.

    With them come their log weights under the iteration's proposal.
    """
    seen = _contenders(seen, latest, count)
    rough = _heaviest(seen, _log_weights(seen, latest), count)[0]
    u = _distinct(concatenated([rough.u, leads]))
    exact, sample = Evaluations(u, (yield u)), latest.sample
    own = sample.log_weights + math.log(latest.n_drawn)
    log_weights = concatenated([_log_weights(exact, latest), own])
    return _heaviest(Evaluations.joined([exact, sample]), log_weights, count)


def measured(heavy: Evaluations, shares: Sequence[float], rng: Random) -> Coroutine[list[Flaw]]:
    """The flaw that lies uphill of each of the first points. `shares` is the mass of each point."""
    pairs, stages = list(zip(heavy.log_f.tolist(), shares, strict=True)), []
    for i, (own, _) in enumerate(pairs[: settings.FLAWS]):
        as_high = sum(share for other, share in pairs if abs(other - own) < settings.CLEAR_RISE)
        stages.append(_flaw(heavy[i : i + 1], as_high, rng))
    return (yield from together(stages))


def _flaw(start: Evaluations, least: float, rng: Random) -> Coroutine[Flaw]:
    peak = yield from ascend(start, Peaks.none(start.u.shape[1]), settings.CLEAR_RISE)
    floor = np.diag((NARROWEST * np.minimum(peak.u[0], 1 - peak.u[0])) ** 2)
    patch = yield from fit_patch(replace(peak, cov=peak.cov + floor), rng)
    # On the flat top of a step, an ascent ends against the edge and measures only a sliver.
    is_flat = peak.log_f[0] < start.log_f[0] + settings.CLEAR_RISE
    if is_flat and math.exp(patch.log_mass) < least:
        return Flaw(start, patch.gaussian, math.log(least))
    return Flaw(Evaluations(peak.u, peak.log_f), patch.gaussian, patch.log_mass)


def _contenders(at: Evaluations, iteration: Iteration, count: int) -> Evaluations:
    """Those that may be among the heaviest, though the uniform part bounds every weight."""
    bar = minimum(_log_weights(at[at.highest(count)], iteration))
    share = iteration.proposal.share("uniform")
    return at[at.log_f >= bar + math.log(share / 2)] if share else at


def _distinct(u: Array) -> Array:
    return np.array(list(dict.fromkeys(map(tuple, u.tolist()))))


def _heaviest(at: Evaluations, log_weights: Array, count: int) -> tuple[Evaluations, Array]:
    rows = Evaluations(at.u, log_weights).highest(count)
    return at[rows], take(log_weights, rows)


def _log_weights(at: Evaluations, iteration: Iteration) -> Array:
    return at.log_f - iteration.proposal.log_density(at.points) if len(at) else at.log_f

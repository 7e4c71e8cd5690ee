"""Every reason to withhold "converged" from an error that meets the tolerance."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid._columns import widened
from fiestas._methods.hybrid.budget import Budget
from fiestas._methods.hybrid.estimator import NEAR_FACE, Combined, least_error, share_beyond
from fiestas._methods.hybrid.records import Peaks
from fiestas._methods.hybrid.search import stopping
from fiestas._methods.hybrid.search.divergence import Faces
from fiestas._methods.protocol import Estimate, Face, Mass
from fiestas._numbers import Array
from fiestas._proposals.points import MARGIN
from fiestas._record import Record, replace

if TYPE_CHECKING:
    from fiestas._methods.hybrid.control import Control

MAX_TOLD = 0.5  # the share of missed mass that an error can still stand for
MAX_TOLD_K = 0.95  # the Pareto index at which it stops growing
MIN_MAGNITUDE = 1e-305  # below it, values have lost digits to underflow


class Standing(Record):
    """What the diagnostics know of a run."""

    combined: Combined
    search: stopping.Progress
    budget: Budget
    support: bool  # a value other than zero has been seen
    missed: float  # mass that has turned up since the iterations, over theirs
    audited: bool  # the proposal has passed an audit against all the points of the search


def judge(run: Standing, phase: str, n_peaks: int, diverges: Face | None = None) -> Estimate:
    """The estimate, with the verdict on it."""
    combined, reason = run.combined, doubt(run) if run.support else ""
    return Estimate(
        combined.value,
        np.full_like(combined.error, np.inf) if diverges else error(run),
        combined.log_scale,
        ready=run.support and not (reason or diverges) and not is_unfinished(run),
        doubt=reason,
        support=run.support,
        phase=phase,
        n_search=run.budget.searched,
        n_peaks=n_peaks,
        basin=stopping.basin(run.search),
        found_smaller=run.search.fewest_hits < settings.SURE_HITS,
        diverges=diverges,
        may_leap=True,
        beyond=_fullest_faces(combined)[0] if is_beyond_reach(run) else None,
    )


def allows_control(run: Standing) -> bool:
    """Whether to start on an interpolant: once a run to the default tolerance would have ended.

    In one dimension it is a quicker way there too, for a run that is still short of it.
    """
    combined, last = run.combined, run.combined.iterations[-1]
    if run.search.log and combined.ess < settings.CONTROL_POSTERIOR:
        return False
    is_near = combined.worst(error(run)) <= settings.CONTROL_ERROR
    if not is_near and run.search.ndim > 1:
        return False
    if not _is_searched(run) or not len(last.sample) or maximum(last.magnitude) < MIN_MAGNITUDE:
        return False
    return not (is_near and (is_unfinished(run) or doubt(run)))


def with_control(plain: Estimate, run: Standing, control: "Control | None") -> Estimate:
    """The better of the plain estimate and the control's. Either may have missed its flaws."""
    if control is None:
        return replace(plain, beyond=None) if plain.beyond and allows_control(run) else plain
    if not control.iterations:
        return replace(plain, may_leap=False, rounding=rounding(run))
    combined, sizes, (value, own) = run.combined, run.combined.sizes, control.estimate(run.combined)
    least = max(_least_share(run), control.rounding)
    may_leap = control.is_gaining and combined.worst(own) > least
    least = max(least, control.floor)
    other = widened(plain.error, sizes, control.unseen(combined.iterations))
    own = widened(own, sizes, 0, least)
    plain = replace(plain, error=other, may_leap=may_leap, rounding=rounding(run))
    is_worse = combined.worst(own) > combined.worst(other) or maximum(own) == math.inf
    if is_worse or not _is_searched(run):
        return replace(plain, beyond=None) if may_leap else plain
    plain = replace(plain, value=value, error=own, rounding=least * sizes)
    return replace(plain, ready=True, doubt="", beyond=None)


def rounding(run: Standing) -> Array:
    """The least error. A logarithm is itself rounded, in proportion to its size."""
    return _least_share(run) * run.combined.sizes


def _least_share(run: Standing) -> float:
    logs = min(math.ulp(run.combined.log_scale), settings.MAX_LOG_ROUNDING)
    return least_error(run.search.ndim) + logs


def _is_searched(run: Standing) -> bool:
    return not (run.missed or stopping.is_owed(run.search, run.budget) or _search_doubt(run))


def sampled_mass(combined: Combined, peaks: Peaks, probed: tuple[Face, ...]) -> Mass:
    """Where the latest iteration found it. A small one can miss the mass at a `probed` face."""
    last, share = combined.iterations[-1], combined.share_on_faces
    rules = share and (2 * share * np.abs(combined.value) >= combined.error).any()
    pressed = _fullest_faces(combined) if rules or share > settings.MAX_ON_FACES else probed
    tops, is_hard = (
        take(peaks.u, peaks.highest(len(peaks))),
        last.efficiency < settings.SETTLED_EFFICIENCY,
    )
    return Mass(last.sample.u, last.sample.log_weights, tops, pressed, is_hard, last.ess)


def pressed_mass(faces: Faces, ndim: int) -> Mass | None:
    """Where the probes say that it lies, if they have seen all there is: in one dimension."""
    if ndim > 1 or not faces.pressed:
        return None
    gaps = np.geomspace(MARGIN, 1 / 2)
    u = np.concatenate([np.abs(face.side - gaps) for face in faces.pressed])[:, None]
    log_weights = np.outer(faces.powers, np.log(gaps)).ravel()
    return Mass(u, log_weights, u[:0], faces.pressed, is_hard=False, ess=np.inf)


def first_mass(peaks: Peaks) -> Mass | None:
    """Where the first round found it, in so many dimensions that a second is dear on a poor map."""
    if peaks.u.shape[1] < settings.MIN_ANNEALED_NDIM or not len(peaks):
        return None
    top = take(peaks.u, peaks.highest(1))
    return Mass(top, np.zeros(1), top[:0], (), is_hard=True, ess=np.inf)


def is_beyond_reach(run: Standing) -> bool:
    """Whether so much lies against a limit that neither search nor sampling will change the verdict."""
    return (
        run.combined.share_on_faces > settings.HOPELESS_ON_FACES
        and run.combined.ess >= settings.MIN_ESS
        and not (run.missed or stopping.is_owed(run.search, run.budget))
    )


def _fullest_faces(combined: Combined) -> tuple[Face, ...]:
    """The face with the most mass against it, and any with a like amount."""
    sample = combined.iterations[-1].sample
    weights = np.exp(sample.log_weights - combined.iterations[-1].log_mass)
    shares = np.array([weights @ (np.abs(side - sample.u) <= NEAR_FACE) for side in (0, 1)]).T
    order = np.argsort(-shares, axis=None)[: np.count_nonzero(2 * shares >= shares.max())]
    return tuple(Face(*divmod(int(i), 2)) for i in order)


def error(run: Standing) -> Array:
    """The error, with any mass that has turned up since, or that a very heavy tail should hold.

    There is no telling if much has turned up or lies against a limit, or if a few points rule and
    may have no mean.
    """
    combined, last = run.combined, run.combined.iterations[-1]
    k = last.tail.k if len(last.sample) else 0
    unseen = max(run.missed, combined.share_on_faces)
    if unseen >= MAX_TOLD or (k >= 1 and combined.ess < settings.MIN_ESS):
        return np.array([math.inf] * len(combined.error))
    beyond = share_beyond(last, MAX_TOLD_K) if k > settings.MAX_EXTRAPOLATED_K else 0
    return widened(combined.error, combined.sizes, run.missed + beyond, _least_share(run))


def _search_doubt(run: Standing) -> str:
    no_budget = not run.budget.for_search
    if run.budget.cut_short or (no_budget and run.search.n_rounds < stopping.MIN_ROUNDS):
        return "the budget ended the search for peaks"
    if stopping.basin(run.search) > run.search.basin and not stopping.is_owed(
        run.search, run.budget
    ):
        return "the budget ended the search before it had ruled out the basin that was asked for"
    if stopping.is_cut_while_finding(run.search, run.budget):
        return "peaks were still turning up when the budget ended the search"
    if stopping.is_cut_early(run.search, run.budget):
        return "the budget ended the search early, though the basins found are small or many"
    return ""


def doubt(run: Standing) -> str:
    """Why the error cannot be trusted, as a clause; nothing if there is no such reason."""
    combined, last = run.combined, run.combined.iterations[-1]
    if reason := _search_doubt(run):
        return reason
    if run.missed:
        return "more of the integral turned up after the last estimate"
    if combined.ess < settings.MIN_ESS:
        return "the estimate rests on few points"
    if maximum(last.magnitude) < MIN_MAGNITUDE:
        return "the values are too small for double precision"
    if combined.share_on_faces > settings.MAX_ON_FACES:
        return "much of the integral lies against a limit, beyond the reach of double precision"
    if has_heavy_tail(combined):
        return "the weights have a heavy tail, so their variance may be infinite"
    if combined.contradicts:
        return "the last two iterations disagree"
    if not run.budget.for_search and not run.audited:
        return "the budget ended before the points of the search were all accounted for"
    return ""


def has_heavy_tail(combined: Combined) -> bool:
    return combined.iterations[-1].tail.k > settings.MAX_PARETO_K


def is_unfinished(run: Standing) -> bool:
    """Whether work is still owed. That casts no doubt on the error, but does not confirm it."""
    posterior = min(settings.MIN_POSTERIOR, settings.POSTERIOR_SHARE * run.budget.max_evals)
    return (
        stopping.is_owed(run.search, run.budget)
        or not run.audited
        or len(run.combined.iterations) < 2
        or (run.search.log and run.combined.ess < posterior)
    )

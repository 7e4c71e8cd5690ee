"""Run a stage of the default method on its own, and make the records that it takes."""

import numpy as np

from fiestas._methods.hybrid import adaptation, sampling
from fiestas._methods.hybrid.records import Evaluations, Patch, Peaks
from fiestas._methods.hybrid.search.archive import Archive
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.sobol import Stream
from fiestas._proposals.uniform import Uniform
from fiestas._record import replace


def drive(coroutine, answer, asked=None):
    """What a coroutine returns. Its batches are appended to `asked`."""
    reply = None
    while True:
        try:
            u = coroutine.send(reply)
        except StopIteration as end:
            return end.value
        if asked is not None:
            asked.append(u)
        reply = answer(u)


def normal(centre, sd, mass=1.0):
    """The logarithm of a normal density, times `mass`."""

    def log_f(u):
        z = (u - centre) / sd
        return np.log(mass) - 0.5 * (z**2 + np.log(2 * np.pi * sd**2)).sum(axis=1)

    return log_f


def summed(*log_fs):
    return lambda u: np.logaddexp.reduce([log_f(u) for log_f in log_fs])


def seen(log_f, u):
    u = np.array(u, dtype=float, ndmin=2)
    return Evaluations(u, log_f(u))


def peak(centre, sd, mass=1.0):
    top = seen(normal(np.array(centre), sd, mass), centre)
    return Peaks(top.u, top.log_f, sd**2 * np.eye(len(centre))[None])


def patch(centre, sd, mass=1.0, efficiency=0.9):
    return Patch(peak(centre, sd).gaussians, np.log(mass), efficiency)


def fit_to(*patches):
    ndim = patches[0].gaussian.ndim
    archive = seen(lambda u: -u[:, 0], np.random.default_rng(0).random((20, ndim)))
    return adaptation.with_patches(adaptation.start(ndim, 0.0), patches, len(patches), archive, 1)


def stream(ndim=2):
    return Stream(np.random.default_rng(0), ndim)


def findings(log_f, ndim=2, size=256, **changes):
    """What a survey leaves."""
    even, finite = seen(log_f, stream(ndim).take(size)), np.zeros((ndim, 2), dtype=bool)
    census, none = Census.of(even, size), Peaks.none(ndim)
    found = Findings(Archive.of(even), census, none, even[:0], np.zeros(ndim), finite)
    return replace(found, **changes)


def uniform(ndim):
    return Mixture.of(uniform=(Uniform(ndim), 1))


def iterate(log_f, proposal, count=8, size=128, seed=0, log=False):
    def answer(u):
        return (log_f(u) if log else np.exp(log_f(u)))[:, None], log_f(u)

    return drive(sampling.iterate(proposal, count, size, log, np.random.default_rng(seed)), answer)

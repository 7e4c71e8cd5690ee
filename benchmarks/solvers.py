"""fiestas and its peers behind one interface, each in its best ordinary use."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from likelihoods import Likelihood
from problems import Array, Problem

import fiestas

MAX_EVALS = 2_000_000


class Outcome(NamedTuple):
    estimate: float  # ln Z, for a likelihood
    error: float
    n_evals: int
    seconds: float
    overhead: float  # the seconds outside the function
    ess: float  # of the posterior, for a likelihood


class Metered:
    """Counts the points that a function is given and the time that it takes."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function, self.n_evals, self.inside = function, 0, 0.0
        self.start = time.perf_counter()

    def __call__(self, x: Array) -> Array:
        start = time.perf_counter()
        values = self.function(x)
        self.n_evals += len(x)
        self.inside += time.perf_counter() - start
        return values

    def outcome(self, estimate: float, error: float, ess: float = np.nan) -> Outcome:
        seconds = time.perf_counter() - self.start
        overhead = seconds - self.inside
        return Outcome(float(estimate), float(error), self.n_evals, seconds, overhead, float(ess))


def with_fiestas(problem: Problem, rtol: float, seed: int, **options: Any) -> Outcome:
    f = Metered(problem.f)
    options = {"max_evals": MAX_EVALS, "progress": False, **options}
    r = fiestas.integrate(f, problem.a, problem.b, rtol=rtol, rng=seed, **options)
    return f.outcome(r.estimate, r.error)


def with_vegas(
    problem: Problem,
    rtol: float,
    seed: int,
    size: int = 500,
    discarded: int = 0,
    max_evals: int = MAX_EVALS,
) -> Outcome:
    """Batched, and checked after each iteration. Their size doubles after every fifth.

    All iterations count but the first `discarded`, which is for peaks that they would miss.
    """
    import vegas

    f = Metered(problem.f)
    batched = vegas.lbatchintegrand(lambda x: f(x))
    limits = np.column_stack([problem.a, problem.b])
    integrator = vegas.Integrator(limits, ran_array_generator=np.random.default_rng(seed).random)
    if discarded:
        integrator(batched, nitn=discarded, neval=size)
    average = vegas.RAvg()
    while True:
        average.add(integrator(batched, nitn=1, neval=size).itn_results[0])
        size *= 1 if len(average.itn_results) % 5 else 2
        if average.sdev <= rtol * abs(average.mean) or f.n_evals + size > max_evals:
            return f.outcome(average.mean, average.sdev)


def with_cubature(problem: Problem, rtol: float, seed: int) -> Outcome:
    from scipy.integrate import cubature

    f, ndim = Metered(problem.f), len(problem.a)
    per_split = 2 * 2**ndim * (2**ndim + 2 * ndim * (ndim + 1) + 1)
    splits = max(1, min(MAX_EVALS // per_split, 2000 // 2**ndim))
    r = cubature(f, problem.a, problem.b, rule="genz-malik", rtol=rtol, max_subdivisions=splits)
    return f.outcome(r.estimate, r.error)


def cubature_ladder(problem: Problem, rule: str, max_evals: int) -> list[Outcome]:
    """Runs with twice the subdivisions each, from a single region until the budget would end."""
    from scipy.integrate import cubature

    runs: list[Outcome] = []
    for splits in (0, *(2**k for k in range(11))):
        f, rtol = Metered(problem.f), 0 if splits else np.inf
        r = cubature(f, problem.a, problem.b, rule=rule, rtol=rtol, max_subdivisions=max(splits, 1))
        runs.append(f.outcome(r.estimate, r.error))
        if f.n_evals * (2 if splits else 2 ** len(problem.a)) > 2 * max_evals:
            break
    return runs


def with_qmc_quad(problem: Problem, n_evals: int, seed: int) -> Outcome:
    """Eight scrambles of Sobol's points, which do better than its default, Halton's."""
    from scipy.integrate import qmc_quad
    from scipy.stats import qmc

    f, ndim = Metered(problem.f), len(problem.a)
    options = {"n_points": n_evals // 8, "qrng": qmc.Sobol(ndim, seed=seed)}
    r = qmc_quad(lambda x: f(x.T.reshape(-1, ndim)), problem.a, problem.b, **options)
    return f.outcome(r.integral, r.standard_error)


def evidence_with_fiestas(problem: Likelihood, seed: int) -> Outcome:
    f, transform = Metered(problem.log_l), Metered(problem.transform)
    e = fiestas.evidence(f, transform, len(problem.low), rng=seed, progress=False)
    f.inside += transform.inside  # which is the user's function too
    return f.outcome(e.log_z, e.log_z_error, e.ess)


def evidence_with_nautilus(problem: Likelihood, seed: int) -> Outcome:
    """10,000 effective points give about 1% in Z. Half the default live points save calls."""
    from nautilus import Sampler

    f = Metered(problem.log_l)
    ndim = len(problem.low)
    sampler = Sampler(problem.transform, f, n_dim=ndim, n_live=1000, vectorized=True, seed=seed)
    sampler.run(n_eff=10_000, discard_exploration=True)
    return f.outcome(sampler.log_z, sampler.n_eff**-0.5, sampler.n_eff)


def evidence_with_dynesty(problem: Likelihood, seed: int) -> Outcome:
    """The static sampler, which is the one for evidences. An error of 1% is beyond its reach."""
    from dynesty import NestedSampler

    f = Metered(problem.log_l)
    ndim = len(problem.low)
    sampler = NestedSampler(
        lambda x: f(x[None])[0],
        problem.transform,
        ndim,
        nlive=500,
        sample="rslice" if ndim > 4 else "auto",  # on a skewed peak, its own choices stall or miss
        rstate=np.random.default_rng(seed),
    )
    sampler.run_nested(print_progress=False)
    results = sampler.results
    ess = 1 / np.square(results.importance_weights()).sum()
    return f.outcome(results.logz[-1], results.logzerr[-1], ess)

"""The default method on problems with exact answers."""

import argparse
import warnings
from typing import Any

import likelihoods
import numpy as np
import published
from paper_tables import heading, row
from problems import Array, Problem, genz, toy1, toy2

import fiestas

WORKERS = (8, 64, 512)


def solve(problem: Problem, seeds: range, **options: Any) -> tuple[Array, Array, Array]:
    """The estimates, errors and evaluations of a run for each seed."""
    runs = [
        fiestas.integrate(problem.f, problem.a, problem.b, rng=seed, progress=False, **options)
        for seed in seeds
    ]
    estimates, errors, n_evals = np.array([(r.estimate, r.error, r.n_evals) for r in runs]).T
    return estimates, errors, n_evals


def peaks(seeds: range) -> None:
    heading("Toy I with defaults; the paper's figures in brackets", "D", "Estimate", "Evaluations")
    for ndim in range(2, 9):
        estimates, _, n_evals = solve(toy1(ndim), seeds)
        paper = published.TOYS[1, ndim]
        row(
            ndim,
            f"{estimates.mean():.2f} ({paper.estimate:.2f})",
            f"{n_evals.mean():,.0f} ({paper.n_evals:,})",
        )


def surplus(seeds: range) -> None:
    heading("Toy I with min_evals at the paper's mean", "D", "Runs", "Peaks found")
    for ndim in (2, 3, 4, 5, 6, 8):
        n_evals = published.TOYS[1, ndim].n_evals
        some = seeds[: max(2, 2_000_000 // n_evals)]
        estimates, _, _ = solve(toy1(ndim), some, min_evals=n_evals)
        row(ndim, len(some), f"{np.rint(estimates).mean():.2f}")


def rings(seeds: range) -> None:
    heading("Toy II", "D", "Both rings found", "Evaluations", "Over the paper's")
    for ndim in range(2, 9):
        estimates, _, n_evals = solve(toy2(ndim), seeds)
        row(
            ndim,
            f"{np.sum(np.rint(estimates) == 2)} of {len(seeds)}",
            f"{n_evals.mean():,.0f}",
            f"{n_evals.mean() / published.TOYS[2, ndim].n_evals:.3f}",
        )


def bias(seeds: range) -> None:
    seeds = range(seeds.start, seeds.start + 3000)
    heading("3,000 seeds at D = 2", "Problem", "Mean miss, in errors", "Within two errors")
    for problem in (genz(4, 2, np.random.default_rng(0)), toy2(2)):
        estimates, errors, _ = solve(problem, seeds)
        misses = (estimates - problem.exact) / errors.mean()
        row(
            problem.name,
            f"{misses.mean():+.3f} ± {misses.std() / len(seeds) ** 0.5:.3f}",
            f"{np.mean(abs(estimates - problem.exact) <= 2 * errors):.1%}",
        )


def batch_sizes(problem: likelihoods.Likelihood, seed: int, batch: int) -> list[int]:
    sizes = []
    run = fiestas.Integrator(
        problem.low, problem.high, rng=seed, method=fiestas.Hybrid(batch=batch)
    )
    while not run.done:
        x = run.ask()
        sizes.append(len(x))
        run.tell(np.exp(problem.log_l(x)))
    return sizes


def workers(seeds: range) -> None:
    heading(
        "Share of the time that workers are busy, at equal cost a call",
        *("Problem", "batch", "Evaluations", *(f"{n} workers" for n in WORKERS)),
        "Minutes on 512 at 1 s a call",
    )
    for problem in (likelihoods.correlated(6), likelihoods.banana(4), likelihoods.peaks(3)):
        for batch in (64, 512):
            sizes = np.concatenate([batch_sizes(problem, seed, batch) for seed in seeds])
            rounds = [np.ceil(sizes / n).sum() for n in WORKERS]
            row(
                f"{problem.name}, D = {len(problem.low)}",
                batch,
                f"{sizes.sum() / len(seeds):,.0f}",
                *(f"{sizes.sum() / (n * r):.0%}" for n, r in zip(WORKERS, rounds, strict=True)),
                f"{rounds[-1] / len(seeds) / 60:.1f}",
            )


def main() -> None:
    parts = {part.__name__: part for part in (peaks, surplus, rings, bias, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=2000)
    args = parser.parse_args()
    warnings.simplefilter("error", fiestas.ConvergenceWarning)
    parts[args.part](range(args.first_seed, args.first_seed + args.runs))


if __name__ == "__main__":
    main()

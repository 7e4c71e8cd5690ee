"""How often the default method is right, wrong or flagged, on random problems with exact answers.

A run is right if it converged within four of its errors of the truth, wrong if it converged further
away, and flagged if it did not claim to converge. Each run has an instance and a seed of its own.

    python benchmarks/calibration.py                    # every family
    python benchmarks/calibration.py shell rotated:8    # a family, and a single row
    python benchmarks/calibration.py --basin            # plant a peak in a basin of `search.basin`
    python benchmarks/calibration.py --set DEFENSIVE_SHARE=0.1     # with a setting changed
"""

import argparse
import ast
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from families import FAMILIES, with_needle
from likelihoods import Likelihood
from paper_tables import heading, row
from problems import Problem

import fiestas
from fiestas._methods.hybrid import settings

MAX_MISS = 4  # errors
HOSTS = ["normal:3", "normal:12", "student:8", "wave:5", "shell:4", "mixture:5", "angles"]


class Outcome(NamedTuple):
    pull: float  # the miss over the quoted error
    converged: bool
    n_evals: int
    basin: float

    @property
    def verdict(self) -> str:
        if not self.converged:
            return "flagged"
        return "right" if abs(self.pull) <= MAX_MISS else "wrong"


def run_instance(family: str, ndim: int, seed: int, planted: bool, **options: Any) -> Outcome:
    """If `planted`, a first run states its basin, and a second, with another seed, must find it."""
    instance = np.random.default_rng([zlib.crc32(family.encode()), ndim, seed])
    problem = FAMILIES[family][0](ndim, instance)
    if not planted:
        return solve(problem, seed, **options)
    basin = solve(problem, int(instance.integers(2**32)), **options).basin
    return solve(with_needle(problem, basin, instance), seed, **options)._replace(basin=basin)


def solve(problem: Problem | Likelihood, seed: int, **options: Any) -> Outcome:
    options |= {"rng": seed, "progress": False, "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fiestas.ConvergenceWarning)
        if isinstance(problem, Likelihood):
            result = fiestas.evidence(problem.log_l, problem.transform, len(problem.low), **options)
            truth = problem.log_z
        else:
            result = fiestas.integrate(problem.f, problem.a, problem.b, **options)
            truth = problem.exact
    last = result.steps[-1]
    pull = (last.estimate - truth) / last.error
    return Outcome(pull, result.converged, result.n_evals, result.search.basin)


def rows_named(names: list[str]) -> list[tuple[str, int]]:
    rows = []
    for family, _, ndim in (name.partition(":") for name in names or FAMILIES):
        if family not in FAMILIES:
            raise SystemExit(f"no family is called {family!r}; they are {', '.join(FAMILIES)}")
        rows += [(family, each) for each in ([int(ndim)] if ndim else FAMILIES[family][1])]
    return rows


def change_settings(assignments: list[str]) -> None:
    for name, _, value in (assignment.partition("=") for assignment in assignments):
        getattr(settings, name)  # a misspelt name would change nothing, in silence
        setattr(settings, name, ast.literal_eval(value))


def figures(outcomes: list[Outcome]) -> list[str]:
    verdicts = np.array([outcome.verdict for outcome in outcomes])
    pulls = np.array([outcome.pull for outcome in outcomes])[verdicts == "right"]
    return [
        *(f"{np.mean(verdicts == verdict):.1%}" for verdict in ("right", "wrong", "flagged")),
        f"{np.mean(np.abs(pulls) <= 2):.0%}" if len(pulls) else "-",
        f"{np.median([outcome.n_evals for outcome in outcomes]):,.0f}",
        f"{np.median([outcome.basin for outcome in outcomes]):.1e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="families, or rows such as shell:3")
    parser.add_argument("--runs", type=int, default=20, help="for each row")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--rtol", type=float, default=1e-2)
    parser.add_argument("--max-evals", type=int, default=10**6)
    parser.add_argument("--jobs", type=int, default=1, help="processes; set OMP_NUM_THREADS=1 too")
    parser.add_argument("--basin", action="store_true", help="plant a peak in each likelihood")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    args = parser.parse_args()
    rows = rows_named(args.names or (HOSTS if args.basin else []))
    seeds = range(args.first_seed, args.first_seed + args.runs)
    options = {"planted": args.basin, "rtol": args.rtol, "max_evals": args.max_evals}
    change_settings(args.set)

    heading(
        f"{args.runs} runs a row at rtol = {args.rtol:g}",
        *("Family", "D", "Right", "Wrong", "Flagged", "Of the right, within 2 errors", "Calls"),
        "Basin",
    )
    every: list[Outcome] = []
    with ProcessPoolExecutor(args.jobs, initializer=change_settings, initargs=[args.set]) as pool:
        for family, ndim in rows:
            outcomes = list(pool.map(partial(run_instance, family, ndim, **options), seeds))
            row(family, ndim, *figures(outcomes))
            every += outcomes
    row("all", "", *figures(every))


if __name__ == "__main__":
    main()

"""Whether a run that is resumed under other terms wastes little, and still tells the truth.

Each run is ended at a random point, and then called again with something changed. The instances
and the verdicts are those of calibration.py.

    python benchmarks/resumes.py                       # every change, on every family
    python benchmarks/resumes.py --changes budget --rows shell:4 mixture
    python benchmarks/resumes.py --changes function    # how often a changed function is refused
"""

import argparse
import sqlite3
import tempfile
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from calibration import Outcome, figures, rows_named
from families import FAMILIES
from likelihoods import Likelihood
from paper_tables import heading, row
from problems import Array

import fiestas
from fiestas._driver.checkpoint.documents import checksum

MAX_EVALS = 10**6


class Killed(BaseException):
    pass


class Job:
    """One instance and its checkpoint."""

    def __init__(self, family: str, ndim: int, seed: int, path: Path) -> None:
        self.rng = np.random.default_rng([zlib.crc32(family.encode()), ndim, seed])
        self.problem, self.seed, self.path = FAMILIES[family][0](ndim, self.rng), seed, path
        self.is_log = isinstance(self.problem, Likelihood)
        self.calls = 0
        self.whole = self.run(checkpoint=None)
        self.cut = int(self.rng.uniform(0.05, 1) * self.whole.n_evals)

    def run(self, kill_at: float = np.inf, change: Any = None, **options: Any) -> Any:
        problem, self.calls = self.problem, 0

        def f(x: Array) -> Array:
            if self.calls >= kill_at:
                raise Killed
            self.calls += len(x)
            values = problem.log_l(x) if self.is_log else problem.f(x)
            return values if change is None else change(x, values)

        usual = {"rng": self.seed, "checkpoint": self.path, "max_evals": MAX_EVALS, "threads": 1}
        with warnings.catch_warnings(action="ignore"), suppress(Killed):
            if self.is_log:
                return fiestas.evidence(f, problem.transform, len(problem.low), **usual | options)
            return fiestas.integrate(f, problem.a, problem.b, **usual | options)
        return None

    def outcome(self, result: Any) -> Outcome:
        last, truth = result.steps[-1], self.problem.log_z if self.is_log else self.problem.exact
        pull = (last.estimate - truth) / last.error
        return Outcome(pull, result.converged, result.n_evals, result.search.basin)

    def execute(self, statement: str, *parameters: Any) -> list[Any]:
        with closing(sqlite3.connect(self.path, isolation_level=None)) as database:
            return database.execute(statement, parameters).fetchall()


def killed(job: Job, **options: Any) -> dict[str, Any]:
    job.run(kill_at=job.cut)
    return options


def budget(job: Job) -> dict[str, Any]:
    job.run(max_evals=job.cut)
    return {}


def tolerance(job: Job) -> dict[str, Any]:
    job.run(rtol=0.1)
    return {"rtol": 0.005}


def min_evals(job: Job) -> dict[str, Any]:
    return killed(job, min_evals=min(2 * job.whole.n_evals, MAX_EVALS))


def format_1(job: Job) -> dict[str, Any]:
    """A finished run's evaluations alone, of a random stream that this release does not have."""
    job.run()
    [(problem,)] = job.execute("SELECT problem FROM legs")
    job.execute("UPDATE legs SET seed = '[7]', crc = ?", checksum((0, problem, "[7]")))
    for statement in ("DROP TABLE documents", "DROP TABLE chunks", "PRAGMA user_version = 1"):
        job.execute(statement)
    return {"rng": None}


# Each makes a checkpoint, and gives the options of the next call.
CHANGES: dict[str, Callable[[Job], dict[str, Any]]] = {
    "none": killed,
    "budget": budget,
    "tolerance": tolerance,
    "min_evals": min_evals,
    "batch": partial(killed, method=fiestas.Hybrid(batch=128)),
    "format-1": format_1,
}


class Resumed(NamedTuple):
    outcome: Outcome
    unbroken: Outcome  # of the second call, had there been no checkpoint
    repeated: float  # calls that add nothing, over the stored evaluations
    cost: float  # of the second call, or of both if the first had not finished, over one run's


def resume(change: str, family: str, ndim: int, seed: int) -> Resumed:
    with tempfile.TemporaryDirectory() as folder:
        job = Job(family, ndim, seed, Path(folder, "run"))
        options = CHANGES[change](job)
        [(stored,)] = job.execute("SELECT coalesce(sum(count), 0) FROM pieces")
        result, calls = job.run(**options), job.calls
    is_finished = change == "format-1"
    unbroken = job.whole if is_finished or not options else job.run(checkpoint=None, **options)
    repeated = (stored + calls - result.n_evals) / max(stored, 1)
    cost = (calls if is_finished else stored + calls) / unbroken.n_evals
    return Resumed(job.outcome(result), job.outcome(unbroken), repeated, cost)


def is_refused(family: str, ndim: int, seed: int) -> bool | None:
    """Whether a cut is noticed that takes off a tenth of the posterior, in a random direction."""
    with tempfile.TemporaryDirectory() as folder:
        job = Job(family, ndim, seed, Path(folder, "run"))
        if not job.is_log:
            return None
        draws, direction = job.run().resample(4000, rng=seed), job.rng.normal(size=ndim)
        edge = np.quantile(draws @ direction, 0.9)
        try:
            job.run(change=lambda x, values: np.where(x @ direction > edge, -np.inf, values))
        except fiestas.CheckpointError:
            return True
    return False


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    every = [*CHANGES, "function"]
    parser.add_argument("--changes", nargs="+", choices=every, default=every)
    parser.add_argument("--rows", nargs="+", default=[], help="families, or rows such as shell:3")
    parser.add_argument("--runs", type=int, default=5, help="for each row")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1, help="processes; set OMP_NUM_THREADS=1 too")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    cases = list(zip(*[(*row, s) for row in rows_named(args.rows) for s in seeds], strict=True))

    heading(
        f"{len(cases[0])} runs a row; in brackets, the same call without a checkpoint",
        *("Change", "Right", "Wrong", "Flagged", "Of the right, within 2 errors"),
        *("Repeated: mean", "Most", "Calls over one run's"),
    )
    with ProcessPoolExecutor(args.jobs) as pool:
        for change in [each for each in args.changes if each in CHANGES]:
            runs = pool.map(partial(resume, change), *cases)
            outcomes, unbroken, repeated, costs = zip(*runs, strict=True)
            verdicts = map("{} ({})".format, figures(outcomes)[:4], figures(unbroken))
            shares = [f"{np.mean(repeated):.1%}", f"{max(repeated):.1%}"]
            shares = ["-", "-"] if change == "format-1" else shares  # its estimate is made anew
            row(change, *verdicts, *shares, f"{np.exp(np.log(costs).mean()):.2f}")
        if "function" in args.changes:
            refused = [each for each in pool.map(is_refused, *cases) if each is not None]
            print(f"\nA cut of a tenth of the posterior: refused {sum(refused)} of {len(refused)}")


if __name__ == "__main__":
    main()

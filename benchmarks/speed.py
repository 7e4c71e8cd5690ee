"""The default method's own cost, as ratios to vegas and cKDTree within one run."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import families
import likelihoods
import numpy as np
import solvers
from paper_tables import heading, row
from peers import genz_runs, mean, median
from problems import GENZ_FAMILIES, genz, toy2
from scipy.spatial import cKDTree

SECONDS = solvers.Outcome._fields.index("seconds")
# The import and a first integral to 1%. vegas is checked after each iteration, as in `solvers`.
FIRST_INTEGRALS = {
    "fiestas": """
import fiestas
fiestas.integrate(f, [0] * 3, [1] * 3)
""",
    "vegas": """
import vegas
integrator, average = vegas.Integrator([[0, 1]] * 3), vegas.RAvg()
while not average.itn_results or average.sdev > 0.01 * average.mean:
    average.add(integrator(vegas.lbatchintegrand(f), nitn=1, neval=500).itn_results[0])
""",
}
TIMED = """
import time
import numpy
def f(x):
    return numpy.exp(-(x * x).sum(axis=1))
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""


def start(args: argparse.Namespace) -> None:
    heading(
        "A new process: median ms for the import and an easy integral, after NumPy's import",
        *FIRST_INTEGRALS,
        "Ratio",
    )
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode. Here the first round writes it, and does not count.
        env = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        commands = [[sys.executable, "-c", TIMED.format(code)] for code in FIRST_INTEGRALS.values()]
        rounds = [
            [float(subprocess.check_output(command, env=env)) for command in commands]
            for _ in range(1 + args.runs)
        ]
    ours, theirs = 1e3 * np.median(rounds[1:], axis=0)
    row(f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}")


def genz_times(args: argparse.Namespace) -> None:
    chosen = (solvers.with_fiestas, solvers.with_vegas)
    loose, tight = (genz_runs(chosen, rtol, args.seeds) for rtol in (1e-2, 1e-3))
    heading(
        f"Genz: wall time in ms, in the geometric mean of {args.runs} runs",
        *("Family", "D", "fiestas, 1e-2", "vegas", "Ratio", "fiestas, 1e-3", "vegas", "Ratio"),
    )

    def cells(rows: list[tuple[int, int]]) -> list[str]:
        figures = []
        for table in (loose, tight):
            ours, theirs = (1e3 * mean([table[r][k, :, SECONDS] for r in rows]) for k in (0, 1))
            figures += [f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]
        return figures

    for family, ndim in loose:
        row(GENZ_FAMILIES[family], ndim, *cells([(family, ndim)]))
    row("all", "", *cells(list(loose)))


def scale(args: argparse.Namespace) -> None:
    n = int(args.evals)
    heading(
        f"{n:,} evaluations at D = 8: median overhead in ns for each",
        *("Problem", "vegas", "One thread", "Over vegas", "Two threads", "Gain"),
        *("Same bits", "Peak MB so far"),
    )
    rows = []
    for family, searching in ((4, False), (3, False), (4, True)):
        problem = genz(family, 8, np.random.default_rng(family))
        rtol, spend = (1e-2, n) if searching else (0, 0)
        solve = partial(solvers.with_fiestas, problem, rtol, max_evals=n, min_evals=spend)
        # In turn, so that the machine's drift falls on both alike.
        one, two = zip(*([solve(s, threads=k) for k in (1, 2)] for s in args.seeds), strict=True)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        name = problem.name + (", by min_evals" if searching else "")
        rows.append((problem, name, one, two, megabytes))
    for problem, name, one, two, megabytes in rows:  # vegas comes last, or it would raise the peak
        vegas = [solvers.with_vegas(problem, 0, s, size=n // 10, max_evals=n) for s in args.seeds]
        theirs, alone, both = (1e9 * o.overhead / o.n_evals for o in map(median, (vegas, one, two)))
        same = all(a[:3] == b[:3] for a, b in zip(one, two, strict=True))
        row(
            *(name, f"{theirs:.0f}", f"{alone:.0f}", f"{alone / theirs:.2f}", f"{both:.0f}"),
            *(f"{alone / both:.2f}", "yes" if same else "NO", f"{megabytes:.0f}"),
        )


def tree_seconds() -> float:
    """What cKDTree's build takes for each point, at best: a yardstick of the machine."""
    x, times = np.random.default_rng(0).random((500_000, 4)), []
    for _ in range(3):
        began = time.perf_counter()
        cKDTree(x, leafsize=1)
        times.append(time.perf_counter() - began)
    return min(times) / len(x)


def evidence(args: argparse.Namespace) -> None:
    tree, ratios = tree_seconds(), []
    problems = [likelihoods.correlated(3), likelihoods.rings(2), likelihoods.banana(4)]
    problems += [likelihoods.peaks(2), likelihoods.correlated(8)]
    makers = ((families.student, 5), (families.gumbel, 10), (families.bent, 10))
    named = [(problem.name, problem) for problem in problems]
    named += [(make.__name__, make(ndim, np.random.default_rng(ndim))) for make, ndim in makers]
    heading(
        f"Evidence: median overhead. cKDTree builds in {1e9 * tree:.0f} ns a point",
        *("Problem", "D", "Evaluations", "ns each", "Over cKDTree"),
    )
    for name, problem in named:
        runs = [solvers.evidence_with_fiestas(problem, seed) for seed in args.seeds]
        each = np.median([run.overhead / run.n_evals for run in runs])
        ratios.append(each / tree)
        figures = f"{median(runs).n_evals:,.0f}", f"{1e9 * each:.0f}", f"{ratios[-1]:.1f}"
        row(name, len(problem.low), *figures)
    row("geometric mean", "", "", "", f"{mean(ratios):.1f}")


def main() -> None:
    parts = {"start": start, "genz": genz_times, "scale": scale, "evidence": evidence}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--runs", type=int, default=5, help="for each row")
    parser.add_argument("--evals", type=float, default=1e7, help="for each run of scale")
    parser.add_argument("--first-seed", type=int, default=2000)
    args = parser.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + args.runs)
    warnings.simplefilter("ignore")
    # Imports are not timed, but by `start`.
    for solve in (solvers.with_fiestas, solvers.with_vegas):
        solve(toy2(2), 1e-3, 0)
    solvers.evidence_with_fiestas(likelihoods.banana(4), 0)
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()

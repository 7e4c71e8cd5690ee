"""Compare fiestas with vegas, SciPy's cubature, nautilus and dynesty, and the paper's Cuba runs."""

import argparse
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import families
import likelihoods
import numpy as np
import published
import solvers
from paper_tables import heading, row
from problems import GENZ_FAMILIES, Array, genz, toy1, toy2
from solvers import Outcome

CUBA = published.ALGORITHMS[:4]
DIMENSIONS = (2, 5, 8)
CORNER_PEAK = 3  # the paper's row for it fits a far easier problem than the one that it states
SAMPLERS = {
    "fiestas": solvers.evidence_with_fiestas,
    "nautilus": solvers.evidence_with_nautilus,
    "dynesty": solvers.evidence_with_dynesty,
}


def mean(values: Array | list[float]) -> float:
    """The geometric mean."""
    return float(np.exp(np.mean(np.log(values))))


def median(runs: list[Outcome]) -> Outcome:
    return Outcome(*np.median(runs, axis=0))


def genz_runs(
    chosen: Sequence[Callable[..., Outcome]], rtol: float, seeds: range
) -> dict[tuple[int, int], Array]:
    """For each row, an array (solver, run, field of Outcome + exact value)."""
    table = {}
    for family in GENZ_FAMILIES:
        for ndim in DIMENSIONS:
            runs = []
            for seed in seeds:
                problem = genz(family, ndim, np.random.default_rng([family, ndim, seed]))
                runs.append([(*solve(problem, rtol, seed), problem.exact) for solve in chosen])
            table[family, ndim] = np.swapaxes(runs, 0, 1)
    return table


def genz_table(args: argparse.Namespace) -> None:
    chosen = (solvers.with_fiestas, solvers.with_vegas, solvers.with_cubature)
    loose, tight = genz_runs(chosen, 1e-2, args.seeds), genz_runs(chosen[:2], 1e-3, args.seeds)
    heading(
        "Genz at rtol = 1e-2: evaluations. A star marks a row in which a run missed by over 4%",
        *("Family", "D", "fiestas", "vegas", "cubature", *CUBA),
    )
    for (family, ndim), runs in loose.items():
        failed = (abs(runs[..., 0] / runs[..., -1] - 1) > 0.04).any(axis=1)
        ours = (
            f"{mean(n):,.0f}{'*' * int(bad)}" for n, bad in zip(runs[..., 2], failed, strict=True)
        )
        printed = (f"{n:,}" if n else "-" for n in published.GENZ_EVALS[family, ndim][:4])
        row(GENZ_FAMILIES[family], ndim, *ours, *([""] * 4 if family == CORNER_PEAK else printed))
    heading(
        "Genz, over all rows: fiestas over vegas, and the share of runs within two errors",
        *("rtol", "Evaluations", "fiestas within", "vegas within"),
    )
    for rtol, table in (("1e-2", loose), ("1e-3", tight)):
        runs = np.concatenate([each[:2] for each in table.values()], axis=1)
        within = (abs(runs[..., 0] - runs[..., -1]) <= 2 * runs[..., 1]).mean(axis=1)
        ratio = mean(runs[0, :, 2] / runs[1, :, 2])
        row(rtol, f"{ratio:.2f}", *(f"{share:.0%}" for share in within))
    if args.plot:
        draw(tight, args.plot)


def draw(table: dict[tuple[int, int], Array], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    labels = [f"{GENZ_FAMILIES[family]}, D = {ndim}" for family, ndim in table]
    for panel, field, name in zip(panels, (2, 3), ("Evaluations", "Seconds"), strict=True):
        for solver, (label, marker) in enumerate((("fiestas", "o"), ("vegas", "s"))):
            figures = [mean(runs[solver, :, field]) for runs in table.values()]
            panel.semilogx(figures, labels, marker, label=label)
        panel.set_xlabel(f"{name} to reach rtol = 1e-3")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
    panels[1].set_xlim(left=min(0.01, panels[1].get_xlim()[0]))
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=100)


def toys(args: argparse.Namespace) -> None:
    heading(
        f"The paper's toys: median estimate (evaluations) of {len(args.seeds)} runs; Cuba's of one",
        *("Toy", "D", "fiestas", "vegas", "cubature", *CUBA),
    )
    for toy, make in ((1, toy1), (2, toy2)):
        for ndim in (2, 4, 6, 8):
            problem = make(ndim)
            vegas = partial(solvers.with_vegas, size=1000 * ndim, discarded=5)
            runs = [
                [solvers.with_fiestas(problem, 1e-2, seed) for seed in args.seeds],
                [vegas(problem, 1e-2, seed) for seed in args.seeds],
                [solvers.with_cubature(problem, 1e-2, 0)],  # it draws no random numbers
            ]
            printed = zip(
                published.SINGLE_ESTIMATES[toy, ndim],
                published.SINGLE_EVALS[toy, ndim],
                strict=True,
            )
            pairs = [(o.estimate, o.n_evals) for o in map(median, runs)] + list(printed)[:4]
            cells = (f"{value:.2f} ({n:,.0f})" if n else "-" for value, n in pairs)
            row(problem.name, ndim, *cells)


def evidence(args: argparse.Namespace) -> None:
    problems = [likelihoods.correlated(3), likelihoods.rings(2), likelihoods.banana(4)]
    heading(
        f"Evidence: the root mean square miss of {len(args.seeds)} runs, and medians",
        *("Problem", "Tool", "Miss in ln Z", "Quoted error", "Calls", "ESS", "Overhead, s"),
    )
    for problem in problems[:1] if args.quick else problems:
        for tool in args.tools:
            runs = [SAMPLERS[tool](problem, seed) for seed in args.seeds]
            miss = np.sqrt(np.mean([(run.estimate - problem.log_z) ** 2 for run in runs]))
            o = median(runs)
            row(
                *(f"{problem.name}, D = {len(problem.low)}", tool, f"{miss:.3f}", f"{o.error:.3f}"),
                *(f"{o.n_evals:,.0f}", f"{o.ess:,.0f}", f"{o.overhead:.2f}"),
            )


def dimensions(args: argparse.Namespace) -> None:
    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGVTALRM, give_up)
    heading(
        f"A skewed, rotated peak: one run each, of at most {args.minutes:g} minutes of processor",
        *("D", "Tool", "Miss in ln Z", "Quoted error", "Calls", "ESS"),
    )
    for tool in args.tools:
        for ndim in (4, 8, 16, 32, 64):
            problem = families.gumbel(ndim, np.random.default_rng([ndim, args.first_seed]))
            signal.setitimer(signal.ITIMER_VIRTUAL, 60 * args.minutes)
            try:
                with redirect_stdout(sys.stderr):  # dynesty prints what interrupts it
                    o = SAMPLERS[tool](problem, args.first_seed)
            except TimeoutError:
                row(ndim, tool, "", "", "no end in time", "")
                break
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            figures = f"{o.estimate - problem.log_z:+.3f}", f"{o.error:.3f}"
            row(ndim, tool, *figures, f"{o.n_evals:,}", f"{o.ess:,.0f}")


def main() -> None:
    parts = {"genz": genz_table} | {f.__name__: f for f in (toys, evidence, dimensions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--quick", action="store_true", help="one run a row, and one evidence")
    parser.add_argument("--runs", type=int, default=5, help="for each row")
    parser.add_argument("--tools", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--minutes", type=float, default=10, help="for each run of dimensions")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--plot", type=Path, help="where to draw the Genz comparison")
    args = parser.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + (1 if args.quick else args.runs))
    warnings.simplefilter("ignore")
    for solve in (solvers.with_fiestas, solvers.with_vegas):  # imports are not timed
        solve(toy2(2), 0.1, 0)
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()

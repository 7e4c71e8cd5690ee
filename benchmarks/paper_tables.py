"""Print each table of the paper beside ours, with method="paper", and draw its figures."""

import argparse
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import published
from problems import GENZ_FAMILIES, Array, Problem, genz, toy1, toy2

import fiestas

TOYS = {1: toy1, 2: toy2}


class Outcome(NamedTuple):
    estimate: float
    error: float
    n_evals: int
    converged: bool
    seconds: float  # of CPU time outside the integrand


def solve(problem: Problem, seed: int, **options: Any) -> Outcome:
    inside = 0.0

    def f(x: Array) -> Array:
        nonlocal inside
        start = time.process_time()
        values = problem.f(x)
        inside += time.process_time() - start
        return values

    start = time.process_time()
    r = fiestas.integrate(
        f, problem.a, problem.b, method="paper", rng=seed, threads=1, progress=False, **options
    )
    return Outcome(
        r.estimate, r.error, r.n_evals, r.converged, time.process_time() - start - inside
    )


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def first_table(runs: int) -> None:
    outcomes = [solve(toy1(2), seed) for seed in range(runs)]
    heading("Table 1: runs of toy I at D = 2; the paper's in brackets", "I", "Error", "N", "CPU s")
    for o, (estimate, error, n, seconds) in zip(outcomes, published.TEN_RUNS, strict=False):
        row(
            f"{o.estimate:.3f} ({estimate})",
            f"{o.error:.3f} ({error})",
            f"{o.n_evals} ({n})",
            f"{o.seconds:.3f} ({seconds})",
        )
    found = [round(o.estimate) for o in outcomes]
    heading("Peaks found", "Peaks", f"Of {runs} runs", "Of the paper's 100")
    for peaks in range(5, 0, -1):
        row(peaks, found.count(peaks), published.PEAKS_FOUND.get(peaks, 0))


def toy_tables(toys: Iterable[int], dims: Iterable[int], seeds: range, max_evals: int) -> None:
    runs = len(seeds)
    heading(
        "Tables 2 and 3: means over runs [and how many had not converged]; the paper's in brackets",
        *("Toy", "D", "Runs", "I", "Error / true error", "N", "CPU µs an evaluation", "Times less"),
    )
    singles, gains = {}, []
    for toy in toys:
        for ndim in dims:
            outcomes = [solve(TOYS[toy](ndim), seed, max_evals=max_evals) for seed in seeds]
            singles[toy, ndim], theirs = outcomes[0], published.TOYS[toy, ndim]
            estimate, error, n, converged, seconds = np.array(outcomes).T
            capped = np.count_nonzero(converged == 0)
            log_ratio = np.log(error / abs(estimate - estimate.round()))
            cost, their_cost = seconds.sum() / n.sum(), theirs.seconds / theirs.n_evals
            gains.append(their_cost / cost)
            row(
                *("I" * toy, ndim, f"{runs} [{capped}]" if capped else runs),
                f"{estimate.mean():.2f} ± {estimate.std():.2f} "
                f"({theirs.estimate:.2f} ± {theirs.estimate_sd:.2f})",
                f"{np.exp(log_ratio.mean()):.1f} ×/ {np.exp(log_ratio.std()):.1f} "
                f"({theirs.error_ratio:.1f} ×/ {theirs.error_ratio_sd:.1f})",
                f"{n.mean():,.0f} ({theirs.n_evals:,})",
                f"{1e6 * cost:.1f} ({1e6 * their_cost:,.0f})",
                f"{gains[-1]:.0f}",
            )
    print(f"\nOverhead in the geometric mean: {np.exp(np.log(gains).mean()):.0f} times less")
    heading("Tables 4 and 5: N and I of single runs", "Toy", "D", *published.ALGORITHMS, "Ours")
    for key, o in singles.items():
        pairs = zip(published.SINGLE_EVALS[key], published.SINGLE_ESTIMATES[key], strict=True)
        cells = [f"{n:,}: {i:.2f}" if n else "-" for n, i in [*pairs, (o.n_evals, o.estimate)]]
        row("I" * key[0], key[1], *cells)


def genz_table(dims: Iterable[int], runs: int, max_evals: int) -> None:
    def cell(n: float | None, failures: int) -> str:
        return ("-" if n is None else f"{n:,.0f}") + (f" [{failures}]" if failures else "")

    heading(
        f"Table 6: mean N of converged runs [and how many were not; ours after {max_evals:,}]",
        *("Family", "D", "Runs", *published.ALGORITHMS, "Ours", "Ratio", "Within two errors"),
    )
    for family, difficulty in [(k, None) for k in GENZ_FAMILIES] + [(3, 5)]:
        for ndim in dims:
            rng = np.random.default_rng([family, ndim])
            problems = [genz(family, ndim, rng, difficulty) for _ in range(runs)]
            solved = [(p, solve(p, seed, max_evals=max_evals)) for seed, p in enumerate(problems)]
            done = [(p, o) for p, o in solved if o.converged]
            n = float(np.mean([o.n_evals for _, o in done])) if done else None
            theirs = published.GENZ_EVALS[family, ndim]
            row(
                GENZ_FAMILIES[family] + (f", sum of c = {difficulty}" if difficulty else ""),
                *(ndim, runs),
                *map(cell, theirs, published.GENZ_FAILURES.get((family, ndim), [0] * 5)),
                cell(n, runs - len(done)),
                f"{n / theirs[-1]:.2f}" if n else "-",
                sum(abs(o.estimate - p.exact) <= 2 * o.error for p, o in done),
            )


def figures(folder: Path) -> None:
    import matplotlib.pyplot as plt

    folder.mkdir(parents=True, exist_ok=True)
    for toy, build in TOYS.items():
        p = build(2)
        points = fiestas.integrate(p.f, p.a, p.b, method="paper", rng=toy).evaluated
        figure, axes = plt.subplots(figsize=(4, 4), layout="constrained")
        axes.plot(*points.T, "k.", markersize=1)
        axes.set(xlim=(p.a[0], p.b[0]), ylim=(p.a[1], p.b[1]), aspect=1, title=p.name)
        figure.savefig(folder / f"paper-toy{toy}.png", dpi=90)
    points = np.random.default_rng(0).random((100, 2))
    cells = fiestas.Tessellation(points, 0, 1)
    figure, axes = plt.subplots(figsize=(4, 4), layout="constrained")
    for lower, upper in zip(cells.lower, cells.upper, strict=True):
        axes.add_patch(plt.Rectangle(lower, *(upper - lower), fill=False, color="C0"))
    axes.plot(*points.T, "k.", markersize=4)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect=1, title="100 uniform points")
    figure.savefig(folder / "paper-cells.png", dpi=90)
    print(f"\nThe figures are in {folder}")


def main() -> None:
    parts = ["peaks", "toys", "genz", "figures"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--quick", action="store_true", help="seconds rather than an hour or two")
    parser.add_argument("--toys", nargs="+", type=int, choices=TOYS, default=list(TOYS))
    parser.add_argument("--dims", nargs="+", type=int, choices=range(2, 9))
    parser.add_argument("--runs", type=int, help="for each row; by default the paper's number")
    parser.add_argument("--first-seed", type=int, default=0, help="of the toys' runs")
    parser.add_argument("--max-evals", type=int, default=10**8, help="for each run of a toy")
    parser.add_argument("--folder", type=Path, default=Path("build/figures"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", fiestas.ConvergenceWarning)  # the tables count these
    solve(toy2(2), 0)  # imports are not timed
    if "peaks" in args.only:
        first_table(args.runs or (20 if args.quick else 100))
    if "toys" in args.only:
        dims = args.dims or range(2, 5 if args.quick else 9)
        seeds = range(args.first_seed, args.first_seed + (args.runs or (3 if args.quick else 10)))
        toy_tables(args.toys, dims, seeds, args.max_evals)
    if "genz" in args.only:
        dims = [d for d in args.dims or range(6 if args.quick else 9) if d in (2, 5, 8)]
        genz_table(dims, args.runs or (3 if args.quick else 20), 10**5 if args.quick else 10**6)
    if "figures" in args.only:
        figures(args.folder)


if __name__ == "__main__":
    main()

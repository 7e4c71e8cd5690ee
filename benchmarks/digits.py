"""Many digits: the miss against evaluations beside other tools, and how often a run is right."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import solvers
from paper_tables import heading, row
from problems import GENZ_FAMILIES, Array, Problem, genz
from scipy import special
from solvers import Outcome

BUDGETS = [2**k for k in range(11, 21)]
FINEST = 1e-16  # for the plot's scale


def on_cube(name: str, f: Callable[[Array], Array], ndim: int, exact: float) -> Problem:
    return Problem(name, f, np.zeros(ndim), np.ones(ndim), exact)


def bell(ndim: int) -> Problem:
    exact = (np.pi**0.5 / 2 * special.erf(1)) ** ndim
    return on_cube("exp(-r²)", lambda x: np.exp(-(x**2).sum(axis=1)), ndim, exact)


def ising(n: int) -> Problem:
    """C_n of Bailey, Borwein and Crandall, which is also a moment of a Bessel function."""

    def f(x: Array) -> Array:
        return 2 / np.prod([1 + np.cumprod(y, axis=1).sum(axis=1) for y in (x, x[:, ::-1])], axis=0)

    t = np.exp(np.arange(-60, 5, 1 / 16))
    exact = 2**n / special.factorial(n) * np.sum(t**2 * special.k0(t) ** n) / 16
    return on_cube(f"Ising's C{n}", f, n - 1, exact)


def largest(ndim: int) -> Problem:
    return on_cube("max(x)", lambda x: x.max(axis=1), ndim, ndim / (ndim + 1))


def flawed(kind: str, ndim: int, rng: np.random.Generator) -> Problem:
    """Genz's Gaussian, made broad, plus a flaw that holds from 1e-6 to 1e-2 of the integral."""
    base = genz(4, ndim, rng, difficulty=ndim)
    size, level = base.exact * 10 ** rng.uniform(-6, -2), rng.uniform(0.6, 1)
    centre, width = rng.uniform(0.4, 0.6, ndim), rng.uniform(0.03, 0.05)

    def flaw(x: Array) -> Array:
        depth = level - x[:, 0] - x[:, 1]
        if kind == "bump":
            z = (x - centre) / width
            return np.prod(np.exp(-(z**2) / 2) / (width * (2 * np.pi) ** 0.5), axis=1)
        return (depth > 0) * (2 / level**2 if kind == "step" else 6 * depth / level**3)

    return replace(base, name=kind, f=lambda x: base.f(x) + size * flaw(x), exact=base.exact + size)


def curves(problem: Problem, seeds: range) -> dict[str, list[list[Outcome]]]:
    """For each tool, the runs at each budget."""
    tools: dict[str, Callable[[int, int], Outcome]] = {
        "fiestas": lambda n, seed: solvers.with_fiestas(problem, 0, seed, max_evals=n),
        "qmc_quad": lambda n, seed: solvers.with_qmc_quad(problem, n, seed),
        "vegas": lambda n, seed: solvers.with_vegas(problem, 0, seed, size=n // 10, max_evals=n),
    }
    runs = {name: [[f(n, seed) for seed in seeds] for n in BUDGETS] for name, f in tools.items()}
    rules = ["genz-malik"] + ["gk15"] * (len(problem.a) <= 5)
    return runs | {
        f"cubature, {rule}": [
            [each] for each in solvers.cubature_ladder(problem, rule, BUDGETS[-1])
        ]
        for rule in rules
    }


def plot(args: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    members = (genz(family, 5, np.random.default_rng(args.first_seed)) for family in (3, 5))
    problems = [bell(3), ising(8), ising(16), *members, largest(4)]
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for panel, problem in zip(panels.flat, problems, strict=True):
        for name, budgets in curves(problem, args.seeds).items():
            counts = [np.mean([run.n_evals for run in runs]) for runs in budgets]
            ratios = [np.array([run.estimate for run in runs]) / problem.exact for runs in budgets]
            misses = [max(np.sqrt(np.mean((each - 1) ** 2)), FINEST) for each in ratios]
            panel.loglog(counts, misses, ".-", label=name)
        panel.set(title=f"{problem.name}, D = {len(problem.a)}", ylim=(FINEST / 2, 1))
        panel.grid(alpha=0.3)
    figure.supxlabel("Evaluations")
    figure.supylabel("Relative miss")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(args.plot, dpi=100)


def tally(problems: list[Problem], rtol: float, seeds: range) -> tuple[int, int, float]:
    """The runs that met the tolerance within four errors, those further off, and median calls."""
    pairs = zip(problems, seeds, strict=True)
    runs = np.array([solvers.with_fiestas(problem, rtol, seed) for problem, seed in pairs])
    estimates, errors, calls = runs.T[:3]
    met = errors <= rtol * abs(estimates)
    off = abs(estimates - [each.exact for each in problems]) > 4 * errors
    return int((met & ~off).sum()), int((met & off).sum()), float(np.median(calls))


def families(args: argparse.Namespace) -> None:
    dimensions = 2, 5, 8
    heading(
        f"Genz at rtol = 1e-6: median evaluations (right runs of {len(args.seeds)})",
        *("Family", *(f"D = {ndim}" for ndim in dimensions)),
    )
    for family, name in GENZ_FAMILIES.items():
        cells = []
        for ndim in dimensions:
            rngs = (np.random.default_rng([family, ndim, seed]) for seed in args.seeds)
            right, _, calls = tally([genz(family, ndim, rng) for rng in rngs], 1e-6, args.seeds)
            cells.append(f"{calls:,.0f} ({right})")
        row(name, *cells)


def flaws(args: argparse.Namespace) -> None:
    heading(
        f"A small flaw, at rtol = 1e-5: {len(args.seeds)} runs each",
        *("Flaw", "D", "Right", "Wrong", "Calls"),
    )
    for kind in ("kink", "step", "bump"):
        for ndim in (2, 5, 8):
            problems = [flawed(kind, ndim, np.random.default_rng([ndim, s])) for s in args.seeds]
            right, wrong, calls = tally(problems, 1e-5, args.seeds)
            row(kind, ndim, right, wrong, f"{calls:,.0f}")


def main() -> None:
    parts = {f.__name__: f for f in (plot, families, flaws)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--runs", type=int, default=5, help="for each row or point")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--plot", type=Path, default="digits.png", help="where to draw")
    args = parser.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + args.runs)
    warnings.simplefilter("ignore")
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()

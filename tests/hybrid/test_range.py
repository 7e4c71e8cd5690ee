"""Mass at any scale, and far into a prior's tail.

A run must converge within five errors. Each test fails for one seed in a few hundred.
"""

import numpy as np
import pytest
from scipy import special, stats
from test_hybrid import INF, assert_right, log_normal

import fiestas


def fermi(energy):
    return np.sqrt(energy) * special.expit((8e-19 - energy) / 4.14e-21)


# Sommerfeld's expansion, whose next term is 1e-13 of it.
FERMI_GAS = 2 / 3 * 8e-19**1.5 * np.polyval([7 / 640, 1 / 8, 1], (np.pi * 4.14e-21 / 8e-19) ** 2)


def planck(nu):
    return nu**3 * np.exp(-nu / 1.2e14) / -np.expm1(-nu / 1.2e14)


def orbital(x):
    return np.exp(-2 * np.linalg.norm(x, axis=1) / 5.3e-11)


def unlike_scales(x):
    return np.exp(-x[:, 0] / 1e-19 - x[:, 1] / 1e14 - (x[:, 2] / 1e3) ** 2)


INTEGRALS = {
    "a lifetime": (lambda t: np.exp(-t / 1.5e-12), 0, INF, 1.5e-12),
    "a Fermi gas": (fermi, 0, INF, FERMI_GAS),
    "a black body": (planck, 0, INF, 1.2e14**4 * np.pi**4 / 15),
    "a rise that seems to diverge": (lambda m: m**2 * np.exp(-m / 2e30), 0, INF, 1.6e91),
    "a half-line to the left": (lambda x: np.exp(x / 2e20), -INF, 0, 2e20),
    "a half-line through zero": (lambda x: np.exp(-abs(x) / 2e20), -50, INF, 2e20),
    "a half-line from far below zero": (lambda x: np.exp(-x / 2e25), -6e25, INF, 2e25 * np.e**3),
    "a strong singularity": (lambda x: x**-0.9 * np.exp(-x), 0, INF, special.gamma(0.1)),
    "two of them": (lambda x: (x**-0.9).prod(axis=1), [0, 0], [1, 1], 100),
    "a slow tail": (lambda x: x**-1.1, 1, INF, 10),
    "two slow tails": (lambda x: (1 + x**2) ** -0.55, -INF, INF, special.beta(0.5, 0.05)),
    "an atom": (orbital, [-INF] * 3, [INF] * 3, np.pi * 5.3e-11**3),
    "a narrow line": (lambda x: np.exp(log_normal(x, 1.6e-19, 1e-21)), 0, INF, 1),
    "unlike scales": (unlike_scales, [0, 0, -INF], [INF] * 3, 1e-2 * np.pi**0.5),
    "a fast decay beside a slow one": (lambda t: 1e12 * np.exp(-1e12 * t) + np.exp(-t), 0, INF, 2),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_integral(name):
    f, a, b, truth = INTEGRALS[name]
    assert_right(fiestas.integrate(f, a, b, max_evals=500_000, rng=1), truth)


def test_a_hint_beyond_the_first_map():
    def f(t):
        return 1e25 * np.exp(-1e25 * t) + np.exp(-t)

    assert_right(fiestas.integrate(f, 0, INF, hints=[1e-25], rng=1), 2)


def test_nan_is_forgiven_only_far_beyond_the_mass():
    with np.errstate(all="ignore"):
        result = fiestas.integrate(lambda x: x**18 * np.exp(-x / 1e6), 0, INF, rng=1)
    assert_right(result, special.gamma(19) * 1e6**19)
    assert result.n_nan > 0
    with pytest.raises(ValueError, match="nan_policy"):
        fiestas.integrate(lambda x: np.where(x < 2e15, np.exp(-x / 1e14), np.nan), 0, INF, rng=1)


def test_a_singularity_does_not_hold_a_small_error_up():
    result = fiestas.integrate(lambda x: x**-0.75, 0, 1, rtol=2e-4, max_evals=10**6, rng=1)
    assert_right(result, 4)


@pytest.mark.parametrize(("mean", "ndim"), [(7, 1), (-7, 1), (12, 1), (-12, 1), (30, 1), (-9, 6)])
def test_data_far_into_a_prior_s_tail(mean, ndim):
    result = fiestas.evidence(lambda x: log_normal(x, mean, 0.1), [stats.norm()] * ndim, rng=1)
    assert_right(result, ndim * stats.norm.logpdf(mean, 0, 1.01**0.5))
    assert "mapped anew" in result.message
    (mode,) = result.modes
    np.testing.assert_allclose(mode.mean, mean / 1.01, atol=0.02)
    np.testing.assert_allclose(result.log_likelihood, log_normal(result.points, mean, 0.1))


@pytest.mark.parametrize(("mean", "end"), [(12, "upper"), (-12, "lower")])
def test_a_transform_that_cannot_reach_the_mass(mean, end):
    def log_l(x):
        return log_normal(x, [0, mean], 0.1)

    with pytest.warns(
        fiestas.ConvergenceWarning, match=f"{end} end of the prior of mu.*scipy.stats"
    ):
        result = fiestas.evidence(log_l, special.ndtri, names=["a", "mu"], rng=1)
    assert (result.status, result.log_z_error) == ("unreliable", INF)
    assert result.n_evals < 200_000


@pytest.mark.parametrize(
    ("f", "a", "b", "message"),
    [
        (lambda x: np.sin(x) / x, 0, INF, "x = inf, for it does not converge absolutely"),
        (lambda x: 1 / (1 - x), -INF, 0, "may diverge at x = -inf"),
        (lambda x: x**5, 0, INF, "may diverge at x = inf"),  # overflows further out
        (lambda x: (1 - x) ** -0.94 + (1 - x) ** -0.84, 0, 1, "against x = 1, beyond the reach of"),
    ],
)
def test_a_hopeless_integral_ends_early(f, a, b, message):
    with pytest.warns(fiestas.ConvergenceWarning, match=message), np.errstate(over="ignore"):
        result = fiestas.integrate(f, a, b, rng=1)
    assert result.status == "unreliable"
    assert result.n_evals < 30_000


def test_a_look_at_far_scales_forgives_nan():
    with pytest.warns(fiestas.ConvergenceWarning, match="gave zero"):
        result = fiestas.integrate(
            lambda x: np.where(x < 1e20, 0, np.nan), 0, INF, max_evals=20_000, rng=1
        )
    assert result.n_evals == 20_000


@pytest.mark.parametrize("budget", [1500, 3000, 6000, 9000, 12_000])
@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
def test_any_budget_gives_the_posterior_of_its_own_frame(budget):
    def log_l(x):
        return log_normal(x, 12, 0.1)

    result = fiestas.evidence(log_l, [stats.norm()], max_evals=budget, rng=1)
    assert result.n_evals <= budget
    np.testing.assert_allclose(result.log_likelihood, log_l(result.points))


def test_ask_and_tell_moves_alike():
    run = fiestas.Integrator(0, INF, rng=1)
    while not run.done:
        run.tell(fermi(run.ask()))
    assert run.result().estimate == fiestas.integrate(fermi, 0, INF, rng=1).estimate


SOLVERS = {
    "integral": lambda f, **options: fiestas.integrate(lambda x: fermi(f(x)), 0, INF, **options),
    "evidence": lambda f, **options: fiestas.evidence(
        lambda x: log_normal(f(x), [12, -12], 0.1), [stats.norm()] * 2, **options
    ),
    "log integral": lambda f, **options: fiestas.log_integrate(
        lambda x: log_normal(f(x), 0, 1e9), [-INF] * 2, [INF] * 2, **options
    ),
}


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.filterwarnings("ignore:.*the seed is another")
def test_a_checkpoint_replays_the_moves(kind, tmp_path):
    solve, path, calls = SOLVERS[kind], tmp_path / "run", []

    def counted(x):
        calls.append(len(x))
        return x

    whole = solve(counted, rng=1)
    stop = whole.steps[-2].n_evals
    solve(counted, rng=1, checkpoint=path, callback=lambda step: step.n_evals >= stop)
    calls.clear()
    resumed = solve(counted, rng=1, checkpoint=path)
    assert resumed.steps[-1] == whole.steps[-1]
    assert sum(calls) < whole.n_evals - stop + 100

    other, last = solve(counted, rng=2, checkpoint=path).steps[-1], whole.steps[-1]
    assert abs(other.estimate - last.estimate) < 5 * np.hypot(other.error, last.error)

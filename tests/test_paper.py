import math

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import GENZ_FAMILIES, genz, toy1, toy2
from published import TOYS
from scipy.stats import qmc

import fiestas
from fiestas._methods.paper import Draw, Paper, agreeing
from fiestas._methods.protocol import Estimate, Task

pytestmark = pytest.mark.kernels


def log_bump(x):
    return -((x - 0.5) ** 2).sum(axis=1) / (2 * 0.05**2)


def bump(x):
    return np.exp(log_bump(x))


BUMP = 2 * np.pi * 0.05**2


def spend(f, max_evals, method=None, *, log=False, min_evals=0, hints=(), known=None):
    """Use up a budget on the unit square. Gives the run, its estimates and its points."""
    rng, hints = np.random.default_rng(0), np.reshape(hints, (-1, 2))
    task = Task(2, log, rng, 1, min_evals, max_evals, hints, np.zeros(2), known)
    run = (method or Paper()).start(task)
    steps, estimates, batches = run.steps(), [], []
    item = next(steps)
    while item is not None:
        if isinstance(item, Estimate):
            estimates.append(item)
            item = next(steps, None)
        else:
            batches.append(item)
            item = steps.send(f(item).reshape(len(item), -1))
    return run, estimates, np.concatenate(batches)


def test_every_step_draws_from_the_papers_g():
    run, _, x = spend(lambda x: x[:, 0] - x[:, 1] ** 2, 130)
    f, n, start = x[:, 0] - x[:, 1] ** 2, 1.0, 0
    for draw in run.draws:
        start += math.ceil(0.1 * n)
        stop = start + math.ceil(0.9 * n)
        lower, upper = oracles.cells(x[:start], 0, 1)
        touch = oracles.touching(lower, upper)
        w = np.sqrt(touch @ f[:start] ** 2 / touch.sum(axis=1))
        inside = ((lower <= x[start:stop, None]) & (x[start:stop, None] < upper)).all(axis=2)
        ratios = f[start:stop] / (inside @ w) * (w @ np.prod(upper - lower, axis=1))
        assert_allclose(draw.value * run.heights.peak, ratios.mean())
        assert_allclose(
            draw.error * run.heights.peak, ratios.std() / len(ratios) ** 0.5, atol=1e-15
        )
        n, start = 1.1 * n, stop
    assert start == len(x)


def test_the_window_stops_at_the_first_step_three_errors_away():
    def window(*steps):
        return [draw.value for draw in agreeing([Draw(None, None, *step) for step in steps])]

    assert window((10, 1), (14, 1), (11, 1), (10, 1)) == [10, 11]
    assert window((12, 0.5), (10, 1)) == window((12, 1), (10, 0.5)) == [10]
    assert window((14, 1), (12.9, 1), (10, 1)) == [10, 12.9, 14]


def test_the_estimate_is_the_mean_of_at_least_four_steps_or_not_ready():
    run, estimates, _ = spend(bump, 3000)
    values = [draw.value * run.heights.peak for draw in run.window]
    assert len(values) >= 4 and estimates[-1].ready
    assert_allclose(estimates[-1].value, np.mean(values))
    assert_allclose(estimates[-1].error, np.std(values, ddof=1) / len(values) ** 0.5)
    assert not any(estimate.ready for estimate in estimates[:3])


@pytest.mark.parametrize("factor", [1e-200, -1e200, 1e308])
def test_the_size_of_the_values_does_not_matter(factor):
    plain, scaled = (spend(lambda x, c=c: c * bump(x), 500)[1][-1] for c in (1, factor))
    assert_allclose((scaled.value / factor, scaled.error / abs(factor)), (plain.value, plain.error))


@pytest.mark.parametrize("shift", [0, 1e6, -1e9])
def test_logarithms_of_any_size(shift):
    run, estimates, _ = spend(lambda x: log_bump(x) + shift, 4000, log=True)
    last, sample = estimates[-1], run.sample()
    assert_allclose(last.value * np.exp(last.log_scale - shift), BUMP, rtol=0.05)  # ten errors
    assert_allclose(np.exp(sample.log_weights).sum() / len(run.window), last.value)
    assert_array_equal(sample.log_values, log_bump(sample.points) + shift)


@pytest.mark.parametrize(("log", "nothing"), [(False, 0.0), (True, -np.inf)])
def test_nothing_but_zeros_is_never_ready(log, nothing):
    run, estimates, _ = spend(lambda x: np.full(len(x), nothing), 1000, log=log)
    assert not any(estimate.ready or estimate.support for estimate in estimates)
    assert len(run.sample().points) == 0


def test_a_few_equal_values_do_not_pass_for_a_constant():
    constant = fiestas.integrate(
        lambda x: np.full(len(x), 7), [0, 0], [2, 3], method="paper", rng=0
    )
    assert constant.converged and 256 <= constant.n_evals < 400
    assert constant.estimate == pytest.approx(42)


@pytest.mark.parametrize("method", [Paper(), Paper(0), Paper(1), Paper(0.9, 1e308)])
@pytest.mark.parametrize("budget", [1, 2, 3, 20, 255])
def test_the_budget_is_kept_and_the_minimum_reached(method, budget):
    _, estimates, x = spend(bump, budget, method, min_evals=budget, hints=np.full((30, 2), 0.3))
    assert len(x) == budget and estimates


def test_without_adaptation_it_is_plain_monte_carlo_and_ignores_hints():
    _, estimates, x = spend(bump, 2000, Paper(eta_u=1), hints=[0.5, 0.5])
    f = bump(x[1:])
    assert_allclose(estimates[-1].value, f.mean())
    assert_allclose(estimates[-1].error, f.std() / len(f) ** 0.5)


def test_bank_points_lead_to_a_needle():
    def needle(x):
        return (abs(x - 0.7).max(axis=1) < 1e-4).astype(float)

    bank = 0.7 + 3e-4 * np.random.default_rng(1).uniform(-1, 1, (200, 2))
    assert not spend(needle, 3000)[1][-1].support
    for given in ({"hints": bank}, {"known": (bank, needle(bank)[:, None])}):
        assert_allclose(spend(needle, 10_000, **given)[1][-1].value, 4e-8, rtol=0.15)


@pytest.mark.parametrize("f", [lambda x: x, lambda x: np.exp(1j * x[:, 0])])
def test_arrays_and_complex_values_are_refused(f):
    with pytest.raises(ValueError, match="real scalar"):
        fiestas.integrate(f, [0, 0], [1, 1], method="paper")


@pytest.mark.parametrize(
    "settings",
    [{"eta_u": -0.1}, {"eta_u": 2}, {"eta_u": np.nan}, {"eta_n": 0}, {"eta_n": "0.1"}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        Paper(**settings)


def test_the_rings_cost_what_the_paper_says():
    """The bounds are over four standard errors away: a false alarm in under 1e-4 of seeds."""
    problem = toy2(2)
    runs = [
        fiestas.integrate(problem.f, problem.a, problem.b, method="paper", rng=seed)
        for seed in range(20)
    ]
    assert 1 / 1.5 < np.mean([run.n_evals for run in runs]) / TOYS[2, 2].n_evals < 1.5
    assert np.median([run.estimate for run in runs]) == pytest.approx(2, abs=0.04)


@pytest.mark.parametrize(
    "problem",
    [toy1(2), toy2(2), *(genz(k, 3, np.random.default_rng(k), 5) for k in GENZ_FAMILIES)],
    ids=lambda problem: problem.name,
)
def test_the_benchmarks_exact_values(problem):
    x = qmc.scale(qmc.Sobol(len(problem.a), seed=0).random_base2(18), problem.a, problem.b)
    assert_allclose(problem.f(x).mean() * np.prod(problem.b - problem.a), problem.exact, rtol=0.01)

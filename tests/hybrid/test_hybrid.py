"""The default method on hard integrands with known answers.

A run must converge within five errors of the truth. Over many seeds about one run in 1,000 fails
that, so the whole file has a false-alarm rate of about 5% when its random stream changes.
"""

import math

import likelihoods
import numpy as np
import pytest
from problems import genz, toy1, toy2
from scipy import stats

import fiestas

INF = np.inf
SQUARE = ([0, 0], [1, 1])
UNIT = [(0, 1)] * 2
LOG_Z = np.log(2 * np.pi * 0.05**2)


def r2(x, centre=0.5):
    return ((x - centre) ** 2).sum(axis=1)


def blob(x):
    return -r2(x) / (2 * 0.05**2)


def log_normal(x, centre, sd):
    return -r2(x, np.asarray(centre)) / (2 * sd**2) - x.shape[1] * np.log(sd * (2 * np.pi) ** 0.5)


def normal(centre, sd):
    return lambda x: np.exp(log_normal(x, centre, sd))


def disc(outside):
    return lambda x: np.where(r2(x, 37) < 16, -r2(x, 37) / 2, outside)


def funnel(x):
    scale = np.exp(x[:, :1] / 2)
    return stats.norm.logpdf(x[:, 0], 0, 2) + stats.norm.logpdf(x[:, 1:], 0, scale).sum(axis=1)


def scaled(x):
    return np.column_stack([x.prod(axis=1), 0 * x[:, 0], 1e50 * x[:, 0], np.ones(len(x))])


def apart(x):
    return np.column_stack([normal(0.3, 0.01)(x), 1e-30 * normal(0.7, 0.003)(x), x[:, 0]])


INTEGRALS = {
    "constant": (lambda x: np.full(len(x), 7.0), [0, 0], [2, 3], 42),
    "huge values": (lambda x: 1e250 * normal(0.5, 0.05)(x), *SQUARE, 1e250),
    "tiny values": (lambda x: 1e-250 * normal(0.5, 0.05)(x), *SQUARE, 1e-250),
    "peaks of both signs": (lambda x: normal(0.3, 0.02)(x) - 3 * normal(0.7, 0.03)(x), *SQUARE, -2),
    "complex": (lambda x: np.exp(1j * x.sum(axis=1)), *SQUARE, -((np.exp(1j) - 1) ** 2)),
    "components of any size": (scaled, *SQUARE, [0.25, 0, 5e49, 1]),
    "components with their own peaks": (apart, [0] * 3, [1] * 3, [1, 1e-30, 0.5]),
    "needle in the centre": (normal(0.5, 1.4e-4), *SQUARE, 1),
    "needle off the centre": (normal([0.31, 0.77], 1.4e-4), *SQUARE, 1),
    "far along a half-line": (normal(250, 3), 0, INF, 1),
    "far out in the plane": (normal([-300, 40], 2), [-INF] * 2, [INF] * 2, 1),
    "small in a huge box": (normal(1, 1), [-1e6] * 3, [1e6] * 3, 1),
    "simplex": (lambda x: x.sum(axis=1) < 1, [0] * 3, [1] * 3, 1 / 6),
    "step": (lambda x: x[:, 0] < 0.3001, 0, 1, 0.3001),
    "singular on a face": (lambda x: x[:, 0] ** -0.25 * np.log(x[:, 0]), 0, 1, -16 / 9),
    "singular inside": (lambda x: abs(x[:, 0]) ** -0.5, -1, 1, 4),
    "singular on the diagonal": (lambda x: abs(x[:, 0] - x[:, 1]) ** -0.4, *SQUARE, 2 / 0.96),
    "slow tail": (lambda x: 0.3 * x[:, 0] ** -1.3, 1, INF, 1),
}
EVIDENCES = {
    "plateaus": (lambda x: np.where(r2(x) < 1 / 16, np.log(20), 0), UNIT, 1.554061),
    "wall of -inf": (disc(-INF), [(-150, 150)] * 2, -9.570023),
    "wall of -1e100": (disc(-1e100), [(-150, 150)] * 2, -9.570023),
    "wall of -1.8e308": (disc(-np.finfo(float).max), [(-150, 150)] * 2, -9.570023),
    "raised by 1e6": (lambda x: blob(x) + 1e6, UNIT, LOG_Z + 1e6),
    "lowered by 1e9": (lambda x: blob(x) - 1e9, UNIT, LOG_Z - 1e9),
    "in the prior's tail": (
        lambda x: log_normal(x, 5, 0.1),
        [stats.norm()] * 3,
        3 * stats.norm.logpdf(5, scale=1.01**0.5),
    ),
    "funnel": (funnel, [(-10, 10)] + [(-100, 100)] * 4, -np.log(20 * 200**4)),
}


def assert_right(result, truth):
    assert result.converged, result.message
    if isinstance(result, fiestas.EvidenceResult):
        assert abs(result.log_z - truth) <= 5 * result.log_z_error <= 0.05
    else:
        assert np.all(abs(result.estimate - np.asarray(truth)) <= 5 * result.error)


@pytest.mark.parametrize("name", INTEGRALS)
def test_integral(name):
    f, a, b, truth = INTEGRALS[name]
    assert_right(fiestas.integrate(f, a, b, rng=1), truth)


@pytest.mark.parametrize("name", EVIDENCES)
def test_evidence(name):
    log_l, prior, truth = EVIDENCES[name]
    result = fiestas.evidence(log_l, prior, rng=1)
    assert_right(result, truth)
    assert result.ess > 1000


@pytest.mark.parametrize(
    "problem",
    [toy1(2), toy1(4), toy2(2), toy2(5)]
    + [genz(family, 5, np.random.default_rng(family)) for family in range(1, 7)],
    ids=lambda problem: f"{problem.name} {len(problem.a)}",
)
def test_problems_of_the_paper(problem):
    method = fiestas.Hybrid(search=2)
    assert_right(
        fiestas.integrate(problem.f, problem.a, problem.b, method=method, rng=2), problem.exact
    )


@pytest.mark.parametrize("ndim", [1, 15])
def test_a_thin_tilted_normal(ndim):
    problem = likelihoods.correlated(ndim, 1000)
    assert_right(fiestas.evidence(problem.log_l, problem.transform, ndim, rng=3), problem.log_z)


def test_poles_in_the_corners_do_not_keep_the_search_going():
    """Watson's integral for the body-centred cubic lattice.

    One run in 300 misses some poles, and is 1% low. False alarms: 3%, from runs that are flagged.
    """

    def f(x):
        return 1 / np.maximum(1 - np.cos(np.pi * x).prod(axis=1), 1e-20)

    truth = math.gamma(0.25) ** 4 / (4 * np.pi**3)
    runs = [fiestas.integrate(f, [0] * 3, [1] * 3, max_evals=200_000, rng=k) for k in range(8)]
    assert all(run.converged for run in runs)
    assert sum(abs(run.estimate - truth) > 4 * run.error for run in runs) <= 1


def test_noise():
    noise = np.random.default_rng(0)
    result = fiestas.evidence(lambda x: blob(x) + noise.normal(0, 0.3, len(x)), UNIT, rng=1)
    assert_right(result, LOG_Z + 0.045)


def test_a_gentle_integrand_is_cheap():
    assert fiestas.integrate(lambda x: x.prod(axis=1), *SQUARE, rng=1).n_evals < 4000
    assert fiestas.integrate(lambda x: np.ones(len(x)), *SQUARE, rng=1).n_evals < 4000


def test_a_zero_integral_needs_atol():
    def f(x):
        return (1 + x[:, 1]) * np.sin(2 * np.pi * x[:, 0])

    assert_right(fiestas.integrate(f, *SQUARE, atol=1e-3, rng=1), 0)
    with pytest.warns(fiestas.ConvergenceWarning, match="atol"):
        assert not fiestas.integrate(f, *SQUARE, max_evals=20_000, rng=1).converged


def test_many_components():
    powers = np.arange(500)
    result = fiestas.integrate(lambda x: x[:, :1] ** powers * x[:, 1:], *SQUARE, rng=1)
    assert_right(result, 0.5 / (powers + 1))


def test_hints_find_a_hidden_peak_and_bad_ones_do_no_harm():
    def log_l(x):
        return np.logaddexp(log_normal(x, 0.3, 0.05), log_normal(x, 0.8, 1e-4))

    hints = [[0.801] * 5, [0.1] * 5]
    assert_right(fiestas.evidence(log_l, [(0, 1)] * 5, hints=hints, rng=1), np.log(2))


def test_surplus_evaluations_go_to_the_search():
    result = fiestas.integrate(normal(0.5, 0.05), *SQUARE, min_evals=80_000, rng=1)
    assert_right(result, 1)
    assert result.n_evals >= 80_000
    assert result.n_search > 60_000


def test_min_evals_may_equal_max_evals():
    result = fiestas.integrate(normal(0.5, 0.05), *SQUARE, min_evals=9999, max_evals=9999, rng=1)
    assert_right(result, 1)
    assert result.n_evals == 9999


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [1, 1.001])
def test_mass_beyond_double_precision_never_converges(power, seed):
    with pytest.warns(fiestas.ConvergenceWarning):
        result = fiestas.integrate(lambda x: x[:, 0] ** -power, 1, INF, max_evals=30_000, rng=seed)
    assert not result.converged


def test_a_budget_too_small_for_the_search_never_converges():
    problem = toy1(4)
    with pytest.warns(fiestas.ConvergenceWarning):
        result = fiestas.integrate(problem.f, problem.a, problem.b, rtol=0.5, max_evals=600, rng=1)
    assert not result.converged


@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
def test_every_small_budget_is_kept():
    for budget in [*range(1, 40), *range(40, 3000, 97)]:
        result = fiestas.evidence(blob, UNIT, max_evals=budget, hints=[[0.4, 0.4]], rng=budget)
        assert 0 < result.n_evals <= budget
        assert not np.isnan(result.log_z + result.log_z_error)


def test_a_modest_budget_suffices_for_an_easy_problem():
    assert_right(fiestas.integrate(lambda x: x.prod(axis=1), *SQUARE, max_evals=2000, rng=1), 0.25)
    assert_right(fiestas.evidence(blob, UNIT, max_evals=4000, rng=1), LOG_Z)


def test_values_that_underflow_never_converge():
    with pytest.warns(fiestas.ConvergenceWarning, match="too small"):
        fiestas.integrate(lambda x: 1e-320 * np.exp(blob(x)), *SQUARE, max_evals=10_000, rng=1)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fiestas.ConvergenceWarning")
@pytest.mark.parametrize("log_l", [lambda x: 1e200 * blob(x), lambda x: 1e300 + blob(x)])
def test_huge_log_likelihoods_raise_no_floating_point_warning(log_l):
    assert not np.isnan(fiestas.evidence(log_l, UNIT, max_evals=10_000, rng=1).log_z)


def test_batches_are_filled_for_many_workers():
    sizes = []

    def f(x):
        sizes.append(len(x))
        return normal(0.5, 0.01)(x)

    run = fiestas.Integrator([0] * 3, [1] * 3, method=fiestas.Hybrid(batch=256), rng=1)
    while not run.done:
        run.tell(f(run.ask()))
    assert sum(sizes) > 0.8 * 256 * np.ceil(np.array(sizes) / 256).sum()


def test_the_error_bar_is_honest_and_the_estimate_unbiased():
    """False alarms: 1e-3."""
    runs = [fiestas.integrate(normal([0.4, 0.6], 0.05), *SQUARE, rng=seed) for seed in range(100)]
    misses, errors = np.array([(run.estimate - 1, run.error) for run in runs]).T
    assert np.mean(abs(misses) < 2 * errors) > 0.87 > np.mean(abs(misses) < errors / 2)
    assert abs(misses.mean()) < 4 * stats.sem(misses)


@pytest.mark.parametrize(
    ("setting", "error"),
    [
        ({"search": 0}, ValueError),
        ({"search": np.nan}, ValueError),
        ({"search": "2"}, TypeError),
        ({"basin": 0}, ValueError),
        ({"basin": np.nan}, ValueError),
        ({"basin": "1e-4"}, TypeError),
        ({"batch": 0}, ValueError),
        ({"batch": 2.5}, TypeError),
    ],
)
def test_bad_settings(setting, error):
    with pytest.raises(error, match=next(iter(setting))):
        fiestas.Hybrid(**setting)

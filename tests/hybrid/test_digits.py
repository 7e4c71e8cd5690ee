"""Many digits, by the control variate.

A run must come within five errors of the truth. About one in 2,000 does not, so the file has a
false-alarm rate of about 6% when its random stream changes. Budgets are twice what is usual.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import Spy, assert_identical
from scipy import special
from test_any_input import SHAPES

import fiestas
from fiestas._methods.hybrid import control, schedule
from fiestas._methods.hybrid.records import Fit

INF = np.inf
BELL = np.pi**0.5 / 2 * special.erf(1)
RATES = np.arange(1, 41) / 10


def cube(ndim):
    return [0] * ndim, [1] * ndim


def bell(x):
    return np.exp(-(x**2).sum(axis=1))


def ising(t):
    forward, backward = np.cumprod(t, axis=1), np.cumprod(t[:, ::-1], axis=1)
    return 2 / ((1 + forward.sum(axis=1)) * (1 + backward.sum(axis=1)))


def unlike(x):
    return np.column_stack([0 * x[:, 0], 1e50 * bell(x), 1e-30 * x.prod(axis=1)])


def log_by_root(x):
    return np.log(x) / np.sqrt(x)


def phases(result):
    return [step.phase for step in result.steps]


def assert_covers(result, truth):
    assert np.all(abs(result.estimate - np.asarray(truth)) <= 5 * result.error)


# The integrand, its limits, its integral and a budget.
SMOOTH = {
    "a bell": (bell, *cube(3), BELL**3, 5000),
    "a bell in 20 dimensions": (bell, *cube(20), BELL**20, 30_000),
    "Ising's C4": (ising, *cube(3), 7 * special.zeta(3) / 12, 40_000),
    "all of space": (bell, [-INF] * 3, [INF] * 3, np.pi**1.5, 30_000),
    "unlike scales": (lambda x: np.exp(-x @ [1e20, 1e-15]), [0, 0], [INF] * 2, 1e-5, 40_000),
    "complex": (lambda x: np.exp(3j * x.sum(1)), *cube(4), ((np.exp(3j) - 1) / 3j) ** 4, 15_000),
    "unlike components": (unlike, *cube(3), [0, 1e50 * BELL**3, 1e-30 / 8], 10_000),
    "many components": (
        lambda x: np.exp(-np.outer(x.sum(axis=1), RATES)),
        *cube(2),
        (np.expm1(-RATES) / RATES) ** 2,
        15_000,
    ),
    "0/0 on the diagonal": (lambda x: np.diff(x**2)[:, 0] / np.diff(x)[:, 0], *cube(2), 1, 5000),
    "singular faces": (lambda x: x.prod(axis=1) ** -0.5, *cube(3), 8, 20_000),
    "kinks along the axes": (lambda x: abs(x - 0.3).prod(axis=1), *cube(3), 0.29**3, 80_000),
    "a narrow peak": (lambda x: 1 / ((x - 0.5) ** 2 + 1e-8), 0, 1, 2e4 * math.atan(5e3), 12_000),
    "a logarithm": (np.log, 0, 1, -1, 8000),
    "a logarithm at a pole": (log_by_root, 0, 1, -4, 14_000),
    "a strong pole": (lambda x: x**-0.9, 0, 1, 10, 7500),
    "a strong pole that no map can reach": (lambda x: (1 - x) ** -0.9, 0, 1, 10, 6000),
    "poles where doubles are coarse": (lambda x: (9 - x * x) ** -0.5, -3, 3, np.pi, 14_000),
    "a softened pole": (lambda x: (x + 1e-12) ** -0.5, 0, 1, 2 + 1e-12 - 2e-6, 14_000),
    "a slow tail": (lambda x: x**-1.5, 1, INF, 2, 10_000),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SMOOTH)
def test_ten_digits(name):
    f, a, b, truth, budget = SMOOTH[name]
    result = fiestas.integrate(f, a, b, rtol=1e-10, max_evals=2 * budget, rng=1)
    assert_covers(result, truth)
    assert result.n_evals < budget


@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
@pytest.mark.parametrize("f", [lambda x: x**-0.5, lambda x: (x * (1 - x)) ** -0.5, np.log])
def test_a_singular_end_fits_in_a_budget_of_five_thousand(f):
    """A second ascent to a broad top is no discovery, or the search would outlast the budget.

    One run in 150 still does. False alarms: 2e-3.
    """
    runs = [fiestas.integrate(f, 0, 1, rtol=1e-10, max_evals=5000, rng=seed) for seed in range(40)]
    assert sum(run.converged for run in runs) >= 38


def with_bump(x):
    return bell(x) + 1e-4 * np.exp(-((x - 0.45) ** 2).sum(1) / 0.0032) / (0.0032 * np.pi) ** 2.5


FLAWED = {
    "a bump that sampling alone misses": (with_bump, 5, BELL**5 + 1e-4),
    "a tilted step": (lambda x: bell(x) + 1e-4 * (x.sum(axis=1) < 0.9), 2, BELL**2 + 4.05e-5),
    "a kink beside an edge": (lambda x: abs(x - 0.3), 1, 0.29),
    "a step in a narrow panel": (lambda x: x < 0.3, 1, 0.3),
    "an inner pole": (lambda x: abs(x - 0.3) ** -0.3, 1, (0.3**0.7 + 0.7**0.7) / 0.7),
}


@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
@pytest.mark.parametrize("name", FLAWED)
def test_a_flaw_shows_in_every_error(name):
    f, ndim, truth = FLAWED[name]
    for seed in range(8):
        result = fiestas.integrate(f, *cube(ndim), rtol=1e-13, max_evals=12_000, rng=seed)
        for step in result.steps[phases(result).index("interpolate") :]:
            assert_covers(step, truth)


def test_a_step_that_only_the_survey_has_seen_shows_in_the_error():
    """The residual's first points miss this corner one time in four, and all are then rounding.

    If only one of the points on the step counted, one run in 40 would fail.
    """

    def f(x):
        return np.exp(x.sum(axis=1)) + 1e-5 * (x.sum(axis=1) < 0.35)

    for seed in range(64):
        result = fiestas.integrate(f, *cube(3), rtol=1e-7, rng=seed)
        assert_covers(result, (math.e - 1) ** 3 + 1e-5 * 0.35**3 / 6)


DRIFTING = {
    "a pole and a constant": (lambda x: 1 + (1 - x[:, 0]) ** -0.5, 3),
    "two poles": (lambda x: (1 - x[:, 0]) ** -0.7 + (1 - x[:, 0]) ** -0.6, 1 / 0.3 + 1 / 0.4),
    "a pole and a logarithm": (lambda x: np.log1p(-x[:, 0]) * (1 - x[:, 0]) ** -0.7, -1 / 0.09),
    "a stronger one at zero": (lambda x: np.log(x[:, 0]) * x[:, 0] ** -0.95, -400),
}


@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("name", DRIFTING)
def test_the_error_covers_the_extrapolation_of_a_power_that_drifts(name, ndim):
    """Without that term these runs converge, hundreds of errors off."""
    f, truth = DRIFTING[name]
    result = fiestas.integrate(f, *cube(ndim), rtol=1e-12, max_evals=200_000, rng=1)
    assert "interpolate" in phases(result) or not result.converged
    assert_covers(result, truth)
    assert ndim > 1 or result.n_evals < 20_000


def test_a_function_that_fails_nearer_to_zero_than_sampling_goes():
    def f(x):
        return np.where(x < 1e-17, INF, log_by_root(x))

    result = fiestas.integrate(f, 0, 1, rtol=1e-10, rng=1)
    assert_covers(result, -4 - 2 * 1e-17**0.5 * (math.log(1e-17) - 2))


def test_an_evidence_has_a_large_posterior_first():
    result = fiestas.log_integrate(lambda x: 700 - (x**2).sum(axis=1), *cube(3), rtol=1e-9, rng=1)
    assert abs(result.log_z - 700 - 3 * math.log(BELL)) < 5 * result.log_z_error < 5e-9
    assert result.ess > 30_000


def test_plain_sampling_does_not_leave_a_poor_fit_unsettled_for_ever(monkeypatch):
    monkeypatch.setattr(schedule, "prefers_uniform", lambda plan, size: plan.adaptive is not None)
    monkeypatch.setattr(Fit, "is_settled", property(lambda fit: fit.age >= 3))
    assert fiestas.integrate(bell, *cube(2), rtol=1e-8, max_evals=30_000, rng=1).converged


def test_the_default_tolerance_is_met_without_it():
    assert "interpolate" not in phases(fiestas.integrate(bell, *cube(3), rng=1))


def test_where_it_does_not_pay_it_takes_a_small_part_of_the_run():
    def ball(x):
        return (x**2).sum(axis=1) < 1

    with pytest.warns(fiestas.ConvergenceWarning):
        result = fiestas.integrate(ball, *cube(5), rtol=1e-6, max_evals=400_000, rng=1)
    sizes = np.diff([0] + [step.n_evals for step in result.steps])
    assert 0 < sizes[np.array(phases(result)) == "interpolate"].sum() < 100_000
    assert_covers(result, np.pi**2 / 60)


@pytest.mark.parametrize(
    ("f", "truth"), [(bell, BELL**2), (lambda x: abs(x[:, 0] - x[:, 1]), 1 / 3)]
)
def test_a_tolerance_below_rounding_ends_promptly(f, truth):
    """On the kink a sweep may halve the residual by luck, and two runs in five go on for longer."""
    runs = (fiestas.integrate(f, *cube(2), rtol=1e-18, rng=seed) for seed in range(7))
    with pytest.warns(fiestas.ConvergenceWarning, match="rounding of double precision"):
        result = next(run for run in runs if run.n_evals < 200_000 or f is bell)
    assert result.n_evals < 200_000
    assert result.error > 1e-15 * truth
    assert_covers(result, truth)


def test_a_train_that_is_slow_to_sample_ends_short_of_the_last_digits(monkeypatch):
    monkeypatch.setattr("fiestas._methods.hybrid.settings.ROUNDING_PER_PRODUCT", 1e-11)
    with pytest.warns(fiestas.ConvergenceWarning, match="rounding of double precision"):
        result = fiestas.integrate(ising, *cube(3), rtol=1e-13, rng=1)
    assert result.n_evals < 40_000
    assert result.error > 1e-9
    assert_covers(result, SMOOTH["Ising's C4"][3])


def test_a_component_that_is_zero_does_not_end_the_others():
    def f(x):
        return np.column_stack([x[:, 0] - 0.5, ising(x)])

    with pytest.warns(fiestas.ConvergenceWarning, match="atol"):
        result = fiestas.integrate(f, *cube(3), rtol=1e-8, rng=1)
    assert result.error[1] < 1e-8


def test_a_tolerance_of_zero_spends_the_budget_on_plain_sampling():
    with pytest.warns(fiestas.ConvergenceWarning, match="ran out"):
        result = fiestas.integrate(bell, *cube(2), rtol=0, max_evals=30_000, rng=1)
    assert result.n_evals > 25_000
    assert phases(result).count("interpolate") < 3
    assert_covers(result, BELL**2)


@pytest.mark.filterwarnings("ignore::fiestas.ConvergenceWarning")
@pytest.mark.parametrize(("centres", "is_idle"), [([0.3], True), ([0.3, 0.7], False)])
def test_what_is_left_of_a_budget_goes_to_the_map_alone_if_that_fits(centres, is_idle, monkeypatch):
    def f(x):
        return sum(bell((x - centre) / 0.04) for centre in centres)

    maps, idle_map = [], control.Control.idle_map
    monkeypatch.setattr(
        control.Control, "idle_map", lambda *args: maps.append(idle_map(*args)) or maps[-1]
    )
    result = fiestas.integrate(f, *cube(7), rtol=0, max_evals=400_000, rng=1)
    assert any(maps) == is_idle
    assert result.error < 1e-9 * result.estimate
    assert_covers(result, len(centres) * (0.04 * np.pi**0.5) ** 7)


def test_processes_give_the_same_bits():
    options = {"rtol": 1e-10, "rng": 1}
    alone = fiestas.integrate(bell, *cube(3), **options)
    shared = fiestas.integrate(lambda x: np.exp(-(x**2).sum(1)), *cube(3), workers=2, **options)
    assert "interpolate" in phases(shared)
    assert_identical(alone, shared)


@pytest.mark.parametrize(("f", "ndim"), [(ising, 3), (log_by_root, 1)])
def test_workers_a_checkpoint_and_ask_and_tell_give_the_same_bits(f, ndim, tmp_path):
    limits, options = cube(ndim) if ndim > 1 else (0, 1), {"rtol": 1e-10, "rng": 1}
    whole = fiestas.integrate(f, *limits, **options)
    assert_identical(whole, fiestas.integrate(f, *limits, workers=map, threads=2, **options))

    first = fiestas.integrate(f, *limits, rtol=1e-5, rng=1, checkpoint=tmp_path / "run")
    spy = Spy(f)
    assert_identical(whole, fiestas.integrate(spy, *limits, checkpoint=tmp_path / "run", **options))
    assert spy.count < whole.n_evals - first.n_evals + 60  # the spot check's

    run = fiestas.Integrator(*limits, **options)
    while not run.done:
        run.tell(f(run.ask()))
    assert run.result().estimate == whole.estimate


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fiestas.ConvergenceWarning")
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    shape=st.sampled_from(list(SHAPES)),
    centre=st.lists(st.floats(0, 1), min_size=1, max_size=4),
    digits=st.floats(0, 4),
    scale=st.sampled_from([1e-280, -1, 1j, 1e250]),
    budget=st.integers(1500, 25_000),
)
def test_any_integrand_to_any_tolerance(shape, centre, digits, scale, budget):
    def f(x):
        z = (x - centre) * 10**digits
        return scale * np.exp(SHAPES[shape](z, (z * z).sum(axis=1)))

    result = fiestas.integrate(f, *cube(len(centre)), rtol=1e-13, max_evals=budget, rng=budget)
    assert result.n_evals <= budget
    assert np.isfinite(result.estimate)

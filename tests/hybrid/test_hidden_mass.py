"""Mass that a short search misses, and what a result says of the search.

A run must converge within five errors. Each test fails for one seed in a hundred or so.
"""

import families
import numpy as np
import pytest
from scipy import special
from test_hybrid import INF, SQUARE, UNIT, assert_right, blob, log_normal, normal, r2

import fiestas

THREE = np.column_stack([np.repeat([[0.23], [0.39], [0.74]], 5, axis=1), np.full((3, 15), 0.45)])


def two_of_many(x):
    return (2 + np.cos(x[:, :2] / 2).prod(axis=1)) ** 5 - 2 * abs(x - 5 * np.pi).sum(axis=1)


def spike(x):
    return np.logaddexp(
        log_normal(x, 0, 0.1) + np.log(0.1), log_normal(x, 0.03, 0.01) + np.log(0.9)
    )


EVIDENCES = {
    "a thin bent ridge": (lambda x: log_normal(x[:, :1] * x[:, 1:], 0.05, 5e-5), UNIT, 1.0972),
    "two of many maxima": (two_of_many, [(0, 100)] * 6, 200.7604),
    "rivals in five of twenty coordinates": (
        lambda x: special.logsumexp([log_normal(x, at, 0.07) for at in THREE], axis=0),
        [(0, 1)] * 20,
        np.log(3) - 0.001,
    ),
    "a spike on a broad peak": (spike, [(-0.5, 0.5)] * 10, 0),
    "an island in a finite floor": (
        lambda x: np.where(r2(x, 3.7) < 1 / 16, -128 * r2(x, 3.7), -1e10),
        [(0, 10)] * 3,
        1.5 * np.log(np.pi / 128) + np.log(special.gammainc(1.5, 8) / 1000),
    ),
}


@pytest.mark.parametrize("name", EVIDENCES)
def test_evidence(name):
    log_l, prior, truth = EVIDENCES[name]
    assert_right(fiestas.evidence(log_l, prior, rng=1), truth)


def test_an_eggbox_in_four_dimensions():
    def log_l(x):
        return (2 + np.cos(x).prod(axis=1)) ** 5

    result = fiestas.evidence(log_l, [(0, 4 * np.pi)] * 4, rng=1)
    assert result.converged
    assert result.log_z == pytest.approx(229.41, abs=0.05)


@pytest.mark.parametrize(("family", "ndim"), [("period", 3), ("islands", 3), ("twins", 12)])
def test_a_rugged_family(family, ndim):
    problem = families.FAMILIES[family][0](ndim, np.random.default_rng(0))
    assert_right(fiestas.evidence(problem.log_l, problem.transform, ndim, rng=2), problem.log_z)


def test_far_mass_on_the_whole_line():
    result = fiestas.integrate(lambda x: normal(0, 1)(x) + normal(900, 15)(x), -INF, INF, rng=1)
    assert_right(result, 2)


def test_an_indicator_is_not_many_peaks():
    result = fiestas.integrate(
        lambda x: abs(r2(x, 0) ** 0.5 - 0.8) < 0.01, [-1] * 4, [1] * 4, rng=1
    )
    assert_right(result, np.pi**2 / 2 * (0.81**4 - 0.79**4))
    assert result.search.n_peaks < 5


@pytest.mark.parametrize("constant", [0.0, -1e30])
def test_a_constant_likelihood(constant):
    result = fiestas.evidence(lambda x: np.full(len(x), constant), UNIT, rng=1)
    assert result.converged
    assert abs(result.log_z - constant) < 1e-3
    assert "no other value was seen" in result.message


def test_a_divergence_is_named_at_once():
    with pytest.warns(fiestas.ConvergenceWarning, match=r"may diverge at x\[0\] = 0"):
        result = fiestas.integrate(lambda x: 1 + x[:, 1] + 0.002 / x[:, 0], *SQUARE, rng=1)
    assert (result.status, result.error) == ("unreliable", INF)
    assert result.n_evals < 7000


def test_the_result_says_what_was_ruled_out():
    result = fiestas.evidence(blob, UNIT, rng=1)
    assert (result.search.n_peaks, result.search.n_evals) == (1, result.n_search)
    assert 3 / result.n_search < result.search.basin < 0.01
    assert f"a basin of {result.search.basin:.2g}" in str(result)
    assert fiestas.evidence(blob, UNIT, method="paper", rng=1).search is None


def test_a_smaller_basin_is_searched_for_on_request():
    rng, method = np.random.default_rng(0), fiestas.Hybrid(basin=2e-4)
    problem = families.with_needle(families.student(3, rng), 2e-4, rng)
    result = fiestas.evidence(problem.log_l, problem.transform, 3, method=method, rng=1)
    assert_right(result, problem.log_z)
    assert result.search.basin <= 2e-4


def test_a_basin_beyond_the_budget_never_converges():
    with pytest.warns(fiestas.ConvergenceWarning, match="basin"):
        fiestas.evidence(blob, UNIT, method=fiestas.Hybrid(basin=1e-6), max_evals=50_000, rng=1)

"""Noticing that a checkpoint is of another function."""

import numpy as np
import pytest
from plain import SQUARE, assert_identical, blob, every_method

import fiestas
from fiestas._driver.checkpoint.spot_check import _differ

PRIOR = {"x": (0, 1), "y": (0, 1)}
EDGE = 0.05 * 1.2816  # beyond it lies a tenth of the blob, in any direction


def n_refused(solve, changed, count=20):
    refused = 0
    for angle in np.linspace(0, 2 * np.pi, count, endpoint=False):
        direction = np.array([np.cos(angle), np.sin(angle)])
        try:
            solve(lambda x, d=direction: changed(x, (x - 0.5) @ d > EDGE))
        except fiestas.CheckpointError:
            refused += 1
    return refused


@every_method
@pytest.mark.parametrize("shift", [-np.inf, 0.01])
def test_a_change_to_a_tenth_of_the_posterior_is_refused(tmp_path, method, shift):
    """A direction escapes once in 150 times, and three neighbours of 20 under once in 1,000."""

    def solve(f):
        options = {"method": method, "min_evals": 20_000 * (method == "hybrid")}
        fiestas.evidence(f, PRIOR, rng=1, checkpoint=tmp_path / "run", **options)

    solve(blob)
    assert n_refused(solve, lambda x, beyond: blob(x) + np.where(beyond, shift, 0)) >= 18


def test_so_is_one_to_a_tenth_of_an_integral(tmp_path):
    def solve(f):
        fiestas.integrate(f, [0, -np.inf], [1, 1], rng=1, checkpoint=tmp_path / "run")

    solve(lambda x: np.exp(blob(x)))
    assert n_refused(solve, lambda x, beyond: np.exp(blob(x)) * ~beyond) >= 18


def test_and_a_cut_in_a_noisy_likelihood(tmp_path):
    noise = np.random.default_rng(0)

    def solve(f):
        def noisy(x):
            return f(x) + noise.normal(0, 0.3, len(x))

        return fiestas.evidence(noisy, PRIOR, rtol=0.05, rng=1, checkpoint=tmp_path / "run")

    assert_identical(solve(blob), solve(blob))
    assert n_refused(solve, lambda x, beyond: np.where(beyond, -np.inf, blob(x))) >= 18


def test_an_array_with_nan_resumes(tmp_path):
    def f(x):
        return np.where(x[:, :1] < 0.5, np.nan, x[:, [0, 1, 0]])

    options = {"nan_policy": "zero", "checkpoint": tmp_path / "run"}
    assert_identical(*(fiestas.integrate(f, *SQUARE, **options) for _ in range(2)))


@pytest.mark.parametrize("log", [True, False])
def test_values_that_are_not_finite_equal_only_themselves(log):
    kinds = np.array([np.nan, np.inf, -np.inf, 0.0, 1.0])
    old, new = (each.ravel() for each in np.meshgrid(kinds, kinds))
    np.testing.assert_array_equal(_differ(old, new, log), ~np.eye(5, dtype=bool).ravel())

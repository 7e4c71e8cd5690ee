"""Going on from a stored state: on the same machine, on another, and under other terms."""

import os
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest
from checkpoints import DATA, execute, opened
from families import FAMILIES
from plain import (
    BLOB_LOG_Z,
    SQUARE,
    Spy,
    assert_identical,
    assert_right,
    blob,
    every_method,
    interrupted,
    unfinished,
)

import fiestas
from fiestas._methods.hybrid.search import batching
from fiestas._problem.logarithmic import Logarithmic

pytestmark = pytest.mark.filterwarnings("error::fiestas.CheckpointWarning")

PRIOR = {"x": (0, 1), "y": (0, 1)}
LINES = [-np.inf] * 12, [np.inf] * 12


def stored(path):
    return execute(path, "SELECT SUM(count) FROM pieces")[0][0]


def likelihood(family, ndim):
    problem = FAMILIES[family][0](ndim, np.random.default_rng(ndim))
    return problem.log_l, lambda f, **options: fiestas.evidence(
        f, problem.transform, ndim, **options
    )


def integral(f, a, b, **given):
    return f, lambda f, **options: fiestas.integrate(f, a, b, **given, **options)


def skewed(x):
    y = x - 0.3 * np.roll(x, 1, axis=1) - 1
    return (y - np.exp(np.minimum(y, 50))).sum(axis=1)


def over_lines(f, **options):
    return fiestas.log_integrate(f, *LINES, **options)


# Between them they have every kind of record in their states.
CASES = {
    "cells": lambda: likelihood("shell", 2),
    "flow and sheets": lambda: integral(
        FAMILIES["resonant"][0](3, np.random.default_rng(3)).f, [-1] * 3, [1] * 3
    ),
    "rugged axes": lambda: likelihood("period", 3),
    "control": lambda: integral(lambda x: 1 / (1 + x.sum(axis=1)), [0] * 3, [1] * 3, rtol=1e-9),
    "pole": lambda: integral(lambda x: x[:, 0] ** -0.7 + (x[:, 0] > 0.3), [0], [1], rtol=1e-8),
    "complex array": lambda: integral(lambda x: np.exp((1j - 1) * x), [0, 0], [np.inf, 1]),
    "moved frame": lambda: integral(lambda x: np.exp(-x[:, 0] / 1e-12), [0], [np.inf]),
    "periodic": lambda: (
        lambda x: 200 * np.cos(2 * np.pi * x[:, 0]) - 50 * x[:, 1] ** 2,
        lambda f, **options: fiestas.evidence(f, PRIOR, periodic=["x"], **options),
    ),
}


@unfinished
@pytest.mark.parametrize("case", CASES)
def test_killed_again_and_again_it_ends_with_the_same_bits(path, case):
    function, solve = CASES[case]()
    options = {"rng": 1, "max_evals": 40_000}
    whole, result = solve(function, **options), None
    while result is None:
        with suppress(KeyboardInterrupt):
            f = interrupted(function, 60 + whole.n_evals // 6)[0]
            result = solve(f, checkpoint=path, **options)
    assert_identical(result, whole)
    assert result.message == whole.message
    assert stored(path) <= whole.n_evals


def test_a_state_of_format_2_goes_on(path):
    """The file is of this integral, to `rtol=1e-6`. If a record changes, migrate its state."""
    shutil.copy(DATA / "format-2-state.fiestas", path)
    before, f = stored(path), Spy(lambda x: np.exp(blob(x)))
    result = fiestas.integrate(f, *SQUARE, rtol=1e-10, checkpoint=path)
    assert_right(result, np.exp(BLOB_LOG_Z))
    assert f.count <= result.n_evals - 0.9 * before


@pytest.mark.parametrize("after", [3000, 12_000, 30_000])
def test_numpy_may_round_otherwise(path, monkeypatch, after):
    """As it does on another processor. An ascent in many dimensions would magnify that."""
    with pytest.raises(KeyboardInterrupt):
        over_lines(interrupted(skewed, after)[0], rng=1, checkpoint=path)
    before = stored(path)
    for name in ("log", "exp", "log1p", "sinh", "arcsinh"):
        exact = getattr(np, name)
        monkeypatch.setattr(np, name, lambda x, exact=exact: exact(x) * (1 + 2.0**-52))
    f = Spy(skewed)
    result = over_lines(f, rng=1, checkpoint=path, callback=lambda step: step.n_evals > before)
    assert f.count <= result.n_evals - 0.9 * before


OTHER_PROCESSOR = """
import sys, warnings
import fiestas
from plain import Spy, blob

warnings.simplefilter("error", fiestas.CheckpointWarning)
f = Spy(blob)
result = fiestas.evidence(f, {"x": (0, 1), "y": (0, 1)}, checkpoint=sys.argv[1])
print(result.n_evals - f.count)
"""


def test_another_kind_of_processor_goes_on(path):
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(interrupted(blob, 3000)[0], PRIOR, checkpoint=path)
    before = stored(path)
    environment = os.environ | {
        "OPENBLAS_CORETYPE": "Nehalem",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    saved = subprocess.check_output([sys.executable, "-c", OTHER_PROCESSOR, path], env=environment)
    assert int(saved) >= 0.9 * before


def test_a_replay_that_strays_says_so_and_keeps_what_the_points_found(path, monkeypatch):
    """The last point before the kill is made to lie on a needle, which no search would find."""
    f, spy = interrupted(blob, 2400)
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(f, PRIOR, rng=1, checkpoint=path)
    centre = spy.calls[-1][np.abs(np.abs(spy.calls[-1] - 0.5).max(axis=1) - 0.4).argmin()]

    def both(x):
        return np.logaddexp(blob(x), np.log(0.05**2 / 1e-14) - ((x - centre) ** 2).sum(1) / 2e-14)

    path.unlink()
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(interrupted(both, 2400)[0], PRIOR, rng=1, checkpoint=path)
    jittered, shifts = batching.jittered, [1e-4]
    monkeypatch.setattr(
        batching, "jittered", lambda *given: jittered(*given) + (shifts.pop() if shifts else 0)
    )
    with pytest.warns(fiestas.CheckpointWarning, match=r"\d of the .* only guide the search"):
        result = fiestas.evidence(both, PRIOR, rng=1, checkpoint=path)
    assert_right(result, BLOB_LOG_Z + np.log(2))


def test_points_that_differ_by_rounding_are_replayed(path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(interrupted(blob, 2400)[0], PRIOR, rng=1, checkpoint=path)
    before, f, weigh = stored(path), Spy(blob), Logarithmic.weigh
    monkeypatch.setattr(Logarithmic, "weigh", lambda *given: weigh(*given) * (1 + 2.0**-52))
    monkeypatch.setattr(
        "fiestas._problem.frame.Frame.to_quantiles", lambda _, cube: cube * (1 - 2.0**-52)
    )
    result = fiestas.evidence(f, PRIOR, rng=1, checkpoint=path)
    assert_right(result, BLOB_LOG_Z)
    assert f.count <= result.n_evals - 0.9 * before


@unfinished
@every_method
@pytest.mark.parametrize("budgets", [(900, 3000, 6000), (20_000, 40_000)])
def test_a_larger_budget_costs_the_difference(path, method, budgets):
    spent = 0
    for budget in budgets:
        f, options = Spy(blob), {"method": method, "rtol": 0, "max_evals": budget}
        result = fiestas.evidence(f, PRIOR, rng=1, checkpoint=path, **options)
        assert f.count <= budget - 0.9 * spent
        assert 0.75 * budget < result.n_evals <= budget
        spent = result.n_evals
    assert abs(result.log_z - BLOB_LOG_Z) < max(6 * result.log_z_error, 0.1 * (method == "paper"))


@unfinished
@pytest.mark.parametrize("budget", [40, 150, 700, 1500, 2500, 4000])
def test_a_search_that_a_budget_cut_short_is_made_up_for(path, budget):
    problem = FAMILIES["mixture"][0](5, np.random.default_rng(0))
    for max_evals in (budget, 10**6):
        options = {"rng": 1, "max_evals": max_evals, "checkpoint": path}
        result = fiestas.evidence(problem.log_l, problem.transform, 5, **options)
    assert_right(result, problem.log_z)


@unfinished
def test_a_divergence_is_looked_for_once_the_budget_allows(path):
    for max_evals in (60, 10**6):
        options = {"rng": 1, "max_evals": max_evals, "checkpoint": path}
        result = fiestas.integrate(lambda x: 1 + 0.002 / x[:, 0], *SQUARE, **options)
    assert not result.converged


@unfinished
@every_method
def test_a_looser_tolerance_gives_the_best_that_is_stored(path, method):
    options = {"method": method, "rng": 1, "checkpoint": path, "max_evals": 20_000}
    tight = fiestas.evidence(blob, PRIOR, rtol=1e-9, **options)
    f = Spy(blob)
    loose = fiestas.evidence(f, PRIOR, rtol=0.1, **options)
    assert (loose.converged, loose.log_z) == (True, tight.log_z)
    assert f.count <= tight.n_evals / 10


@unfinished
def test_a_smaller_budget_gives_it_too(path):
    first, f = fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path), Spy(blob)
    assert fiestas.evidence(f, PRIOR, max_evals=1000, checkpoint=path).log_z == first.log_z
    assert f.count <= first.n_evals / 10


@pytest.mark.parametrize(
    "options",
    [
        {"min_evals": 20_000},
        {"method": fiestas.Hybrid(basin=1e-3)},
        {"method": fiestas.Hybrid(search=4)},
        {"method": fiestas.Hybrid(search=4, batch=500)},
    ],
    ids=str,
)
def test_a_finished_run_can_be_asked_to_search_longer(path, options):
    first, f = fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path), Spy(blob)
    result = fiestas.evidence(f, PRIOR, rng=1, checkpoint=path, **options)
    assert_right(result, BLOB_LOG_Z)
    assert result.steps[: len(first.steps) - 1] == first.steps[:-1]
    assert result.search.basin < min(first.search.basin / 1.2, result.method.basin or 1)
    assert f.count <= result.n_evals - 0.9 * first.n_evals


@unfinished
def test_a_kill_does_not_let_an_earlier_estimate_stand_in_for_a_longer_search(path):
    fiestas.evidence(blob, PRIOR, rng=1, rtol=1e-9, max_evals=20_000, checkpoint=path)
    options = {"method": fiestas.Hybrid(basin=1e-3), "checkpoint": path}
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(interrupted(blob, 60)[0], PRIOR, **options)
    assert fiestas.evidence(blob, PRIOR, **options).search.basin <= 1e-3


def test_a_late_search_that_finds_nothing_needs_no_more_sampling(path):
    options = {"rng": 1, "rtol": 5e-4, "checkpoint": path}
    first = fiestas.evidence(blob, PRIOR, **options)
    result = fiestas.evidence(blob, PRIOR, method=fiestas.Hybrid(basin=2e-3), **options)
    assert (result.converged, result.log_z) == (True, first.log_z)
    assert result.n_evals > first.n_evals


def test_a_warning_that_is_an_error_loses_nothing(path):
    fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(fiestas.CheckpointWarning, match="seed"):
        fiestas.evidence(blob, PRIOR, rng=2, checkpoint=path)
    assert path.read_bytes() == before


def test_wider_batches_are_taken_up(path):
    with pytest.raises(KeyboardInterrupt):
        fiestas.evidence(interrupted(blob, 2150)[0], PRIOR, rng=1, checkpoint=path)
    f = Spy(blob)
    fiestas.evidence(f, PRIOR, rng=1, checkpoint=path, method=fiestas.Hybrid(batch=333))
    assert any(size % 333 == 0 for size in f.sizes)


def test_other_hints_start_afresh_but_none_go_on(path):
    first = fiestas.evidence(blob, PRIOR, hints=[0.5, 0.5], checkpoint=path)
    assert_identical(first, fiestas.evidence(blob, PRIOR, checkpoint=path))
    with pytest.warns(fiestas.CheckpointWarning, match="hints"):
        fiestas.evidence(blob, PRIOR, hints=[0.4, 0.5], checkpoint=path)


def test_the_callback_sees_the_stored_steps_and_may_stop_at_them(path):
    first = fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path)
    seen = []
    fiestas.evidence(blob, PRIOR, checkpoint=path, callback=seen.append)
    assert seen == first.steps
    options = {"rtol": 1e-9, "callback": lambda step: step == seen[0]}
    stopped = fiestas.evidence(blob, PRIOR, checkpoint=path, **options)
    assert (stopped.status, stopped.log_z) == ("stopped", first.log_z)


def test_a_state_of_other_records_is_done_without(path):
    """As after an upgrade that has no migration for it: the replay then starts from the top."""
    first = fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path)
    with opened(path) as journal:
        text, arrays = journal.document("state")
        journal.save("state", text.replace("n_peaks", "n_summits"), arrays)
    assert_identical(first, fiestas.evidence(blob, PRIOR, rng=1, checkpoint=path))


class TestFormat1:
    """The file is of `evidence(two, PRIOR, rng=1)`, which the first release ran to its end."""

    LOG_Z = np.log(2 * np.pi * (0.05**2 + 0.1 * 0.02**2))

    @staticmethod
    def two(x):
        return np.logaddexp(blob(x), np.log(0.1) - np.square(x - 0.15).sum(axis=1) / (2 * 0.02**2))

    def resumed(self, path, **options):
        shutil.copy(DATA / "format-1-finished.fiestas", path)
        before, f = stored(path), Spy(self.two)
        with pytest.warns(fiestas.CheckpointWarning, match=f"{before:,} of .* earlier release"):
            return fiestas.evidence(f, PRIOR, checkpoint=path, **options), before, f.count

    def test_its_posterior_costs_far_less_than_a_new_run(self, path):
        result, before, calls = self.resumed(path)
        assert_right(result, self.LOG_Z)
        assert len(result.modes) == 2
        assert result.ess > 1900
        assert calls < 0.5 * fiestas.evidence(self.two, PRIOR, rng=1).n_evals
        assert stored(path) == result.n_evals > before
        assert_identical(result, fiestas.evidence(self.two, PRIOR, checkpoint=path))
        assert_identical(result, fiestas.load(path))

    def test_a_basin_that_is_asked_for_is_still_searched(self, path):
        assert self.resumed(path, method=fiestas.Hybrid(basin=2e-3))[0].search.basin <= 2e-3

    @unfinished
    def test_a_budget_that_it_had_spent_still_buys_an_estimate(self, path):
        result, _, calls = self.resumed(path, max_evals=4000)
        assert abs(result.log_z - self.LOG_Z) < 6 * result.log_z_error < 0.5
        assert calls < 1100

    def test_a_kill_does_not_lose_what_it_inherited(self, path):
        whole = self.resumed(path)[0]
        shutil.copy(DATA / "format-1-finished.fiestas", path)
        with warnings.catch_warnings(action="ignore"), pytest.raises(KeyboardInterrupt):
            fiestas.evidence(interrupted(self.two, 60)[0], PRIOR, checkpoint=path)
        assert_identical(whole, fiestas.evidence(self.two, PRIOR, checkpoint=path))

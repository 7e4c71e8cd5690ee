"""Resuming from a checkpoint."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from plain import (
    BLOB_LOG_Z,
    SQUARE,
    Plain,
    Spy,
    assert_identical,
    assert_right,
    blob,
    every_method,
    interrupted,
    product,
    unfinished,
)

import fiestas

PRIOR = {"x": (0, 1), "y": (0, 1)}
SPOT_CHECKS = 54  # at most
unused = pytest.mark.filterwarnings("ignore::fiestas.CheckpointWarning")


@every_method
@pytest.mark.parametrize("vectorized", [True, False])
def test_ctrl_c_loses_nothing(path, method, vectorized):
    options = {"method": method, "rng": 1, "rtol": 0.03, "vectorized": vectorized}
    whole, spent = fiestas.evidence(blob, PRIOR, **options), 0
    for after in (2, 20, 50):
        f, spy = interrupted(blob, after)
        with pytest.raises(KeyboardInterrupt):
            fiestas.evidence(f, PRIOR, checkpoint=path, **options)
        spent += spy.count
    f = Spy(blob)
    assert_identical(whole, fiestas.evidence(f, PRIOR, checkpoint=path, **options))
    assert spent + f.count <= whole.n_evals + 3 * SPOT_CHECKS
    assert os.listdir(path.parent) == [path.name]


@every_method
def test_tighter_tolerance_goes_on(path, method):
    def run(f, rtol, **options):
        return fiestas.integrate(
            f, [0, -np.inf], [1, 1], method=method, rtol=rtol, rng=1, **options
        )

    def function(x):
        return np.exp(x.sum(axis=1))

    loose, f = run(function, 0.05, checkpoint=path), Spy(function)
    tight = run(f, 0.003, checkpoint=path)
    assert_identical(tight, run(function, 0.003))
    assert 0 < f.count - (tight.n_evals - loose.n_evals) <= SPOT_CHECKS


@pytest.mark.parametrize("rng", [lambda: None, np.random.default_rng])
def test_unseeded_run_resumes(path, rng):
    first, f = fiestas.integrate(product, *SQUARE, checkpoint=path, rng=rng()), Spy(product)
    before = path.read_bytes()
    assert_identical(first, fiestas.integrate(f, *SQUARE, checkpoint=path, rng=rng()))
    assert 0 < f.count <= SPOT_CHECKS
    assert path.read_bytes() == before


def test_other_seed_is_another_run(path):
    one = fiestas.integrate(product, *SQUARE, checkpoint=path, rng=1)
    with pytest.warns(fiestas.CheckpointWarning, match=f"{one.n_evals:,} of .* seed") as caught:
        two = fiestas.integrate(product, *SQUARE, checkpoint=path, rng=2)
    assert caught[0].filename == __file__
    assert one.estimate != two.estimate
    assert f"{one.n_evals:,} earlier evaluations" in two.message


@unused
@unfinished
@pytest.mark.parametrize(("first", "second", "lost"), [(1050, 3000, 50), (3000, 1050, 2000)])
def test_other_budget_loses_only_the_short_step(path, first, second, lost):
    options, f = {"method": Plain(), "rng": 1, "rtol": 0}, Spy(product)
    fiestas.integrate(product, *SQUARE, max_evals=first, checkpoint=path, **options)
    whole = fiestas.integrate(product, *SQUARE, max_evals=second, **options)
    options |= {"max_evals": second, "checkpoint": path}
    with pytest.warns(fiestas.CheckpointWarning, match=f"^{lost:,} of the {first:,} .* not used"):
        assert_identical(whole, fiestas.integrate(f, *SQUARE, **options))
    assert_identical(whole, fiestas.integrate(f, *SQUARE, **options))
    assert 0 < f.count - (second - (first - lost)) <= 2 * SPOT_CHECKS


@unused
def test_other_method_gets_known_points_and_resumes_too(path):
    copy, old = path.with_name("copy"), Spy(product)
    options = {"a": [0, 0], "b": [2, 1], "rng": 1}
    fiestas.integrate(old, method="paper", checkpoint=path, **options)
    copy.write_bytes(path.read_bytes())
    whole = fiestas.integrate(product, method=Plain(), checkpoint=copy, **options)
    with pytest.raises(KeyboardInterrupt):
        fiestas.integrate(interrupted(product, 500)[0], method=Plain(), checkpoint=path, **options)
    resumed = fiestas.integrate(product, method=Plain(), checkpoint=path, **options)
    assert_right(resumed, 1)
    assert_identical(whole, resumed)
    assert len(resumed.method.tasks) == 1
    cube, values = resumed.method.tasks[0].known
    np.testing.assert_allclose(np.sort(cube * [2, 1], 0), np.sort(np.concatenate(old.calls), 0))
    np.testing.assert_allclose(values[:, 0], 4 * product(cube))


@unused
@every_method
def test_methods_take_known_points(path, method):
    fiestas.evidence(blob, PRIOR, method=Plain(), rtol=0.2, checkpoint=path, rng=1)
    result = fiestas.evidence(blob, PRIOR, method=method, checkpoint=path, rng=1)
    assert_right(result, BLOB_LOG_Z)
    assert "known points" in result.message


@unused
def test_known_points_are_bounded_and_hold_the_best(path, monkeypatch):
    monkeypatch.setattr("fiestas._driver.checkpoint.stored.MAX_KNOWN", 100)
    f = Spy(blob)
    fiestas.evidence(f, PRIOR, method=Plain(), rtol=0.2, checkpoint=path, rng=1)
    result = fiestas.evidence(blob, PRIOR, method=Plain(99), rtol=0.2, checkpoint=path, rng=1)
    values = result.method.tasks[-1].known[1]
    assert len(values) == 100
    assert values.max() == blob(np.concatenate(f.calls)).max()


def test_arrays_complex_numbers_and_nan_are_stored(path):
    def f(x):
        return np.where(x[:, :1] < 0.1, np.nan, np.exp(1j * x[:, [0, 1, 0]]))

    options = {"method": Plain(), "nan_policy": "zero", "checkpoint": path}
    assert_identical(*(fiestas.integrate(f, *SQUARE, **options) for _ in range(2)))


def test_noisy_function_resumes_but_a_shifted_one_does_not(path):
    """The false-alarm rate is 1e-5, and the shift is missed once in 3,000."""
    noise = np.random.default_rng(0)

    def run(shift):
        def noisy(x):
            return blob(x) + shift + noise.normal(0, 0.3, len(x))

        return fiestas.evidence(noisy, PRIOR, method=Plain(), rtol=0.2, checkpoint=path, rng=1)

    assert_identical(run(0), run(0))
    with pytest.raises(fiestas.CheckpointError, match="noise does not explain"):
        run(1)


@unfinished
def test_replay_does_not_count_against_max_time(path):
    options = {"method": Plain(), "rng": 1, "rtol": 0, "checkpoint": path}
    fiestas.integrate(product, *SQUARE, max_evals=2000, **options)
    assert fiestas.integrate(product, *SQUARE, max_time=1e-9, **options).n_evals == 2000


def test_integrator_resumes(path):
    options = {"method": Plain(), "rng": 1}
    with fiestas.Integrator(*SQUARE, checkpoint=path, **options) as run:
        run.tell(product(run.ask()))
        pending = run.ask()
    run = fiestas.Integrator(*SQUARE, checkpoint=path, **options)
    np.testing.assert_array_equal(run.ask(), pending)
    while not run.done:
        run.tell(product(run.ask()))
    assert_identical(run.result(), fiestas.integrate(product, *SQUARE, checkpoint=path, **options))


KILLED = """
import sys, time
import numpy as np
import fiestas

def slow(x):
    print(len(x), flush=True)
    time.sleep(1e-3 * len(x))
    return -np.square(x - 0.5).sum(axis=-1) / (2 * 0.05**2)

prior = {"x": (0, 1), "y": (0, 1)}
fiestas.evidence(slow, prior, method=sys.argv[2], rng=1, min_evals=3000, checkpoint=sys.argv[1])
"""


@every_method
def test_sigkill_at_random_moments(path, method):
    finished = 0  # points of calls that were followed by another
    for delay in np.random.default_rng(0).uniform(0, 0.3, size=2):
        command = [sys.executable, "-c", KILLED, path, method]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            sizes = [process.stdout.readline() for _ in range(4)]
            time.sleep(delay)
            process.kill()
            finished += sum(map(int, (sizes + process.stdout.readlines())[:-1])) - SPOT_CHECKS
        assert process.returncode == -signal.SIGKILL
    before = path.read_bytes()
    with pytest.raises(fiestas.CheckpointError, match="has changed"):
        fiestas.evidence(lambda x: blob(x) + 1, PRIOR, checkpoint=path)
    assert path.read_bytes() == before
    options, f = {"method": method, "rng": 1, "min_evals": 3000}, Spy(blob)
    resumed = fiestas.evidence(f, PRIOR, checkpoint=path, **options)
    assert_identical(resumed, fiestas.evidence(blob, PRIOR, **options))
    assert finished + f.count - SPOT_CHECKS <= resumed.n_evals
    assert os.listdir(path.parent) == [path.name]

"""`fiestas.load`: the result in a finished checkpoint, without the function."""

import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from checkpoints import DATA, assert_equal_results, copy_with_log, files, opened, starts_afresh
from plain import SQUARE, Plain, blob, every_method, product, unfinished
from scipy import stats

import fiestas

PRIOR = {"x": (0, 1), "θ": stats.norm(0.5, 1)}
QUICK = {"method": Plain(), "rng": 1, "rtol": 0.2}


def twins(x):
    return np.logaddexp(blob(x - 0.25), blob(x + 0.25))


@every_method
def test_evidence(path, method):
    options = {"method": method, "rng": 1, "min_evals": 3000, "hints": [[0.25] * 2, [0.75] * 2]}
    result = fiestas.evidence(twins, PRIOR, checkpoint=path, **options)
    loaded = fiestas.load(path)
    assert_equal_results(loaded, result)
    assert len(loaded.modes) == 2
    np.testing.assert_equal(*([vars(mode) for mode in r.modes] for r in (loaded, result)))
    np.testing.assert_array_equal(loaded.resample(rng=1), result.resample(rng=1))
    assert loaded.summary() == result.summary()
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(result)


def turning_complex(x):
    return np.emath.sqrt(x[:, 0] - 0.002)


CALLS = {
    "real": lambda **k: fiestas.integrate(product, *SQUARE, **k),
    "settings": lambda **k: fiestas.integrate(
        product, *SQUARE, method=fiestas.Hybrid(search=2, batch=np.int64(8), basin=0.1), **k
    ),
    "paper": lambda **k: fiestas.integrate(product, *SQUARE, method=fiestas.Paper(0.3, 0.2), **k),
    "complex": lambda **k: fiestas.integrate(turning_complex, *SQUARE, method=Plain(), **k),
    "matrix": lambda **k: fiestas.integrate(lambda x: x[:, None] + 1j * x[..., None], *SQUARE, **k),
    "no step": lambda **k: fiestas.integrate(lambda x: x, *SQUARE, max_evals=1, **k),
    "stopped": lambda **k: fiestas.integrate(product, *SQUARE, rtol=0, callback=bool, **k),
    "transform": lambda **k: fiestas.evidence(blob, np.sqrt, 2, max_evals=900, **k),
    "no support": lambda **k: fiestas.evidence(
        lambda x: x[:, 0] - np.inf, PRIOR, max_evals=300, **k
    ),
    "moved frame": lambda **k: fiestas.log_integrate(
        lambda x: -np.square(x[:, 0] - 1e5), -np.inf, np.inf, **k
    ),
}


@unfinished
@pytest.mark.parametrize("call", CALLS)
def test_every_kind_of_result(path, call):
    result = CALLS[call](rng=1, checkpoint=path)
    before = files(path)
    assert_equal_results(fiestas.load(path), result)
    assert files(path) == before


def test_integrator(path):
    run = fiestas.Integrator(*SQUARE, checkpoint=path, rng=1)
    with pytest.raises(fiestas.CheckpointError, match="in use"):
        fiestas.load(path)
    while not run.done:
        run.tell(product(run.ask()))
    assert_equal_results(fiestas.load(path), run.result())


def test_the_last_run_counts(path):
    for rtol in (0.05, 0.01):
        result = fiestas.integrate(product, *SQUARE, checkpoint=path, **QUICK | {"rtol": rtol})
        assert_equal_results(fiestas.load(path), result)
    with fiestas.Integrator(*SQUARE, checkpoint=path, **QUICK | {"rtol": 0}) as run:
        run.tell(product(run.ask()))
    with pytest.raises(fiestas.CheckpointError, match="has not finished"):
        fiestas.load(path)


def test_killed_run_is_left_as_it_was(path):
    killed = path.parent / "killed" / path.name
    killed.parent.mkdir()
    options = QUICK | {"checkpoint": path, "callback": lambda _: copy_with_log(path, killed)}
    fiestas.integrate(product, *SQUARE, **options)
    before = files(killed)
    with pytest.raises(fiestas.CheckpointError, match="has not finished"):
        fiestas.load(killed)
    assert len(before) == 2
    assert files(killed) == before


def test_what_holds_no_result(path):
    with pytest.raises(fiestas.CheckpointError, match="no such file"):
        fiestas.load(path)
    assert not files(path)
    path.touch()
    with pytest.raises(fiestas.CheckpointError, match="empty"):
        fiestas.load(path)
    with pytest.raises(fiestas.CheckpointError, match="regular file"):
        fiestas.load(path.parent)
    with pytest.raises(TypeError, match="path of a checkpoint"):
        fiestas.load(None)


@starts_afresh
def test_format_1_gains_a_result_from_one_more_call(path):
    shutil.copy(DATA / "format-1.fiestas", path)
    before = files(path)
    with pytest.raises(fiestas.CheckpointError, match="Repeat the original call once"):
        fiestas.load(path)
    assert files(path) == before
    result = fiestas.integrate(product, [0, 0], [2, 1], checkpoint=path, **QUICK)
    assert_equal_results(fiestas.load(path), result)


def test_home_is_expanded(path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.fspath(path.parent))
    result = fiestas.integrate(product, *SQUARE, checkpoint=f"~/{path.name}", **QUICK)
    assert path.exists()
    assert_equal_results(fiestas.load(Path("~", path.name)), result)


@pytest.mark.parametrize(
    "change",
    [
        lambda body: {"names": ["x"]},
        lambda body: {"cube": body["log_weights"]},
        lambda body: {"log_weights": body["evaluated"]},
        lambda body: {"groups": body["log_weights"]},
        lambda body: {"peaks": [[body["points"], body["points"]]]},
        lambda body: {"points": {"array": 99}},
        lambda body: {"kind": "os.system"},
        lambda body: {"method": {"name": "hybrid", "settings": {"batch": 0}}},
        lambda body: {"steps": None},
    ],
)
def test_layout_is_checked(path, change):
    fiestas.evidence(blob, PRIOR, checkpoint=path, **QUICK)
    with opened(path) as journal:
        text, arrays = journal.document("result")
        journal.save("result", json.dumps(json.loads(text) | change(json.loads(text))), arrays)
    with pytest.raises(fiestas.CheckpointError, match="result is damaged"):
        fiestas.load(path)


def test_result_of_format_2_still_loads():
    """It is of a normal peak at 0.5, of width 0.05. Never write the file again."""
    result = fiestas.load(DATA / "format-2-result.fiestas")
    assert (result.log_z, result.n_evals) == (-2.0972904371443457, 594)
    assert result.method == fiestas.Hybrid(search=0.1)
    assert result.ess == pytest.approx(248.4883)
    assert [mode.mean for mode in result.modes] == [pytest.approx(0.5, abs=0.01)]

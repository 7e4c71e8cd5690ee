"""What was written with an earlier release still works. Never change these to suit the code."""

import runpy
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
from checkpoints import starts_afresh
from plain import BLOB_LOG_Z, assert_identical, assert_right, blob

import fiestas

DATA = Path(__file__).parent / "data"


def test_a_program_of_the_first_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DATA / "program_of_release_1.py"), run_name="__main__")


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT * FROM pieces WHERE leg = 0").fetchall()


@starts_afresh
def test_a_default_run_that_the_first_release_began_is_finished(tmp_path, monkeypatch):
    """The file holds the 595 evaluations of this very call with `max_evals=600`."""
    path, tasks = shutil.copy(DATA / "format-1-hybrid.fiestas", tmp_path), []
    start, before = fiestas.Hybrid.start, stored(path)
    monkeypatch.setattr(
        fiestas.Hybrid, "start", lambda *pair: tasks.append(pair[1]) or start(*pair)
    )
    first, again = (
        fiestas.evidence(blob, {"x": (0, 1), "y": (0, 1)}, rng=1, checkpoint=path) for _ in range(2)
    )
    assert_right(first, BLOB_LOG_Z)
    assert_identical(first, again)
    assert stored(path) == before
    cube, values = tasks[-1].known
    assert len(np.unique(cube, axis=0)) == 595
    np.testing.assert_allclose(values[:, 0], blob(cube))

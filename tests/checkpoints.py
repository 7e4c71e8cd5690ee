"""Aids for the tests of checkpoint files."""

import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from plain import Plain

from fiestas._driver.checkpoint.journal import Journal

DATA = Path(__file__).parent / "data"

starts_afresh = pytest.mark.filterwarnings("ignore:.*guide the search:fiestas.CheckpointWarning")


@contextmanager
def opened(path):
    with closing(Journal(str(path), {}, [])) as journal:
        journal.claim()
        yield journal


def execute(path, statement):
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def files(path):
    """The contents of a checkpoint's file and of all that lie beside it, by suffix."""
    found = path.parent.glob(f"{path.name}*")
    return {file.name.removeprefix(path.name): file.read_bytes() for file in found}


def copy_with_log(path, copy):
    """What a kill at this moment would leave."""
    for suffix in ("", "-wal"):
        shutil.copy(f"{path}{suffix}", f"{copy}{suffix}")


def assert_equal_results(loaded, result):
    """Equal in every field, of the same types. A field that is added to a result is included."""
    assert type(loaded) is type(result)
    for field in fields(result):
        one, other = getattr(loaded, field.name), getattr(result, field.name)
        if field.name == "steps":
            one, other = ([vars(step) for step in steps] for steps in (one, other))
        _assert_equal(one, "plain.Plain" if isinstance(other, Plain) else other)
    if hasattr(result, "_sample"):
        for name in type(result._sample).__annotations__:
            _assert_equal(getattr(loaded._sample, name), getattr(result._sample, name))


def _assert_equal(one, other):
    np.testing.assert_equal(one, other)
    if isinstance(other, np.ndarray | float | complex):
        assert isinstance(one, np.ndarray) == isinstance(other, np.ndarray)
        np.testing.assert_array_equal(one, other, strict=True)

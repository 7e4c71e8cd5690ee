"""The checkpoint file: what is refused, and that a refused file stays as it was."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from checkpoints import DATA, execute, opened, starts_afresh
from plain import SQUARE, Plain, Spy, assert_identical, assert_right, blob, product
from scipy import stats

import fiestas
from fiestas._driver.checkpoint import documents
from fiestas._driver.checkpoint.contents import Contents

PRIOR = {"x": (0, 1), "y": (0, 2)}
OPTIONS = {"method": Plain(), "rng": 1, "rtol": 0.2}


def run(path, log_likelihood=blob, prior=PRIOR):
    return fiestas.evidence(log_likelihood, prior, checkpoint=path, **OPTIONS)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "run.fiestas"
    run(path)
    return path


@contextmanager
def refused(path, cause):
    before = path.read_bytes()
    with pytest.raises(fiestas.CheckpointError, match=cause) as caught:
        yield
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"prior": {"x": (0, 1), "y": (0, 2.001)}}, "prior of y"),
        ({"prior": {"x": stats.beta(2, 2), "y": (0, 2)}}, "prior of x"),
        ({"prior": {"x": (0, 1), "z": (0, 2)}}, r"names.*'y'.*'z'"),
        ({"prior": {"y": (0, 2), "x": (0, 1)}}, "order"),
        ({"prior": [(0, 1)] * 3}, "dimensions"),
        ({"log_likelihood": lambda x: blob(x) + 1}, "log-likelihood has changed"),
        ({"log_likelihood": lambda x: np.minimum(blob(x), -1)}, "log-likelihood has changed"),
    ],
)
def test_other_evidence(path, change, cause):
    with refused(path, cause):
        run(path, **change)


def test_other_integral(path):
    with refused(path, "kind of problem"):
        fiestas.integrate(blob, *SQUARE, checkpoint=path)
    path.unlink()
    fiestas.integrate(product, *SQUARE, checkpoint=path, **OPTIONS)
    with refused(path, r"bounds.*\[1.0, 1.0\], not \[1.0, 2.0\]"):
        fiestas.integrate(product, [0, 0], [1, 2], checkpoint=path)
    with refused(path, "integrand has changed"):
        fiestas.integrate(lambda x: 1.0001 * product(x), *SQUARE, checkpoint=path)
    with refused(path, r"shape \(2,\)"):
        fiestas.integrate(lambda x: x, *SQUARE, checkpoint=path)


def test_rounding_is_no_change(path):
    assert_identical(run(path, lambda x: blob(x) * (1 + 1e-15)), run(None))


@pytest.mark.parametrize("keep", [1, 99, 600, 16384, 40_000, -16384, -1])
def test_truncated_file(path, keep):
    path.write_bytes(path.read_bytes()[:keep])
    with refused(path, "truncated"):
        run(path)


def test_flipped_bytes_are_refused_or_harmless(path):
    good, expected, refusals = path.read_bytes(), run(None), 0
    rng = np.random.default_rng(0)
    used = np.flatnonzero(np.frombuffer(good, np.uint8))
    for place in [*used[:60], *rng.choice(used, 60)]:
        bad = bytearray(good)
        bad[place] ^= 1 << rng.integers(8)
        path.write_bytes(bad)
        try:
            assert_identical(run(path), expected)
        except fiestas.CheckpointError:
            refusals += 1
            assert path.read_bytes() == bad
    assert refusals > 60


def test_foreign_files(path):
    path.write_text("a thesis\n" * 1000)
    with refused(path, "not a fiestas checkpoint"):
        run(path)
    path.unlink()
    execute(path, "CREATE TABLE stars (name)")
    with refused(path, "not a fiestas checkpoint"):
        run(path)


def test_newer_format(path):
    execute(path, "PRAGMA user_version = 3")
    with refused(path, "version 3, newer"):
        run(path)


def test_empty_file_is_a_new_checkpoint(path):
    path.write_bytes(b"")
    assert_identical(run(path), run(None))


@pytest.mark.parametrize(("name", "cause"), [("", "regular file"), ("no/such", "directory")])
def test_unusable_path(tmp_path, name, cause):
    f = Spy(blob)
    with pytest.raises(fiestas.CheckpointError, match=cause):
        run(tmp_path / name, f)
    assert not f.calls


def elsewhere(path, prelude=""):
    """What another process reports when it integrates with this checkpoint."""
    options = {"method": "paper", "rtol": 1e-5, "checkpoint": str(path)}
    call = f"fiestas.integrate(lambda x: x.prod(1), *{SQUARE}, **{options})"
    script = f"import fiestas\n{prelude}\n{call}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    return done.stderr.splitlines()[-1]


def test_two_runs_on_one_file(tmp_path):
    path = tmp_path / "run.fiestas"
    fiestas.Integrator(*SQUARE, checkpoint=path).close()
    with fiestas.Integrator(*SQUARE, checkpoint=path) as first:
        with pytest.raises(fiestas.CheckpointError, match="in use by another run"):
            fiestas.integrate(product, *SQUARE, checkpoint=path)
        assert f"{path}: it is locked" in elsewhere(path)
        first.tell(product(first.ask()))
    assert_right(fiestas.integrate(product, *SQUARE, checkpoint=path), 0.25)


@starts_afresh
def test_full_disk_keeps_what_was_written(tmp_path):
    path = tmp_path / "run.fiestas"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))"
    assert f"{path}: writing failed; the disk may be full" in elsewhere(path, limit)
    result = fiestas.integrate(product, *SQUARE, checkpoint=path, method=Plain())
    assert_right(result, 0.25)
    assert "known points" in result.message


@starts_afresh
def test_file_of_format_1_opens_whole(tmp_path):
    """It holds 60 evaluations of `product` on [0, 2] x [0, 1]. Never write it again."""
    path = shutil.copy(DATA / "format-1.fiestas", tmp_path)
    result = fiestas.integrate(product, [0, 0], [2, 1], checkpoint=path, **OPTIONS)
    assert_right(result, 1)
    cube, values = result.method.tasks[-1].known
    assert cube.shape == (60, 2)
    np.testing.assert_allclose(values[:, 0], 4 * product(cube))


def test_documents_keep_any_plain_array(tmp_path, monkeypatch):
    path = tmp_path / "run.fiestas"
    monkeypatch.setattr(documents, "CHUNK_BYTES", 1000)
    large = np.arange(6000.0).reshape(3, 50, 40)
    odd = [large.T, large[:, ::2], large.astype(">i4"), large * 1j, large > 9, large[:, :0]]
    arrays = dict(enumerate([large, *odd, np.array(np.nan), np.ones(3, np.uint8)]))
    with opened(path) as journal:
        journal.save("notes", '"é"', arrays)
    with opened(path) as journal:
        text, found = journal.document("notes")
    assert (text, found.keys()) == ('"é"', arrays.keys())
    for number, array in found.items():
        native = arrays[number].astype(arrays[number].dtype.newbyteorder("="))
        np.testing.assert_array_equal(array, native, strict=True)
        assert array.flags.carray


def test_document_is_replaced_as_a_whole(tmp_path):
    path, one, two = tmp_path / "run.fiestas", np.ones(3), np.full(3, 2.0)
    with opened(path) as journal:
        journal.save("a", "1", {0: one, 1: one})
        journal.save("b", "2", {1: two})
        journal.save("a", "3", {1: two, 2: two})  # number 1 is not written again
        with pytest.raises(TypeError, match="object"):
            journal.save("a", "4", {3: one, 4: one.astype(object)})
        journal.discard("b")
    with opened(path) as journal:
        np.testing.assert_equal(journal.document("a"), ("3", {1: one, 2: two}))
        assert journal.document("b") is None
    assert execute(path, "SELECT count(*) FROM chunks") == [(2,)]


def test_ctrl_c_just_after_a_write(path, monkeypatch):
    """The row is in the file, though the journal has not yet counted it."""
    with opened(path) as journal:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Contents, "_count", Mock(side_effect=KeyboardInterrupt))
            journal.append(0, np.ones((1, 2)), np.ones(1))
        journal.save("notes", "1", {})
    with opened(path) as journal:
        assert journal.is_current("notes")
        assert not journal.is_current("result")


def test_format_1_is_migrated_by_the_first_write(tmp_path):
    path = Path(shutil.copy(DATA / "format-1.fiestas", tmp_path))
    with opened(path) as journal:
        assert journal.document("notes") is None
        journal.discard("notes")
    with opened(path) as journal:
        journal.save("notes", "1", {})
        assert journal.version == 1
    with opened(path) as journal:
        assert (journal.version, journal.document("notes")) == (2, ("1", {}))
        assert journal.index()[:, 3].sum() == 60


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM pieces WHERE id = 1",
        "DELETE FROM pieces WHERE id = (SELECT max(id) FROM pieces)",
        "DELETE FROM legs WHERE leg = 1",
        "DELETE FROM chunks WHERE id = (SELECT max(id) FROM chunks)",
        "INSERT INTO documents SELECT * FROM documents",
    ],
)
def test_rows_that_vanish_or_return(path, statement):
    with opened(path) as journal:
        journal.add_leg([1])
        journal.save("notes", "1", {0: np.ones(3)})
    execute(path, statement)
    with refused(path, "damaged"):
        run(path)

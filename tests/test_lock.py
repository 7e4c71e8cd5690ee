"""Keeping runs apart, and checkpoints on file systems that lock nothing or allow no writing."""

import errno
import gc
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from checkpoints import assert_equal_results, copy_with_log, execute, files, starts_afresh
from plain import SQUARE, Plain, Spy, assert_identical, product

import fiestas

fcntl = pytest.importorskip("fcntl")

NOBODY = 65534


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as directory:  # which another user may enter
        yield Path(directory, "run.fiestas")


def run(path, f=product, **options):
    options = {"method": Plain(3000), "rng": 1, "rtol": 0.007} | options
    return fiestas.integrate(f, *SQUARE, checkpoint=path, **options)


def assert_locked(path):
    with pytest.raises(fiestas.CheckpointError, match="in use by another run"):
        run(path)


def assert_locked_elsewhere(path):
    script = f"import fiestas; fiestas.Integrator(*{SQUARE}, checkpoint={str(path)!r})"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert b"in use by another run" in done.stderr


def test_callback_may_copy_the_file(path):
    copies = []

    def back_up(step):
        copies.extend(path.with_name(f"{name}{step.n_evals}") for name in ("whole", "old"))
        copy_with_log(path, copies[-2])
        shutil.copy(path, copies[-1])
        assert_locked(path)
        if len(copies) == 4:
            assert_locked_elsewhere(path)
            with pytest.raises(sqlite3.OperationalError, match="locked"):
                execute(path, "PRAGMA user_version")

    result, calls = run(path, callback=back_up), []
    for copy in copies:
        calls.append(Spy(product))
        assert_identical(run(copy, calls[-1]), result)
    assert len(copies) > 4
    assert calls[-2].count < 3000


def test_other_names_of_the_file_are_locked_too(path):
    with fiestas.Integrator(*SQUARE, checkpoint=path):
        for name, link in (("soft", os.symlink), ("hard", os.link)):
            link(path, path.with_name(name))
            assert_locked(path.with_name(name))


ORPHANS = """
import multiprocessing, os, subprocess, sys
import fiestas

run = fiestas.Integrator([0, 0], [1, 1], checkpoint=sys.argv[1])
run.tell(run.ask().prod(axis=1))
subprocess.Popen([sys.executable, "-c", "input()"], close_fds=False, stderr=subprocess.DEVNULL)
for lasts in (False, True):
    if not (child := os.fork()):
        if not lasts:
            del run
            sys.exit()  # with all of Python's tidying up
        print("forked", flush=True)
        os.read(0, 1)
        os._exit(0)
    if not lasts:
        os.waitpid(child, 0)
        run.tell(run.ask().prod(axis=1))
os.read(0, 1)
"""


@starts_afresh
def test_children_neither_drop_the_lock_nor_keep_it(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ORPHANS, path], **pipes) as process:
        assert process.stdout.readline() == b"forked\n"
        assert_locked(path)
        assert files(path)["-wal"]
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert run(path).converged  # the children last until their input is closed


def test_forgotten_integrator_lets_go(path):
    fiestas.Integrator(*SQUARE, checkpoint=path)
    gc.collect()
    assert run(path).converged


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_file_system_without_locks(path, monkeypatch, code):
    for name in ("fcntl", "flock"):
        monkeypatch.setattr(fcntl, name, failing(code))
    with warnings.catch_warnings(action="error"), pytest.raises(fiestas.CheckpointWarning):
        run(path)
    with pytest.warns(fiestas.CheckpointWarning, match="has no locks") as caught:
        result = run(path, callback=lambda _: assert_locked(path))
    assert len(caught) == 1
    assert_identical(result, run(None))
    assert_equal_results(fiestas.load(path), result)


@pytest.mark.filterwarnings("error")
def test_flock_serves_where_descriptors_have_no_record_locks(path, monkeypatch):
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.EINVAL))
    with fiestas.Integrator(*SQUARE, checkpoint=path), path.open("rb") as file:
        path.read_bytes()
        with pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    assert run(path).converged


@contextmanager
def read_only(path, file_mode, directory_mode):
    """Whatever is used within must have been imported: its folder may be closed to nobody."""
    for file in path.parent.iterdir():
        file.chmod(file_mode)
    path.parent.chmod(directory_mode)
    before, user = files(path), os.geteuid()
    os.seteuid(user or NOBODY)  # root may write anywhere
    try:
        yield
    finally:
        os.seteuid(user)
        path.parent.chmod(0o700)
    assert files(path) == before


@pytest.mark.parametrize("modes", [(0o444, 0o777), (0o666, 0o555), (0o444, 0o555)])
def test_read_only_file_gives_its_result_and_no_more(path, modes):
    result, check, f = run(path), Spy(product), Spy(product)
    run(path, check)
    with read_only(path, *modes):
        assert_equal_results(fiestas.load(path), result)
        assert_identical(run(path, callback=lambda _: fiestas.load(path)), result)
        for change in ({"rtol": 1e-3}, {"rng": 2}):
            with pytest.raises(fiestas.CheckpointError, match="read-only"):
                run(path, f, **change)
    assert f.count == 2 * check.count  # nothing was evaluated only to be lost


def test_read_only_log_is_read(path):
    other = path.with_name("other")
    result = run(other, callback=lambda _: copy_with_log(other, path))
    run(other)
    with read_only(path, 0o444, 0o555):
        assert_identical(run(path), result)


def test_kill_during_creation(path):
    """What is left is a rollback journal that empties the file."""
    with closing(sqlite3.connect(path.with_name("other"), isolation_level=None)) as database:
        database.executescript(
            "PRAGMA synchronous = OFF; PRAGMA cache_size = 1; BEGIN;"
            "CREATE TABLE legs AS SELECT zeroblob(200000)"
        )
        for suffix in ("", "-journal"):
            shutil.copy(path.with_name(f"other{suffix}"), f"{path}{suffix}")
    assert path.stat().st_size
    assert_identical(run(path), run(None))
    assert list(files(path)) == [""]

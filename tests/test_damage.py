"""However a checkpoint is damaged, it gives the right result or a `CheckpointError`.

For a longer search, set FIESTAS_DAMAGES to the number of examples for each kind of file.
"""

import os
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from checkpoints import assert_equal_results, execute, files
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from plain import assert_identical, blob

import fiestas
from fiestas._driver.checkpoint.contents import APPLICATION_ID, SCHEMAS

N_EXAMPLES = int(os.environ.get("FIESTAS_DAMAGES", "30"))
PAGE = 16384
BLOCKS = {"": (0, PAGE), "-wal": (32, 24 + PAGE)}  # where pages or frames begin, and their size
KINDS = ["finished 1", "killed 1", "finished 2", "killed 2"]


def run(path, **options):
    prior = {"x": (0, 1), "y": (0, 1)}
    return fiestas.evidence(blob, prior, rng=1, min_evals=2500, checkpoint=path, **options)


@dataclass(repr=False)
class Corpus:
    path: Path
    result: fiestas.EvidenceResult
    sound: dict  # the files of each kind
    older: Path  # the same checkpoint at an earlier step


def put(path, contents):
    for suffix in files(path):
        Path(f"{path}{suffix}").unlink()
    for suffix, data in contents.items():
        Path(f"{path}{suffix}").write_bytes(data)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    path, older, first = (tmp_path_factory.mktemp("damage") / "run.fiestas" for _ in range(3))
    snapshots = []
    with pytest.MonkeyPatch.context() as patch:  # no merging of the log by the clock
        patch.setattr("fiestas._driver.checkpoint.journal.SYNC_SECONDS", np.inf)
        run(path, callback=lambda _: bool(snapshots.append(files(path)) or True))
        put(older, files(path))
        result = run(path, callback=lambda _: snapshots.append(files(path)))
    sound = {"finished 2": files(path), "killed 2": snapshots[-1]}
    assert len(snapshots[-1]["-wal"]) > 3 * PAGE

    with closing(sqlite3.connect(first, isolation_level=None)) as database:
        header = f"PRAGMA application_id = {APPLICATION_ID}", "PRAGMA user_version = 1"
        database.execute(f"PRAGMA page_size = {PAGE}")
        for statement in (*header, *SCHEMAS[1], "PRAGMA journal_mode = WAL"):
            database.execute(statement)
        for table in ("legs", "pieces"):
            for i, row in enumerate(execute(path, f"SELECT * FROM {table}")):
                database.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)
                if i == 3:
                    database.execute("PRAGMA wal_checkpoint")
        sound["killed 1"] = {key: data for key, data in files(first).items() if key != "-shm"}
    return Corpus(path, result, sound | {"finished 1": files(first)}, older)


def damage_bytes(corpus, how, rng):
    contents = files(corpus.path)
    suffix = rng.choice(sorted(contents))
    data, (first, size) = bytearray(contents[suffix]), BLOCKS[suffix]
    if not (starts := range(first, len(data) - size + 1, size)):
        return
    one, other = (slice(start, start + size) for start in rng.choice(starts, 2))
    if how == "flip":
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
    elif how == "flip structure":  # headers begin a page, and the first cells end it
        offset = int(rng.choice([8, 40, 130, 800]) * rng.random())
        place = rng.choice([offset, one.start + offset, one.stop - 1 - offset])
        data[place] ^= 1 << rng.integers(8)
    elif how == "truncate":
        del data[rng.choice([one.start, rng.integers(len(data))]) :]
    elif how == "zero":
        data[one] = bytes(size)
    elif how == "swap":
        data[one], data[other] = data[other], data[one]
    elif how == "duplicate":
        data[one] = data[other]
    elif how == "lose a write":
        data[one] = corpus.older.read_bytes()[one].ljust(size, b"\0")
    elif how == "mix files":
        kinds = [kind[suffix] for kind in corpus.sound.values() if suffix in kind]
        contents["-wal"] = corpus.sound[rng.choice(["killed 1", "killed 2"])]["-wal"]
        data = kinds[rng.integers(len(kinds))]
    put(corpus.path, contents | {suffix: bytes(data)})


def damage_rows(corpus, how, rng):
    with suppress(sqlite3.Error, UnicodeError), closing(sqlite3.connect(corpus.path)) as db, db:
        table = rng.choice(["legs", "pieces", "pieces", "documents", "chunks"])
        cursor = db.execute(f"SELECT rowid, * FROM {table}")
        if not (rows := cursor.fetchall()):
            return
        (number, *row), (_, *other) = (rows[i] for i in rng.integers(len(rows), size=2))
        insert = f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * len(row))})"
        if how == "delete":
            db.execute(f"DELETE FROM {table} WHERE rowid {rng.choice(['=', '>='])} ?", (number,))
        elif how == "repeat":
            db.execute(insert, row if table == "documents" else [None, *row[1:]])
        elif how == "bring back":
            if table == "documents":
                db.execute("DELETE FROM documents")
            with closing(sqlite3.connect(corpus.older)) as older:
                db.executemany(insert, older.execute(f"SELECT * FROM {table}"))
        else:
            i = rng.integers(len(row))
            values = [None, -1, 2**62, 0.5, "", b"", other[i], str(row[i]).encode()]
            update = f"UPDATE {table} SET {cursor.description[i + 1][0]} = ? WHERE rowid = ?"
            db.execute(update, (values[rng.integers(len(values))], number))
    Path(f"{corpus.path}-shm").unlink(missing_ok=True)


TO_BYTES = "flip", "flip structure", "truncate", "zero", "swap", "duplicate", "lose a write"
DAMAGES = dict.fromkeys([*TO_BYTES, "mix files"], damage_bytes)
DAMAGES |= dict.fromkeys(["delete", "repeat", "bring back", "edit"], damage_rows)


@pytest.mark.parametrize("kind", KINDS)
def test_sound_files_resume(corpus, kind):
    put(corpus.path, corpus.sound[kind])
    assert_identical(run(corpus.path), corpus.result)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=N_EXAMPLES, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.lists(st.sampled_from(list(DAMAGES)), min_size=1, max_size=2), st.integers(0, 2**32))
def test_right_or_refused(corpus, kind, damages, seed):
    path, rng = corpus.path, np.random.default_rng(seed)
    put(path, corpus.sound[kind])
    for how in damages:
        DAMAGES[how](corpus, how, rng)
    before = files(path)
    untouched = [before]
    if before.get("-wal") != corpus.sound[kind].get("-wal"):
        untouched.append({"": before[""]})  # SQLite removes a log of which it can read nothing
    with suppress(fiestas.CheckpointError):
        loaded = fiestas.load(path)
        # To lose all of the second call's writes is to be the file that the first call left.
        known = corpus.result if loaded.converged else fiestas.load(corpus.older)
        assert_equal_results(loaded, known)
    assert files(path) in untouched
    try:
        resumed = run(path)
    except fiestas.CheckpointError:
        assert files(path) in untouched
    else:
        assert_identical(resumed, corpus.result)
        assert (resumed.log_z, resumed.ess) == (corpus.result.log_z, corpus.result.ess)
        assert_identical(fiestas.load(path), resumed)

"""The tables of a checkpoint, and their verification from end to end."""

import json
import sqlite3
from typing import Any

from fiestas._driver.checkpoint import documents
from fiestas._driver.checkpoint.database import Database
from fiestas._driver.checkpoint.documents import Document, checksum, is_sound

APPLICATION_ID = int.from_bytes(b"FiEs")
FORMAT = 2
EVALUATIONS = (
    "CREATE TABLE legs (leg INTEGER PRIMARY KEY, problem TEXT, seed TEXT, crc INTEGER)",
    (
        "CREATE TABLE pieces (id INTEGER PRIMARY KEY, leg INTEGER, position INTEGER, count INTEGER,"
        " shape TEXT, dtype TEXT, points BLOB, vals BLOB, crc INTEGER)"
    ),
)
SCHEMAS = {0: (), 1: EVALUATIONS, 2: EVALUATIONS + documents.SCHEMA}
LEG, PIECE = (int, str, str), (int, int, int, str, str, bytes, bytes)  # what a checksum covers


class Contents:
    """What a file holds, but for the bulk. A new one stands for an empty file."""

    def __init__(self) -> None:
        self.format = 0
        self.problem: dict[str, Any] = {}
        self.seeds: list[list[int]] = []  # of each leg
        self.documents: dict[str, Document] = {}
        self._n_pieces = self._chain = 0

    @property
    def history(self) -> tuple[int, int, int]:
        """The numbers of legs and of pieces, and a checksum of the pieces' checksums."""
        return len(self.seeds), self._n_pieces, self._chain

    def upgrade(self, db: sqlite3.Connection) -> None:
        """Add what the newest format has, within a transaction."""
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {FORMAT}")
        for statement in SCHEMAS[FORMAT][len(SCHEMAS[self.format]) :]:
            db.execute(statement)
        self.format = FORMAT

    def add_leg(self, db: sqlite3.Connection, seed: list[int]) -> None:
        """Write a row of `legs`."""
        fields = len(self.seeds), json.dumps(self.problem), json.dumps(seed)
        db.execute("INSERT INTO legs VALUES (?,?,?,?)", (*fields, checksum(fields)))
        self.seeds.append(seed)

    def add_piece(self, db: sqlite3.Connection, *columns: Any) -> None:
        """Write a row of `pieces` for the last leg, given the columns from `position` to `vals`."""
        fields = len(self.seeds) - 1, *columns
        crc = checksum(fields)
        db.execute("INSERT INTO pieces VALUES (NULL,?,?,?,?,?,?,?,?)", (*fields, crc))
        self._count(crc)

    @classmethod
    def verified(cls, file: Database) -> "Contents":
        """The contents of a file that is not empty, every byte of which has been checked."""
        contents, db = cls(), file.db
        contents.format = _format(file)
        for *fields, crc in db.execute("SELECT * FROM legs"):
            if not is_sound(fields, LEG, crc) or fields[0] != len(contents.seeds):
                raise sqlite3.DataError("a leg is missing, or fails its checksum")
            try:
                contents.problem = dict(json.loads(fields[1]))
                contents.seeds.append([int(word) for word in json.loads(fields[2])])
            except (OverflowError, TypeError, ValueError):
                raise sqlite3.DataError("a leg is malformed") from None
        if contents.format > 1:
            contents.documents = documents.listed(db)
        contents._verify_pieces(db)
        for document in contents.documents.values():
            documents.read(db, document)
        return contents

    def _verify_pieces(self, db: sqlite3.Connection) -> None:
        """The newest rows may be lost, as in a power cut, but none that anything left rests on."""
        histories = [document.history for document in self.documents.values()]
        awaited = {history[1:] for history in histories} - {(0, 0)}
        n_legs = max([1, *(history[0] for history in histories)])
        for number, *fields, crc in db.execute("SELECT * FROM pieces"):
            self._count(crc)
            if not is_sound(fields, PIECE, crc) or number != self._n_pieces:
                raise sqlite3.DataError("a piece is missing, or fails its checksum")
            n_legs = max(n_legs, fields[0] + 1)
            awaited.discard(self.history[1:])
        if awaited or n_legs > len(self.seeds):
            raise sqlite3.DataError("rows are missing")

    def _count(self, crc: int) -> None:
        self._n_pieces, self._chain = self._n_pieces + 1, checksum((self._chain, crc))


def _format(file: Database) -> int:
    """The version of a file whose pages and tables are in order."""

    def pragma(name: str) -> Any:
        return file.db.execute(f"PRAGMA {name}").fetchone()[0]

    if pragma("application_id") != APPLICATION_ID:
        raise file.error("it is not a fiestas checkpoint")
    if (version := pragma("user_version")) > FORMAT:
        raise file.error(
            f"its format is version {version}, newer than the version {FORMAT} that this "
            "release reads; upgrade fiestas"
        )
    whole = file.has_log or file.size >= pragma("page_count") * pragma("page_size")
    schema = tuple(sql for (sql,) in file.db.execute("SELECT sql FROM sqlite_master"))
    if not whole or schema != SCHEMAS.get(version) or pragma("quick_check") != "ok":
        raise sqlite3.DataError("its pages or tables are not in order")
    return int(version)

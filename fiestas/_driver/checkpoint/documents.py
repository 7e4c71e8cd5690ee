"""Documents in a checkpoint: JSON text with numbered arrays, each replaced as a whole.

A document's row lists its arrays with their checksums, so no chunk of an array can be lost, or
come back from an earlier version, unnoticed. Whatever is amiss raises `sqlite3.DataError`.
"""

import json
import math
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Arrays = dict[int, NDArray[Any]]

SCHEMA = (
    "CREATE TABLE documents (name TEXT, body TEXT, arrays TEXT, history TEXT, crc INTEGER)",
    "CREATE TABLE chunks (id INTEGER PRIMARY KEY, data BLOB)",
)
CHUNK_BYTES = 2**22  # far below SQLite's limit on a blob
DTYPES = {"|b1", "|i1", "|u1", "<c8", "<c16"} | {f"<{k}{n}" for k in "iuf" for n in (2, 4, 8)}


class Entry(NamedTuple):
    """Where an array is, and what."""

    dtype: str
    shape: list[int]
    first: int  # the id of its first chunk; the others follow
    crc: int

    @property
    def nbytes(self) -> int:
        """The size of the array."""
        return math.prod(self.shape) * int(self.dtype[2:])

    @property
    def chunks(self) -> range:
        """The ids of its chunks."""
        return range(self.first, self.first + -(-self.nbytes // CHUNK_BYTES))


class Document(NamedTuple):
    """A document without the contents of its arrays."""

    body: str
    entries: dict[int, Entry]
    history: tuple[int, ...]  # what the journal held when it was saved


def checksum(fields: Sequence[Any]) -> int:
    """The CRC-32 of a row: of blobs as they are, and of all else as text."""
    crc = 0
    for field in fields:
        crc = zlib.crc32(field if isinstance(field, bytes) else str(field).encode(), crc)
    return crc


def is_sound(fields: Sequence[Any], types: tuple[type, ...], crc: Any) -> bool:
    """Whether a row is as it was written. A flipped bit can change a type and spare the text."""
    return tuple(map(type, fields)) == types and crc == checksum(fields)


def listed(db: sqlite3.Connection) -> dict[str, Document]:
    """All documents, by name."""
    documents = {}
    for name, body, arrays, history, crc in db.execute("SELECT * FROM documents"):
        if not is_sound((name, body, arrays, history), (str,) * 4, crc) or name in documents:
            raise sqlite3.DataError("a document fails its checksum")
        try:
            entries = {int(number): Entry(*entry) for number, entry in json.loads(arrays).items()}
            n_legs, n_pieces, chain = json.loads(history)
            documents[name] = Document(body, entries, (int(n_legs), int(n_pieces), int(chain)))
        except (AttributeError, OverflowError, TypeError, ValueError):
            raise sqlite3.DataError("a document is malformed") from None
    return documents


def read(db: sqlite3.Connection, document: Document) -> Arrays:
    """The arrays of a document."""
    try:
        return {number: _read_array(db, entry) for number, entry in document.entries.items()}
    except (OverflowError, TypeError, ValueError):
        raise sqlite3.DataError("an array is malformed") from None


def write(
    db: sqlite3.Connection, name: str, old: Document | None, new: Document, arrays: Arrays
) -> None:
    """Replace `old` by `new`, within a transaction, and enter `arrays` in `new`."""
    kept = old.entries if old else {}
    (last,) = db.execute("SELECT coalesce(max(id), 0) FROM chunks").fetchone()
    delete(db, name, [entry for number, entry in kept.items() if number not in arrays])
    for number, array in arrays.items():
        if (entry := kept.get(number)) is None:
            entry = _write_array(db, array, last + 1)
            last += len(entry.chunks)
        new.entries[int(number)] = entry
    fields = name, new.body, json.dumps(new.entries, separators=(",", ":")), json.dumps(new.history)
    db.execute("INSERT INTO documents VALUES (?,?,?,?,?)", (*fields, checksum(fields)))


def delete(db: sqlite3.Connection, name: str, entries: list[Entry]) -> None:
    """Remove a document's row and these arrays, within a transaction."""
    db.execute("DELETE FROM documents WHERE name = ?", (name,))
    db.executemany("DELETE FROM chunks WHERE id = ?", [(i,) for e in entries for i in e.chunks])


def _write_array(db: sqlite3.Connection, array: NDArray[Any], first: int) -> Entry:
    dtype = array.dtype.newbyteorder("<")
    if dtype.str not in DTYPES:
        raise TypeError(f"a checkpoint cannot hold an array of {array.dtype}")
    data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data
    for i, start in enumerate(range(0, len(data), CHUNK_BYTES), first):
        db.execute("INSERT INTO chunks VALUES (?,?)", (i, data[start : start + CHUNK_BYTES]))
    return Entry(dtype.str, list(array.shape), first, zlib.crc32(data))


def _read_array(db: sqlite3.Connection, entry: Entry) -> NDArray[Any]:
    if entry.dtype not in DTYPES:
        raise sqlite3.DataError("an array is malformed")
    data = bytearray()
    query = "SELECT data FROM chunks WHERE id >= ? AND id < ?"
    for (chunk,) in db.execute(query, (entry.chunks.start, entry.chunks.stop)):
        data += chunk
    if len(data) != entry.nbytes or zlib.crc32(data) != entry.crc:
        raise sqlite3.DataError("an array fails its checksum")
    dtype = np.dtype(entry.dtype)
    return np.frombuffer(data, dtype).reshape(entry.shape).astype(dtype.newbyteorder("=").type)

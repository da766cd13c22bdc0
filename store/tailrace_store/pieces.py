"""Splitting blobs that would exceed SQLite's limit of 1e9 bytes on one value.

The pieces are stored in `array_content`. The blob is replaced by a list of their ids, after a prefix that no encoded
array starts with.
"""

import hashlib
import sqlite3

MOST_BYTES = 2**28
_MARK = b"pieces:"
# Testing the length first lets SQLite skip large blobs without reading them.
_LONGEST_LIST = 2**20

CHECKPOINT_FINGERPRINT = "substr(fingerprint, 1, instr(fingerprint || ' ', ' ') - 1)"
"""SQL for the fingerprint of a checkpoint row, without the piece number that may follow it."""


def split(content: bytes) -> list[bytes]:
    return [content[start : start + MOST_BYTES] for start in range(0, len(content), MOST_BYTES)]


def stand_in(content: bytes, pieces: dict[str, bytes]) -> bytes:
    """Return the content if it is short enough. Otherwise add its pieces to `pieces` by id, and return their list."""
    if len(content) <= MOST_BYTES:
        return content
    hashed = [(hashlib.sha256(piece).hexdigest(), piece) for piece in split(content)]
    pieces.update(hashed)
    return _MARK + " ".join(key for key, _ in hashed).encode()


def whole(connection: sqlite3.Connection, stored: bytes) -> bytes:
    """Reassemble content from what `stand_in` returned."""
    if not stored.startswith(_MARK):
        return stored
    query, keys = "SELECT content FROM array_content WHERE id = ?", stored.removeprefix(_MARK).decode().split()
    return b"".join(connection.execute(query, [key]).fetchall()[0][0] for key in keys)


def pieces_in_use(connection: sqlite3.Connection) -> list[str]:
    """The ids of all pieces that any run's arrays or samples refer to."""
    query = """SELECT content FROM main.array_content
        WHERE id IN (SELECT content_id FROM main.result_array) AND length(content) < ?2 AND substr(content, 1, ?3) = ?1
        UNION ALL SELECT samples FROM main.run_detail WHERE length(samples) < ?2 AND substr(samples, 1, ?3) = ?1"""
    lists = connection.execute(query, [_MARK, _LONGEST_LIST, len(_MARK)])
    return [key for (stored,) in lists for key in stored.removeprefix(_MARK).decode().split()]

"""Content that is too long for one of SQLite's values, which stop at 1e9 bytes.

It is kept in pieces in `array_content`. In its own place stands a list of their ids, after a mark that no array has.
"""

import hashlib
import sqlite3

MOST_BYTES = 2**28
_MARK = b"pieces:"
# SQLite knows a length without reading the content.
_LONGEST_LIST = 2**20


def split(content: bytes) -> list[bytes]:
    return [content[start : start + MOST_BYTES] for start in range(0, len(content), MOST_BYTES)]


def stand_in(content: bytes, pieces: dict[str, bytes]) -> bytes:
    """What to store in the content's place. If that is not the content itself, its `pieces` are added, by id."""
    if len(content) <= MOST_BYTES:
        return content
    own = [(hashlib.sha256(piece).hexdigest(), piece) for piece in split(content)]
    pieces.update(own)
    return _MARK + " ".join(key for key, _ in own).encode()


def whole(connection: sqlite3.Connection, stored: bytes) -> bytes:
    if not stored.startswith(_MARK):
        return stored
    query, keys = "SELECT content FROM array_content WHERE id = ?", stored.removeprefix(_MARK).decode().split()
    return b"".join(connection.execute(query, [key]).fetchall()[0][0] for key in keys)


def pieces_in_use(connection: sqlite3.Connection) -> list[str]:
    """The ids of those of every run's arrays and samples."""
    query = """SELECT content FROM main.array_content
        WHERE id IN (SELECT content_id FROM main.result_array) AND length(content) < ?2 AND substr(content, 1, ?3) = ?1
        UNION ALL SELECT samples FROM main.run_detail WHERE length(samples) < ?2 AND substr(samples, 1, ?3) = ?1"""
    lists = connection.execute(query, [_MARK, _LONGEST_LIST, len(_MARK)])
    return [key for (stored,) in lists for key in stored.removeprefix(_MARK).decode().split()]

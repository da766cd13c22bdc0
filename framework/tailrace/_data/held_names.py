"""How data from Python is named. This is apart from `held`, so that queries need not load pandas."""

import hashlib
import re

HELD_PREFIX = "data/"
"""A run keeps each such file as an array of bytes, under this and the file's name."""


def held_name(stem: str, suffix: str, content: bytes) -> str:
    """It has part of the hash, so that no other content has that name."""
    stem = re.sub(r"[^\w-]+", "-", stem, flags=re.ASCII)[:60]
    return f"{stem}.python-{hashlib.sha256(content).hexdigest()[:12]}{suffix}"


def is_held(name: str) -> bool:
    return bool(re.fullmatch(r"[\w-]*\.python-[0-9a-f]{12}\.\w+", name))

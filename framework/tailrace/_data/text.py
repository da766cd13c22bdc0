"""The one place where a user's bytes become text."""

import codecs

from tailrace._errors import StudyError

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(content: bytes, name: str, encoding: str | None = None, *, remedy: str = "Save it as UTF-8") -> str:
    """Text with plain line ends. A byte-order mark settles the encoding, then `encoding`, then the bytes."""
    encoding = next((marked for mark, marked in _MARKS if content.startswith(mark)), encoding or _unmarked(content))
    try:
        text = content.decode(encoding)
    except LookupError:
        raise StudyError(f"there is no encoding called {encoding!r}", setting="encoding") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise StudyError(f"{name}, line {line}: this is not {encoding} text. {remedy}.") from None
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # A doubled mark, and the end of a file in DOS.
    if "\0" in text:
        raise StudyError(f"{name}: this is not {encoding} text. {remedy}.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(content: bytes) -> str:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    start = content[:2000]
    for encoding, zeros, others in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return encoding
    return "utf-8"

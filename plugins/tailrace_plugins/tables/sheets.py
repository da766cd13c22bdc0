"""Converting any supported table file to delimited text, so that one parser serves all formats."""

import csv
import io
import json
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import Any
from zipfile import ZipFile

import pandas as pd

from tailrace import Context, DataFile, StudyError, suggest

_ZIP_MARK, _OLD_EXCEL_MARK, _PARQUET_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[\]{"])')
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac-roman",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
)
# Not a comma: in comma-delimited text every point is read as a decimal point, even in a number typed as text.
_DELIMITER = ";"
_MAX_CELLS = 20_000_000
# A formula with no cached value. A formula whose result is empty text has t="str", and is excluded.
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_SEARCHED_BYTES = 2**24

ENCODING_HELP = "The file's text encoding. By default, that of its byte-order mark, or else UTF-8 or a legacy code page"


@dataclass(frozen=True)
class Sheet:
    """One table as delimited `text`. `label` names it in messages, and `delimiter` is None until it is detected."""

    label: str
    text: str
    delimiter: str | None = None
    name: str | None = None


def sheets(
    file: DataFile, context: Context, encoding: str | None = None, names: Sequence[str] = ()
) -> dict[str, Callable[[], Sheet]]:
    """Map the name of each table in the file to a function that reads it.

    The format is detected from the content. The column `names` help to identify a legacy code page.
    """
    content = file.read_bytes()
    if content.startswith(_OLD_EXCEL_MARK):
        raise StudyError(
            f"{file.name}: this is an old or encrypted Excel file. Save it as .xlsx or CSV, with no password."
        )
    if content.startswith(_ZIP_MARK):
        return _worksheets(file, context)
    if content.startswith(_PARQUET_MARK) and b"\0" in content[:1000]:
        return {"": partial(_parquet, file.name, content)}
    text = text_of(DataFile(file.name, content), encoding, names, context)
    # JSON is detected by content, since a file's name is no part of a run's id.
    if _JSON_START.match(text):
        return _record_lists(file.name, text)
    return {"": lambda: Sheet(file.name, text)}


def named_sheet(file: DataFile, found: Mapping[str, Callable[[], Sheet]], name: str) -> Sheet:
    matches = [key for key in found if key == name] or [key for key in found if simplified(key) == simplified(name)]
    if not matches:
        hint = "It is plain text." if "" in found else suggest(name, found)
        raise StudyError(f"{file.name}: there is no sheet {name!r}. {hint}", setting="sheet")
    return found[matches[0]]()


def simplified(name: str) -> str:
    """Normalise a name for matching, ignoring case, white space and underscores."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("\ufeff", "").split())


def text_of(file: DataFile, encoding: str | None, names: Sequence[str], context: Context) -> str:
    """Decode a file. If it is not Unicode, use the first code page in which the column `names` appear.

    Digits are the same in every code page, so the choice cannot change a number.
    """
    try:
        return file.read_text(encoding)
    except StudyError:
        if encoding or b"\0" in file.read_bytes():
            raise
    foreign = [simplified(name) for name in names if not name.isascii()]
    for code_page in _CODE_PAGES:
        with suppress(StudyError):
            text = file.read_text(code_page)
            if all(name in simplified(text[:100_000]) for name in foreign):
                break
    else:
        code_page, text = "latin-1", file.read_text("latin-1")
    context.note(f"{file.name} is not UTF-8, and is read as {code_page}. If its names look wrong, save it as UTF-8")
    return text


def _worksheets(file: DataFile, context: Context) -> dict[str, Callable[[], Sheet]]:
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise StudyError(f"{file.name}: reading a workbook needs openpyxl: pip install 'tailrace[xlsx]'") from None
    with file.open_zip() as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise StudyError(
                f"{file.name}: this is a zip file, and not an .xlsx workbook. Unpack it, or save it as one."
            )
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            if _guarded(file, partial(_has_uncalculated, archive, name)):
                context.warn(
                    f"{file.name} has formulas that were never calculated, which read as empty cells. Open it in a "
                    "spreadsheet, and save it"
                )
                break

    def rows(worksheet: Any) -> Iterator[Sequence[object]]:
        worksheet.reset_dimensions()  # Some programs record wrong dimensions, which would lose rows.
        cells = 0
        for row in worksheet.iter_rows(values_only=True):
            if (cells := cells + len(row) + 1) > _MAX_CELLS:
                raise StudyError(
                    f"{file.name}: the sheet {worksheet.title!r} has over {_MAX_CELLS:,} cells, which is the limit."
                )
            yield row

    def read(worksheet: Any) -> Sheet:
        text = _guarded(file, lambda: _delimited(rows(worksheet)))
        return Sheet(f"{file.name}, sheet {worksheet.title!r}", text, _DELIMITER, worksheet.title)

    workbook = _guarded(
        file, lambda: openpyxl.load_workbook(io.BytesIO(file.read_bytes()), read_only=True, data_only=True)
    )
    return {worksheet.title: partial(read, worksheet) for worksheet in workbook.worksheets}


def _has_uncalculated(archive: ZipFile, name: str) -> bool:
    with archive.open(name) as sheet:
        return bool(_UNCALCULATED.search(sheet.read(_SEARCHED_BYTES)))


def _guarded(file: DataFile, read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which hold no values.
            return read()
    except StudyError:
        raise
    except Exception as error:
        raise StudyError(f"{file.name}: this workbook is damaged: {error}") from None


def _parquet(name: str, content: bytes) -> Sheet:
    try:
        import pyarrow.parquet
    except ModuleNotFoundError:
        raise StudyError(f"{name}: reading Parquet needs pyarrow: pip install 'tailrace[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        if (cells := file.metadata.num_rows * file.metadata.num_columns) > _MAX_CELLS:
            raise StudyError(f"{name}: this has {cells:,} cells, and the limit is {_MAX_CELLS:,}. Keep fewer columns.")
        frame = file.read().to_pandas()
        frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
        return Sheet(name, _delimited(chain([list(frame)], rows)), _DELIMITER)
    except StudyError:
        raise
    except (pyarrow.ArrowException, OSError, KeyError, OverflowError, ValueError) as error:
        raise StudyError(f"{name}: this Parquet file is damaged: {error}") from None


def _record_lists(name: str, text: str) -> dict[str, Callable[[], Sheet]]:
    """Find each list of objects in a JSON document, keyed by its dotted path."""

    def lists(value: object, keys: tuple[str, ...]) -> Iterator[tuple[str, list[dict[str, object]]]]:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from lists(item, (*keys, key))
        elif isinstance(value, list) and value and all(isinstance(record, dict) for record in value):
            yield ".".join(keys), value

    def read(key: str, records: list[dict[str, object]]) -> Sheet:
        header = list({column: None for record in records for column in record})
        rows = ([record.get(column) for column in header] for record in records)
        return Sheet(f"{name}, list {key!r}" if key else name, _delimited([header, *rows]), _DELIMITER, key or None)

    try:
        found = dict(lists(json.loads(text), ()))
    except (ValueError, RecursionError) as error:
        raise StudyError(f"{name}: this is not valid JSON: {error}") from None
    if not found:
        raise StudyError(f'{name}: there is no list of records in it, such as [{{"time": "2030-01-01", "load": 5}}].')
    return {key: partial(read, key, records) for key, records in found.items()}


def _delimited(rows: Iterable[Sequence[object]]) -> str:
    cells = [[_cell(value) for value in row] for row in rows]
    width = max(map(len, cells), default=0)
    if width * len(cells) > 5 * _MAX_CELLS:
        raise StudyError(f"a sheet of {len(cells):,} rows and {width:,} columns is beyond the limit.")
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=_DELIMITER, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in cells
    )
    return buffer.getvalue()


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime() if value.tzinfo:
            return value.isoformat(" ")
        case datetime():
            # A spreadsheet keeps time as a fraction of a day, so round to the nearest second.
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
        case float() | Decimal() if re.fullmatch(r"-?\d{1,3}\.\d{3}", str(value)):
            return f"{value}0"  # A fourth decimal shows that the point is not a thousands separator.
        case time():
            return value.isoformat("seconds")
        case _:
            return " ".join(str(value).split())

"""Summarising a data file, using the first reader that recognises it."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from pydantic import ValidationError

from tailrace._data.files import DataFile, Finder
from tailrace._data.series import Series, Survey
from tailrace._errors import StudyError
from tailrace._host.context import Context
from tailrace._host.contracts import Reader
from tailrace._host.registry import Registry
from tailrace._report.numbers import figure
from tailrace._report.text import Grid
from tailrace._sources.suspects import suspects
from tailrace._study.document import dotted
from tailrace._study.settings import mistakes_in

_MAX_LISTED = 15


def inspect_file(path: str, given: Mapping[str, Any], folders: list[Path], registry: Registry) -> dict[str, Any]:
    """Return the summary that `tailrace data inspect --json` prints. `given` has the user's settings."""
    try:
        file, *others = Finder(folders).find(path)
    except ValueError as error:
        raise StudyError(str(error)) from None
    if others:
        raise StudyError(f"{path} matches {len(others) + 1} files. Inspect one at a time.")
    reader, survey, context = _surveyed(file, given, registry)
    rows, settings = survey.rows, {"path": file.name, **survey.settings}
    found: dict[str, Any] = {
        "file": file.name,
        "columns": list(survey.columns),
        "count": int(rows.count()),
        "missing": int(rows.isna().sum()),
        **{name: float(rows.agg(how)) for name, how in (("mean", "mean"), ("minimum", "min"), ("maximum", "max"))},
        **dict.fromkeys(("start", "end", "step")),
    }
    if isinstance(rows.index, pd.DatetimeIndex):
        reading = Context()
        found |= _over_time(rows, reader.model_validate({**survey.settings, "path": file}).read(reading))
        context.notes += reading.notes
        settings = {"use": reader.name, **settings}
        name = re.sub(r"\W+", "-", str(settings.get("column", "")).lower(), flags=re.ASCII).strip("-")
        title = f"[series.{name if re.fullmatch(r'[a-z][a-z0-9_-]{0,23}', name) else 'data'}]"
        lines = "".join(f"{line}\n" for line in (title, *_entries(settings)))
    else:
        context.note("it has no times, so it is a table of amounts. For a series, add --set start=DATE --set step=STEP")
        lines = f"{_inline(settings)}\n"
    notes = dict.fromkeys(context.notes)
    return found | {
        "settings": settings,
        "notes": [
            note.text if note.count is None else f"{note.text}: {note.count:,}" for note in notes if not note.warning
        ],
        "warnings": [note.text for note in notes if note.warning],
        "lines": lines.replace('unit = "unknown"', 'unit = "unknown" # the file does not say: write it here'),
    }


def _entries(table: Mapping[str, Any]) -> list[str]:
    """One TOML line per key. Nested tables are inline, so that pasted lines stay within the series' table."""
    return [tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value) for key, value in table.items()]


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")


def _surveyed(file: DataFile, given: Mapping[str, Any], registry: Registry) -> tuple[type[Reader], Survey, Context]:
    for reader in sorted(registry.all(Reader), key=lambda reader: reader.general):
        context = Context()
        try:
            if survey := reader.survey(file, given, context):
                return reader, survey, context
        except ValidationError as error:
            mistakes = mistakes_in(error, reader, dict(given), f"the reader {reader.name!r}")
            raise StudyError(
                "\n".join(f"{file.name}: {dotted(keys) + ': ' if keys else ''}{text}" for keys, text in mistakes)
            ) from None
    raise StudyError(f"{file.name}: no installed reader knows this kind of file.")


def _over_time(rows: "pd.Series[float]", series: Series) -> dict[str, Any]:
    times = series.times
    if series.step:
        starts, lengths = series.gaps()
        gaps = [
            (times[start], times[start + length - 1], int(length))
            for start, length in zip(starts, lengths, strict=True)
        ]
    else:
        apart = np.asarray((times[1:] - times[:-1]).total_seconds()) if len(times) > 1 else np.ones(1)
        usual = np.median(apart)
        # The sampling interval may vary, so only an interval well above the 90th percentile counts as a gap.
        gaps = [
            (times[at], times[at + 1], round(apart[at] / usual) - 1)
            for at in np.flatnonzero(apart > 1.5 * np.quantile(apart, 0.9)).tolist()
        ]
    repeated = rows.index[rows.index.duplicated()]
    return {
        "start": times[0].isoformat(),
        "end": times[-1].isoformat(),
        "step": str(series.step) if series.step else None,
        "unit": series.unit,
        "kept": int((~np.isnan(series.values)).sum()),
        "gaps": [{"from": first.isoformat(), "to": last.isoformat(), "steps": steps} for first, last, steps in gaps],
        "duplicates": [time.isoformat() for time in repeated],
        "suspicious": [vars(suspect) for suspect in suspects(rows)],
    }


def describe(found: Mapping[str, Any]) -> Iterator[Grid | str]:
    settings, unit = found["settings"], found.get("unit", "").replace("unknown", "")
    facts = {
        "read by": settings.get("use"),
        "column": settings.get("column"),
        "other columns": ", ".join(name for name in found["columns"] if name != str(settings.get("column"))),
        "from": found["start"],
        "to": found["end"],
        "step": found["step"] or (found["start"] and "none: these are readings"),
        "values": f"{found['count']:,}"
        + (f", of which {found['kept']:,} are kept" if found.get("kept", found["count"]) != found["count"] else ""),
        "cells with no value": f"{found['missing']:,}",
        "mean": f"{figure(found['mean'])} {unit}",
        "range": f"{figure(found['minimum'])} to {figure(found['maximum'])} {unit}",
    }
    yield Grid(found["file"], ["", ""], [[name, str(text)] for name, text in facts.items() if text])
    if found["notes"] or found["warnings"]:
        yield "\n".join(
            ["How it was read", *(f"- {text}" for text in found["notes"]), *(f"! {text}" for text in found["warnings"])]
        )
    if found["start"]:
        gaps = sorted(found["gaps"], key=lambda gap: -gap["steps"])
        yield _listed(
            "Gaps, longest first",
            ["from", "to", "steps"],
            [[gap["from"], gap["to"], f"{gap['steps']:,}"] for gap in gaps],
        )
        yield _listed("Duplicates: times that an earlier row has too", [""], [[time] for time in found["duplicates"]])
        rows = [
            [each["kind"], each["time"], "" if each["value"] is None else figure(each["value"]), each["reason"]]
            for each in found["suspicious"]
        ]
        yield _listed("Suspicious values, by their time in the file", ["kind", "time", "value", ""], rows)
    yield "To use it, paste this into a study:" if found["start"] else "Where a study takes amounts, write:"
    yield found["lines"]


def _listed(title: str, header: list[str], rows: list[list[str]]) -> Grid | str:
    if not rows:
        return f"{re.split('[,:]', title)[0]}: none"
    more = f" (the first {_MAX_LISTED} of {len(rows):,}; --json gives all)" if len(rows) > _MAX_LISTED else ""
    return Grid(title + more, header, rows[:_MAX_LISTED], numeric=[2])

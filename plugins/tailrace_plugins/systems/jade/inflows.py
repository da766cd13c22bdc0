"""JADE's inflows: the historical record, the dependent inflow adjustment (DIA), and the policy graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrace import Context, Floats, Interval, Noise, Paths, Record, StagedInputs, StagedProcess, StudyError
from tailrace_plugins.systems.jade.files import Folder, Week, Weekly, weeks_from


@dataclass(frozen=True, eq=False)
class Inflows:
    """The historical inflows. `cumecs` is in m3/s, [week, site], for consecutive `weeks`."""

    file: str
    sites: Sequence[str]
    weeks: Sequence[Week]
    cumecs: Floats

    @classmethod
    def read(cls, folder: Folder) -> "Inflows":
        heading, *rows = folder.rows("inflows")
        if heading.cells[0].upper() != "CATCHMENT":
            raise heading.error("the first row must be CATCHMENT, an empty cell, and then the sites.")
        table = Weekly.of(heading, (row for row in rows if row.cells[0].upper() not in ("INFLOW_REGION", "YEAR")))
        weeks = weeks_from(min(table.rows), len(table.rows)) if table.rows else []
        if missing := [week for week in weeks if week not in table.rows]:
            year, week = missing[0]
            raise StudyError(
                f"{heading.file}: there is no row for week {week} of {year}, and the record must have no gaps."
            )
        if len(weeks) < 52:
            raise StudyError(f"{heading.file}: this has {len(weeks)} weeks, which is less than a year.")
        if not 1700 <= weeks[0][0] <= weeks[-1][0] <= 2250:
            raise StudyError(f"{heading.file}: the years must be calendar years, from 1700 to 2250.")
        return cls(heading.file, table.names, weeks, table.values(weeks))

    def position(self, week: Week, purpose: str) -> int:
        if not 0 <= (at := 52 * (week[0] - self.weeks[0][0]) + week[1] - self.weeks[0][1]) < len(self.weeks):
            raise StudyError(f"{self.file}: there is no row for week {week[1]} of {week[0]}, which {purpose} needs.")
        return at

    def adjusted(self, length: int, context: Context) -> Floats:
        """The inflows [week, site] after the dependent inflow adjustment (DIA).

        Each week's deviation from its mean becomes that of the sum over `length` weeks, divided by sqrt(`length`). The
        wider spread stands in for the serial correlation that stagewise independence leaves out.
        """
        period = np.array([week for _, week in self.weeks])

        def mean(values: Floats) -> Floats:
            return np.asarray(pd.DataFrame(values).groupby(period).transform("mean"), np.float64)

        weekly_mean, window_sum = (
            mean(self.cumecs),
            np.sum([np.roll(self.cumecs, -lead, axis=0) for lead in range(length)], axis=0),
        )
        widened = self.cumecs if length == 1 else weekly_mean + (window_sum - mean(window_sum)) / np.sqrt(length)
        context.note("negative adjusted inflows, set to zero with each weekly mean preserved", int((widened < 0).sum()))
        widened = np.maximum(widened, 0)
        return np.asarray(
            weekly_mean * np.divide(widened, mean(widened), out=np.ones(weekly_mean.shape), where=mean(widened) > 0)
        )

    def outcomes(self, weeks: Sequence[Week], years: range, length: int, context: Context) -> list[Floats]:
        """Each week's outcomes, [sample year, site]. The sample years do not advance at New Year."""
        adjusted = self.adjusted(length, context)
        return [adjusted[[self.position((year, week), "the sample") for year in years]] for _, week in weeks]

    def history(self, weeks: Sequence[Week], years: range, known: Floats | None, context: Context) -> Paths | None:
        """The unadjusted record for backtests, as whole, non-overlapping episodes that begin at the start week.

        `known` replaces the start week's inflows, [site]. Returns None if the record holds no whole episode.
        """
        first = next(at for at, (_, week) in enumerate(self.weeks) if week == weeks[0][1])
        starts = np.arange(first, len(self.weeks) - len(weeks) + 1, 52 * -(-len(weeks) // 52))
        if not len(starts):
            return None
        rows = np.add.outer(starts, np.arange(len(weeks))).ravel()
        context.note("episodes of the record to replay", len(starts))
        (year, week), cumecs = np.array(self.weeks)[rows].T, self.cumecs[rows]
        episodes = cumecs.reshape(len(starts), -1)
        if repeats := [
            str(start_year) for start_year in year[:: len(weeks)][1:][(episodes[1:] == episodes[:-1]).all(axis=1)]
        ]:
            context.note(f"{self.file}: {', '.join(repeats)} duplicate the year before, so a backtest may exclude them")
        if known is not None:
            cumecs[week == weeks[0][1]] = known
        times = pd.to_datetime(year.astype(str), format="%Y", utc=True) + pd.to_timedelta(7 * (week - 1), unit="D")
        record = Record(times, np.ones(len(rows), np.bool_), np.isin(year, years), np.arange(len(rows)) // len(weeks))
        node = np.tile(np.arange(len(weeks)), len(starts))
        return StagedInputs(node[None], cumecs[None], np.ones((1, len(rows)))).paths(record)


def graph(
    sites: Sequence[str], outcomes: Sequence[Floats], weeks: Sequence[Week], history: Paths | None, loop: float | None
) -> StagedProcess:
    """The linear policy graph. If `loop` is given, an edge with that discount factor closes it into a cycle."""
    return StagedProcess.chain(
        [Noise(dict(zip(sites, values.T, strict=True))) for values in outcomes],
        loop_to=None if loop is None else 0,
        discounts=None if loop is None else {len(weeks) - 1: loop},
        periods=[week - 1 for _, week in weeks],
        unit="m3/s",
        step=Interval.parse("week"),
        steps=len(weeks),
        observed=history,
    )

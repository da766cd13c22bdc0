"""Several historical series on one calendar, split into fitted and held-out steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, Floats, Integers, Interval, SeriesName, StudyError, in_years
from tailrace_plugins.tables.align import aligned


@dataclass(frozen=True, eq=False)
class History:
    """`values` is [step, series]. A step is `observed` if every series has a value there, and otherwise is all NaN.

    `fitted` marks the observed steps that are in sample.
    """

    times: pd.DatetimeIndex
    period: Integers
    values: Floats
    observed: Booleans
    fitted: Booleans
    units: dict[str, str]
    step: Interval


def aligned_history(
    names: Sequence[SeriesName], first_year: int | None, last_year: int | None, context: Context
) -> History:
    table, step = aligned(names, None, context)
    table = table.reindex(step.grid(table.index[0], table.index[-1]))
    times, observed = pd.DatetimeIndex(table.index), np.asarray(table.notna().all(axis=1))
    incomplete = int((table.notna().any(axis=1) & ~observed).sum())
    context.note("steps that only some of the series have, left out", incomplete)
    if not observed.any():
        raise StudyError("there is no time at which all the series have a value.", setting="series")
    fitted = in_years(times, observed, first_year, last_year)
    context.note("steps fitted", int(fitted.sum()))
    context.note("steps held out", int((observed & ~fitted).sum()))
    values = np.where(observed[:, None], table.to_numpy(), np.nan)
    units = {str(name): context.series[name].unit for name in names}
    return History(times, step.period(times), values, observed, fitted, units, step)

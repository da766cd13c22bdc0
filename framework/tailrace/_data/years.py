"""Choosing calendar years from a history."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailrace._errors import StudyError


def in_years(
    times: pd.DatetimeIndex, observed: NDArray[np.bool_], first_year: int | None, last_year: int | None
) -> NDArray[np.bool_]:
    """Which times are observed and within the years, of which either end may be left open. Some must be."""
    year = np.asarray(times.year)
    for setting, bound, later in (("first_year", first_year, True), ("last_year", last_year, False)):
        if bound is not None:
            observed = observed & (year >= bound if later else year <= bound)
            if not observed.any():
                raise StudyError(
                    f"this leaves no value. The series runs from {year[0]} to {year[-1]}.", setting=setting
                )
    return observed

"""Choosing calendar years from a history."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailrace._errors import StudyError


def in_years(
    times: pd.DatetimeIndex, observed: NDArray[np.bool_], first_year: int | None, last_year: int | None
) -> NDArray[np.bool_]:
    """Select the observed times within some calendar years. If there are none, that is a `StudyError`.

    Args:
        times: The times of a history.
        observed: [time]. Whether each has a value.
        first_year: The first year to keep, or None for no limit.
        last_year: The last year to keep, or None for no limit.

    Example:
        >>> import pandas as pd
        >>> tailrace.in_years(pd.DatetimeIndex(["2029-06-01", "2030-06-01"]), np.ones(2, bool), 2030, None).tolist()
        [False, True]
    """
    year = np.asarray(times.year)
    for setting, bound, later in (("first_year", first_year, True), ("last_year", last_year, False)):
        if bound is not None:
            observed = observed & (year >= bound if later else year <= bound)
            if not observed.any():
                raise StudyError(
                    f"this leaves no value. The series runs from {year[0]} to {year[-1]}.", setting=setting
                )
    return observed

"""Files, time series, calendars and units."""

"""Reading delimited files and lining up series, for every kind of component."""

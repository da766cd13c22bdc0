"""Parsing of table files and alignment of series, shared by every kind of component."""

"""Parsing a file's text into values and timestamps."""

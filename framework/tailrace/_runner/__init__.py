"""Executing validated cases and storing their runs."""

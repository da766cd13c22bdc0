"""Parsing a study file into validated cases."""

"""Querying a store for past results."""

"""Asking a store for past results."""

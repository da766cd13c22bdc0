"""Searches: ways to choose among settings by trying them."""

"""Searches: methods that choose the values of settings by running trials."""

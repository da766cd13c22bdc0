"""The parts of the store's package that are public."""

from tailrace_store.errors import StoreError
from tailrace_store.records import Metric, Run, SearchResult, Table, Trial

__all__ = ["Metric", "Run", "SearchResult", "StoreError", "Table", "Trial"]

"""The SQLite file that holds studies, runs and searches. It knows nothing of energy or of plugins."""

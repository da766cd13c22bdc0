"""The plugin host: hooks, contracts, and loading."""

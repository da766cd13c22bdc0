"""The system `adequacy`, which builds a fleet from tables of resources and hourly series."""

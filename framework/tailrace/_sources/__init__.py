"""The `tailrace data` commands: inspecting data files and downloading data sets."""

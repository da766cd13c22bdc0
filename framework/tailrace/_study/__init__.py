"""From a study file to checked cases."""

"""The extensive form (deterministic equivalent): a whole scenario tree as one program."""

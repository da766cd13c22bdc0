"""The extensive form: a whole scenario tree as one program."""

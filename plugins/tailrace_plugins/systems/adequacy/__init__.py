"""Resource adequacy: a fleet from tables, under weather years."""

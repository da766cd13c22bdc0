"""The solvers of cyclic MDPs."""

"""What the solvers of cyclic MDPs share."""

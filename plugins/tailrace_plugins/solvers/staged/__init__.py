"""What the solvers of staged LPs share."""

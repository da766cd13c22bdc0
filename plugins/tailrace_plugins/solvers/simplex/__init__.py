"""A compiled dual simplex for solving one small linear program many times over."""

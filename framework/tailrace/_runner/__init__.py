"""From checked cases to stored runs."""

"""Planning over a window of stages, again at each stage."""

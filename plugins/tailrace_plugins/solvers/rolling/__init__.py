"""Rolling horizons: planning over a window of stages, again at each stage."""

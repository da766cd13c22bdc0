"""Resource adequacy by sequential Monte Carlo simulation and, where it applies, by exact convolution."""

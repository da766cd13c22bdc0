"""Operating a fleet with outages: by sequential simulation, and exactly where convolution applies."""

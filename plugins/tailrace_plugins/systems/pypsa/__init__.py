"""A PyPSA network with fixed capacities, as a staged problem."""

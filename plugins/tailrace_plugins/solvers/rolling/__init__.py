"""Rolling-horizon solvers, which plan over a window of stages and plan again as the horizon moves on."""

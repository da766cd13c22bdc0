"""The one way to solve linear and mixed-integer programs."""

"""Short names for the kinds of array."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
"""The type of a NumPy array of 64-bit floats."""
Integers = NDArray[np.int64]
"""The type of a NumPy array of 64-bit integers."""
Booleans = NDArray[np.bool_]
"""The type of a NumPy array of booleans."""

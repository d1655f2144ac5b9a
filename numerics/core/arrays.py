"""The types of NumPy's arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

#: A payoff beyond this counts as not finite, since its variance could not be computed.
HUGE = 1e140

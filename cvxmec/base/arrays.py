"""The types of arrays, and their precision. Compiled code takes each as a contiguous vector."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)

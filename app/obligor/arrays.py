"""Names for the array types that cross module boundaries."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Slots = NDArray[np.int32]
Words = NDArray[np.uint64]
Texts = NDArray[np.str_]
Array = NDArray[np.generic]

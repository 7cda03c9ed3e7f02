"""Names for the array types used throughout."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Sides: TypeAlias = NDArray[np.int8]
"""A working set: +1 at a lower limit, -1 at an upper limit, 0 for the other constraints."""

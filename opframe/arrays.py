"""Names for the array types that pass through the framework."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
"""Real values of any shape."""
Vector: TypeAlias = NDArray[np.float64]
"""One value per grid node, flat, in C order."""
Indices: TypeAlias = NDArray[np.intp]
"""Numbers of nodes, or of other items."""
Mask: TypeAlias = NDArray[np.bool_]
"""True or false for each node, or other item."""

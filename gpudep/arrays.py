"""Names for what an array holds."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Integers = NDArray[np.signedinteger]
Flags = NDArray[np.bool_]

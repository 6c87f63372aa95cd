"""Array aliases. Docstrings give shapes in B data sets, N units, m areas and p coefficients."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]
Words = NDArray[np.uint64]
AnyArray = NDArray[Any]

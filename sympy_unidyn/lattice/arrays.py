"""The kinds of array that the compiled engine and the storage pass around. All are C-contiguous."""

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[
    np.int64
]  # two axes: a row of 64-bit words for each string and monomial, or for each table entry
Words = NDArray[np.int64]  # one axis
Indices = NDArray[np.int32]  # numbers of rows

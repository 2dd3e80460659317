"""Array types, and small array helpers that several modalities share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
MAD_TO_SD = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""


def stretches(mask: BoolArray) -> IntArray:
    """Return the (start, stop) indices of each run of true values; ``stop`` is exclusive."""
    edges = np.diff(mask.astype(np.int8), prepend=0, append=0)
    return np.flatnonzero(edges).reshape(-1, 2)

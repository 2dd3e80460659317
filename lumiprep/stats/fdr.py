"""Control of the false discovery rate."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from lumiprep.arrays import FloatArray

BENJAMINI_1995 = (
    "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to "
    "multiple testing. Journal of the Royal Statistical Society B 57, 289–300."
)


def adjust_fdr(p: ArrayLike) -> FloatArray:
    """Return Benjamini–Hochberg adjusted p-values. NaN stays NaN, and does not count as a test."""
    adjusted = np.array(p, dtype=float)
    tested = np.isfinite(adjusted)
    if tested.any():
        adjusted[tested] = stats.false_discovery_control(adjusted[tested])
    return adjusted

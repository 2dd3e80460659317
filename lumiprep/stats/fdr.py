"""Control of the false discovery rate."""

import numpy as np
import pandas as pd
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


def adjust_fdr_within(p: ArrayLike, families: ArrayLike) -> FloatArray:
    """Adjust within each family, without a loop over what may be very many."""
    table = pd.DataFrame({"p": np.asarray(p, dtype=float), "family": np.asarray(families)})
    tested = table.dropna().sort_values("p", ascending=False)
    members = tested.groupby("family")["p"]
    scaled = tested["p"] * members.transform("size") / (members.cumcount(ascending=False) + 1)
    return scaled.groupby(tested["family"]).cummin().reindex(table.index).to_numpy()

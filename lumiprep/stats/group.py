"""Tests across subjects on measures tables."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from lumiprep.measures import KEYS
from lumiprep.stats.fdr import adjust_fdr

DESCRIPTIONS = {
    "test": "The statistical test.",
    "n": "Subjects who have this value.",
    "value": "Mean across subjects.",
    "se": "Standard error of that mean.",
    "statistic": "The test statistic.",
    "dof": "Its degrees of freedom.",
    "p": "Two-sided p-value.",
    "p_adjusted": "Adjusted for the false discovery rate over locations and times, within signal and condition.",
}
_GROUPING = [*KEYS, "unit"]


def combine_runs(runs: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return one subject's mean over the runs that have each value."""
    return pd.concat(runs).groupby(_GROUPING, dropna=False, sort=False, as_index=False)["value"].mean()


def one_sample(subjects: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Test each value against zero, from one table a subject."""
    values = pd.concat(subjects).groupby(_GROUPING, dropna=False, sort=False)["value"]
    table = values.agg(n="count", value="mean", se="sem").reset_index()
    table["test"] = "one-sample t"
    table["statistic"] = table["value"] / table["se"].where(table["se"] > 0)
    table["dof"] = (table["n"] - 1).where(table["n"] > 1)
    table["p"] = 2 * stats.t.sf(np.abs(table["statistic"]), table["dof"])
    table["p_adjusted"] = table.groupby(["signal", "condition", "measure"])["p"].transform(adjust_fdr)
    return table[[*KEYS, *DESCRIPTIONS, "unit"]]

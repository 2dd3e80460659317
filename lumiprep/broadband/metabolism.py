"""Haemodynamics against metabolism: relative power and relative cost (Pinti et al. 2021, Eq. 1)."""

import numpy as np
import pandas as pd

from lumiprep import measures
from lumiprep.arrays import FloatArray

PINTI_2021 = (
    "Pinti P, Siddiqui MF, Levy AD, Jones EJH, Tachtsidis I (2021). An analysis framework for the integration of "
    "broadband NIRS and EEG to assess neurovascular and neurometabolic coupling. Scientific Reports 11, 3977."
)
FEWEST_PAIRS = 3
SIGNS = {"HbO": 1.0, "HbR": -1.0}
"""HbR falls with activity, so its sign is inverted."""


def rotate(z_haemoglobin: FloatArray, z_oxcco: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return rPWR and rCST: the axes turned by 45°."""
    return (z_haemoglobin + z_oxcco) / np.sqrt(2), (z_oxcco - z_haemoglobin) / np.sqrt(2)


def unrotate(power: FloatArray, cost: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The inverse of `rotate`."""
    return (power - cost) / np.sqrt(2), (power + cost) / np.sqrt(2)


def power_and_cost(responses: pd.DataFrame) -> pd.DataFrame:
    """Return a measures table of rPWR and rCST, from one that has one response for each pair, signal and condition.

    Its ``signal`` says which haemoglobin was set against oxCCO. Conditions with too few pairs are left out.
    """
    tables = []
    for condition, rows in responses.groupby("condition", sort=False):
        wide = rows.pivot(index="location", columns="signal", values="value").reindex(rows["location"].unique())
        wide = wide[[*SIGNS, "oxCCO"]].dropna()
        if len(wide) < FEWEST_PAIRS or not wide.std().all():
            continue
        z = (wide - wide.mean()) / wide.std()
        indices = rotate(z[list(SIGNS)].to_numpy() * list(SIGNS.values()), z[["oxCCO"]].to_numpy())
        tables += [
            measures.measures_table(values, wide.index, list(SIGNS), condition=condition, measure=name, unit="z")
            for name, values in zip(("rPWR", "rCST"), indices, strict=True)
        ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=measures.COLUMNS)

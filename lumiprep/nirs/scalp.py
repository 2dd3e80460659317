"""Removing the scalp's signal with short pairs. Every pair that reaches these functions is a good one."""

from typing import TypeVar

import numpy as np

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.recording import Series
from lumiprep.settings.nirs import ScalpMethod

SAAGER_2005 = (
    "Saager RB, Berger AJ (2005). Direct characterization and removal of interfering absorption trends in "
    "two-layer turbid media. Journal of the Optical Society of America A 22, 1874–1882."
)
PHRASES = {
    "auto": "the nearest good short pair",
    "nearest": "the nearest good short pair",
    "mean": "the mean of the good short pairs",
    "all": "all good short pairs",
}
SeriesT = TypeVar("SeriesT", bound=Series)
MOST_REGRESSORS = 48
SAMPLES_A_REGRESSOR = 20


def method_for_glm(series: Series, method: ScalpMethod, short_mm: float) -> ScalpMethod:
    """Settle ``auto``: all short pairs, unless they are too many for the run, as on a dense probe."""
    count = np.count_nonzero(series.distances < short_mm) * series.data.shape[1]
    affordable = count <= min(MOST_REGRESSORS, series.data.shape[-1] / SAMPLES_A_REGRESSOR)
    return method if method != "auto" else "all" if affordable else "nearest"


def scalp_regressors(series: Series, method: ScalpMethod, short_mm: float) -> list[tuple[IntArray, FloatArray]]:
    """Return groups of long pairs, each with its regressors as (regressor, signal, time).

    The list is empty if there is nothing to regress, or nothing to regress it from.
    """
    short, long = np.flatnonzero(series.distances < short_mm), np.flatnonzero(series.distances >= short_mm)
    if method == "none" or not short.size or not long.size:
        return []
    if method == "mean":
        return [(long, series.data[short].mean(axis=0, keepdims=True))]
    if method == "all":
        return [(long, series.data[short])]
    centres = series.probe.midpoints
    # Rounded, so that the unit that the positions came in cannot break a tie.
    nearest = np.linalg.norm(centres[long, None] - centres[short], axis=-1).round(3).argmin(axis=1)
    return [(long[nearest == index], series.data[short[[index]]]) for index in np.unique(nearest)]


def regress_scalp(series: SeriesT, method: ScalpMethod, short_mm: float) -> SeriesT:
    """Subtract from each long pair its least-squares fit to the scalp, signal by signal."""
    data = series.data.copy()
    for pairs, regressors in scalp_regressors(series, method, short_mm):
        for signal in range(data.shape[1]):
            scalp = regressors[:, signal] - regressors[:, signal].mean(axis=-1, keepdims=True)
            data[pairs, signal] -= data[pairs, signal] @ np.linalg.pinv(scalp) @ scalp
    return series.with_data(data)

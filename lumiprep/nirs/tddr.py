"""Temporal derivative distribution repair (Fishburn 2019)."""

import numpy as np
from scipy import signal

from lumiprep.arrays import MAD_TO_SD, FloatArray

FISHBURN_2019 = (
    "Fishburn FA, Ludlum RS, Vaidya CJ, Medvedev AV (2019). Temporal Derivative Distribution Repair (TDDR): "
    "a motion correction method for fNIRS. NeuroImage 184, 171–179."
)


def tddr(data: FloatArray, rate_hz: float, tune: float = 4.695, split_hz: float = 0.5) -> FloatArray:
    """Shrink outlying slopes of the slow part of each series along the last axis, and keep the fast part."""
    series = data.reshape(-1, data.shape[-1])
    slow = series - series.mean(axis=-1, keepdims=True)
    if split_hz < rate_hz / 2:
        slow = signal.sosfiltfilt(signal.butter(3, split_hz, fs=rate_hz, output="sos"), slow, padlen=0)
    slopes = np.diff(slow, axis=-1)
    centre, weights = _robust_centre(slopes, tune)
    rebuilt = np.pad(np.cumsum(weights * (slopes - centre), axis=-1), ((0, 0), (1, 0)))
    return (series - slow + rebuilt - rebuilt.mean(axis=-1, keepdims=True)).reshape(data.shape)


def _robust_centre(slopes: FloatArray, tune: float) -> tuple[FloatArray, FloatArray]:
    """Return Tukey's biweight mean of each row, and its weights."""
    weights = np.ones_like(slopes)
    centre = np.full((len(slopes), 1), np.inf)
    active = np.arange(len(slopes))
    for _ in range(50):
        previous = centre[active, 0]
        centre[active] = np.average(slopes[active], axis=-1, weights=weights[active], keepdims=True)
        distance = np.abs(slopes[active] - centre[active])
        limit = tune * MAD_TO_SD * np.median(distance, axis=-1)
        varies = limit > 0
        weights[active[varies]] = np.clip(1 - (distance[varies] / limit[varies, None]) ** 2, 0, None) ** 2
        active = active[varies & (np.abs(centre[active, 0] - previous) > 1e-8 * limit)]
        if not active.size:
            break
    return centre, weights

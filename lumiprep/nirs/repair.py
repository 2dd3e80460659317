"""Samples that hold no measurement."""

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.recording import Recording, Series


def invalid_samples(series: Series) -> BoolArray:
    """Mark samples that are not finite, and intensities that are not positive."""
    invalid = ~np.isfinite(series.data)
    if isinstance(series, Recording) and series.kind == "intensity":
        invalid |= series.data <= 0
    return invalid


def interpolate(data: FloatArray, invalid: BoolArray) -> FloatArray:
    """Replace invalid samples linearly from their own channel. A channel with no valid sample becomes 1."""
    if not invalid.any():
        return data
    repaired, samples = data.copy(), np.arange(data.shape[-1])
    for index in map(tuple, np.argwhere(invalid.any(axis=-1))):
        good = ~invalid[index]
        repaired[index] = np.interp(samples, samples[good], data[index][good]) if good.any() else 1.0
    return repaired

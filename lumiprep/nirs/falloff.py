"""How the light falls with distance. Under well-coupled optodes its logarithm falls on a line (Sherafati 2020)."""

from dataclasses import dataclass

import numpy as np

from lumiprep.arrays import FloatArray

NARROWEST_RANGE_MM = 10.0


@dataclass(frozen=True)
class Falloff:
    """One line for each wavelength."""

    wavelengths: FloatArray
    level: FloatArray
    """log10 of the mean intensity, as (pair, wavelength)."""
    fitted: FloatArray
    """The lines at every pair's distance, in the same shape."""
    slope_per_cm: FloatArray
    r2: FloatArray


def fit_falloff(level: FloatArray, wavelengths: FloatArray, distances_mm: FloatArray, most_mm: float) -> Falloff | None:
    """Fit the pairs up to ``most_mm``, beyond which noise is the floor; None if their distances are too alike."""
    used = (distances_mm > 0) & (distances_mm <= most_mm) & np.isfinite(level).all(axis=1)
    if used.sum() < 3 or np.ptp(distances_mm[used]) < NARROWEST_RANGE_MM:
        return None
    slope, intercept = np.polyfit(distances_mm[used], level[used], 1)
    fitted = intercept + slope * distances_mm[:, None]
    r2 = fitted[used].var(axis=0) / level[used].var(axis=0).clip(1e-12)
    return Falloff(wavelengths, level, fitted, 10 * slope, r2)

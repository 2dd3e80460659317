"""Whether an oxCCO signal is real: what the fit leaves over, with and without oxCCO."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.broadband.fit import estimator
from lumiprep.broadband.uncertainty import PairFit

LEAST_Z = 4.0
LEAST_EXPLAINED = 0.8
SPARE_WAVELENGTHS = 3
Verdict = Literal["supported", "doubtful", "noise", "untested"]


@dataclass(frozen=True)
class Residuals:
    """Optical density by wavelength, in the spectrum that goes with a rise of the fitted oxCCO."""

    without_oxcco: FloatArray
    with_oxcco: FloatArray
    explained: float
    """The share that oxCCO removes of the residual's power above the noise; NaN unless it was tested."""
    verdict: Verdict


def residual_spectra(density: FloatArray, design: FloatArray, fit: PairFit, oxcco: int) -> Residuals:
    """Fit the spectrum that covaries with the chromophore in column ``oxcco``, with that column and without.

    Each sample is weighted by the oxCCO of its two neighbours. Its own would select the noise that happens to look
    like oxCCO, and so find oxCCO's spectrum in anything.
    """
    padded = np.pad(fit.concentrations[oxcco] - fit.concentrations[oxcco].mean(), 1)
    weights = padded[:-2] + padded[2:]
    weights = (weights - weights.mean()) / max(weights.std(), 1e-300)
    spectrum = density @ weights / weights.size
    known = np.isfinite(fit.variance).all()
    variance = fit.variance / weights.size if known else np.ones(len(design))
    reduced, full = (
        spectrum - columns @ (estimator(columns, variance) @ spectrum)
        for columns in (np.delete(design, oxcco, axis=1), design)
    )
    spare = design.shape[0] - design.shape[1]
    if not known or spare < SPARE_WAVELENGTHS:
        return Residuals(reduced, full, np.nan, "untested")
    misfit = np.sum(full**2 / variance)
    removed = np.sum(reduced**2 / variance) - misfit
    if removed < 2 * LEAST_Z**2:  # Twice, because each product of neighbours occurs twice.
        return Residuals(reduced, full, np.nan, "noise")
    explained = float(removed / (removed + max(0.0, misfit - spare)))
    beyond_chance = misfit > spare + 3 * np.sqrt(2 * spare)
    return Residuals(
        reduced, full, explained, "doubtful" if beyond_chance and explained < LEAST_EXPLAINED else "supported"
    )

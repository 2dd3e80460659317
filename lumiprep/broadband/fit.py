"""Least squares over wavelengths, and how noise passes through it (Truong 2022, 4.2.2).

A *design* is (wavelength, chromophore): the optical density that one unit of each chromophore gives.
"""

from collections.abc import Sequence

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.nirs.spectroscopy import WORST_CONDITION

TRUONG_2022 = (
    "Truong NCD (2022). Mapping of electroencephalogram (EEG) responses to newsvendor decision model and cerebral "
    "hemodynamic responses to transcranial photobiomodulation (tPBM) in humans. PhD thesis, University of Texas at "
    "Arlington."
)
WATER_BAND_NM = 940.0
"""Below this, water absorbs too little to be fitted."""


def describe_wavelengths(wavelengths_nm: FloatArray) -> str:
    if len(wavelengths_nm) <= 8:
        return f"{listing(f'{value:g}' for value in wavelengths_nm)} nm"
    return f"{min(wavelengths_nm):.0f}–{max(wavelengths_nm):.0f} nm ({len(wavelengths_nm)} wavelengths)"


def condition_number(design: FloatArray) -> FloatArray:
    """Return how nearly the spectra depend on each other, whatever their units. Designs may be stacked."""
    return np.linalg.cond(design / np.linalg.norm(design, axis=-2, keepdims=True).clip(1e-300))


def why_inseparable(design: FloatArray, wavelengths_nm: FloatArray, chromophores: Sequence[str]) -> str | None:
    """Return why these wavelengths cannot give these chromophores, if they cannot."""
    named = f"{describe_wavelengths(wavelengths_nm)} cannot separate {listing(chromophores)}"
    if (count := np.unique(wavelengths_nm).size) < len(chromophores):
        return f"{named}: that takes at least {len(chromophores)} wavelengths, not {count}"
    if "water" in chromophores and wavelengths_nm.max() < WATER_BAND_NM:
        return f"{named}: water takes a wavelength near 980 nm (from {WATER_BAND_NM:g} nm)"
    if (condition := condition_number(design)) > WORST_CONDITION:
        return (
            f"{named}: the set is ill-conditioned, because their spectra are too alike there "
            f"(condition number {condition:.2g}, above {WORST_CONDITION:g})"
        )
    return None


def check_separable(design: FloatArray, wavelengths_nm: FloatArray, chromophores: Sequence[str]) -> None:
    if reason := why_inseparable(design, wavelengths_nm, chromophores):
        raise InputError(None, reason, "Use more wavelengths or a wider range, or fit fewer chromophores.")


def estimator(design: FloatArray, variance: FloatArray | None = None) -> FloatArray:
    """Return (chromophore, wavelength), which turns optical density into concentrations.

    With the ``variance`` of each wavelength's optical density, the fit is weighted by its inverse.
    """
    scale = np.ones(len(design)) if variance is None else variance**-0.5
    return np.linalg.pinv(design * scale[:, None]) * scale


def density_variance(snr_db: FloatArray | float) -> FloatArray:
    """Return the variance of one sample's optical density. The SNR is the intensity's mean² over its variance."""
    return 10 ** (-np.asarray(snr_db, dtype=float) / 10) / np.log(10) ** 2


def to_snr_db(variance: FloatArray) -> FloatArray:
    """The inverse of `density_variance`."""
    return -10 * np.log10(variance * np.log(10) ** 2)


def propagate(weights: FloatArray, variance: FloatArray | float, baseline_samples: float) -> FloatArray:
    """Return σ of one sample's concentrations against a baseline mean, for the `estimator` ``weights``.

    For the weighted fit, or an even SNR, this is the root of the diagonal of (1 + 1/n) / ln²10 · (Cᵀ diag(SNR) C)⁻¹.
    """
    return np.sqrt((1 + 1 / baseline_samples) * (weights**2 * variance).sum(axis=-1))

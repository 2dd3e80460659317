"""Spectra against the mean of a baseline period."""

from dataclasses import replace

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.broadband.fit import why_inseparable
from lumiprep.broadband.pixels import Spectra
from lumiprep.errors import InputError


def against_baseline(
    spectra: Spectra, home: Spectra, samples: BoolArray, coefficients: FloatArray, chromophores: tuple[str, ...]
) -> Spectra:
    """Refer spectra to the mean of these ``samples`` of ``home``, which may be the same recording.

    Only what is good in both is kept, and only the pairs for which that still separates the chromophores.
    """
    if not np.array_equal(home.wavelengths, spectra.wavelengths):
        raise InputError(None, "the baseline's recording has other wavelengths", 'Set nirs.reference = "run".')
    level = np.full(spectra.data.shape[:2], np.nan)
    for pair, mean, density in zip(home.pairs, home.per_pixel("intensity"), home.data, strict=True):
        if pair in spectra.pairs:
            level[spectra.pairs.index(pair)] = mean * (10 ** -density[:, samples].astype(float)).mean(axis=-1)
    shift = np.log10(level / spectra.per_pixel("intensity"))
    shared = np.isfinite(shift)
    pixels = spectra.pixels.copy()
    lost = pixels.index[pixels["name"].isin(spectra.pairs)][(spectra.used & ~shared).ravel()]
    pixels.loc[lost, "status"] = "missing"
    keep = np.array(
        [not why_inseparable(coefficients[good], spectra.wavelengths[good], chromophores) for good in shared]
    )
    if not keep.any():
        raise InputError(None, "no pair is good in the baseline's recording too", 'Set nirs.reference = "run".')
    data = spectra.data + np.nan_to_num(shift, copy=False).astype(np.float32)[..., None]
    halves = spectra.halves.select(keep)
    return replace(spectra, data=data, pixels=pixels, halves=halves, baseline_samples=int(samples.sum())).select(keep)

"""Spectra of a homogeneous tissue by Monte Carlo, and what the fit recovers from them (Truong 2022, 4.2.4).

One simulation serves every wavelength and state. Stored paths give the light at any absorption. In the diffusion
regime they lengthen in proportion to µs′, and that carries them over the small change of scattering across a spectrum.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lumiprep.arrays import FloatArray
from lumiprep.broadband.selection import Instrument
from lumiprep.broadband.spectra import CYTOCHROME, UNITS, absorption
from lumiprep.errors import InputError
from lumiprep.light import montecarlo
from lumiprep.settings.broadband import TissueSettings

FIRST_PHOTONS, MOST_PHOTONS = 100_000, 100_000_000
DETECTOR_HALF_WIDTH_MM, DETECTOR_HALF_ANGLE = 1.0, np.radians(35)
"""An arc around the source stands for the detector: it has one distance, and takes many more photons than a disc."""
DESCRIPTIONS = {
    "pathlength": "Whose pathlength the fit used: the simulated tissue's own (tissue), or that of the settings.",
    "signal": "Chromophore.",
    "true": "The simulated change from the first state to the second.",
    "recovered": "The change fitted to noisy spectra.",
    "sigma": "Its propagated standard deviation.",
    "bias": "The change fitted without noise, less the true one.",
    "crosstalk": "The change fitted without noise when only the other chromophores change.",
    "unit": "Unit of these five.",
}


@dataclass(frozen=True)
class TissueModel:
    """The photons that cross a tissue between one source and one detector."""

    settings: TissueSettings
    wavelengths: FloatArray
    detection: montecarlo.Detection
    musp: float
    """The scattering that was simulated, per mm."""

    def density(self, micromolar: ArrayLike) -> FloatArray:
        """Return each wavelength's optical density at these HbO, HbR and oxCCO, against the launched light."""
        mua = tissue_absorption(self.settings, self.wavelengths, micromolar) * self._stretch
        return -np.log10(self.detection.intensity(mua[:, None]).value / self._stretch)

    def change(self, micromolar: ArrayLike) -> FloatArray:
        """Return the optical density against that of the tissue at rest."""
        return self.density(micromolar) - self.density(self.settings.baseline_um)

    def pathlength_mm(self) -> FloatArray:
        """Return each wavelength's mean pathlength at rest."""
        mua = tissue_absorption(self.settings, self.wavelengths, self.settings.baseline_um) * self._stretch
        return self.detection.pathlength(mua[:, None]).value * self._stretch

    @property
    def _stretch(self) -> FloatArray:
        return reduced_scattering(self.settings, self.wavelengths) / self.musp


def reduced_scattering(tissue: TissueSettings, wavelengths_nm: FloatArray) -> FloatArray:
    """Return µs′ per mm (Jacques 2013, Eq. 2)."""
    relative = wavelengths_nm / 500
    return tissue.musp_500 * (tissue.rayleigh * relative**-4 + (1 - tissue.rayleigh) * relative**-tissue.scatter_power)


def tissue_absorption(tissue: TissueSettings, wavelengths_nm: FloatArray, micromolar: ArrayLike) -> FloatArray:
    """Return µa per mm. oxCCO adds its difference spectrum; the enzyme's unchanging share is left out."""
    amounts = dict(zip(CYTOCHROME, np.asarray(micromolar), strict=True))
    return absorption(wavelengths_nm, amounts | {"water": 100 * tissue.water, "fat": 100 * tissue.fat})


def simulate_tissue(
    tissue: TissueSettings, wavelengths_nm: FloatArray, distance_mm: float, seed: int = 0, threads: int = 1
) -> TissueModel:
    """Follow photons from a pencil beam to a detector at this distance. The pair is centred on the block."""
    mua = tissue_absorption(tissue, wavelengths_nm, np.minimum(tissue.baseline_um, tissue.stimulated_um))
    musp = float(np.median(reduced_scattering(tissue, wavelengths_nm)))
    fits = distance_mm <= tissue.width_mm / 2
    # Far from any side, every direction is alike and the whole ring counts.
    width_mm, half_angle = (tissue.width_mm, DETECTOR_HALF_ANGLE) if fits else (8 * distance_mm, np.pi)
    block = montecarlo.slab([tissue.depth_mm], mua.min(), musp / (1 - tissue.g), tissue.g, tissue.n, width_mm=width_mm)
    beam = montecarlo.Beam((-distance_mm / 2, 0.0, 0.0))
    reach_mm = min(DETECTOR_HALF_WIDTH_MM, distance_mm / 10)
    ring = montecarlo.Detector(beam.position_mm, distance_mm + reach_mm, distance_mm - reach_mm)
    photons = FIRST_PHOTONS
    while photons <= MOST_PHOTONS:
        (found,) = montecarlo.simulate(
            block, beam, photons, [ring], fluence=False, seed=seed, threads=threads
        ).detections
        x, y, z = (found.positions_mm - np.asarray(beam.position_mm)).T
        found = found.select((np.abs(np.arctan2(y, x)) <= half_angle) & (z < 0.1))
        count = float(found.effective_count([np.median(mua)]))
        if count >= tissue.detected_photons:
            return TissueModel(tissue, wavelengths_nm, found, musp)
        photons = round(photons * 1.25 * tissue.detected_photons / max(count, 1.0))
    raise InputError(
        None,
        f"too little light crosses {distance_mm:.0f} mm of the simulated tissue: it would take {photons:.1g} photons",
        "Lower broadband.tissue.detected_photons, or simulate a shorter pair or a clearer tissue.",
    )


def recovery(model: TissueModel, instruments: dict[str, Instrument], rng: np.random.Generator) -> pd.DataFrame:
    """Fit the change between the tissue's two states with each instrument, which differ in their pathlength alone.

    Returns the columns of `DESCRIPTIONS`.
    """
    tissue, tables = model.settings, []
    rest, stimulated = np.array([tissue.baseline_um, tissue.stimulated_um])
    change = model.change(stimulated)
    all_but = {name: model.change(np.where(np.equal(CYTOCHROME, name), rest, stimulated)) for name in CYTOCHROME}
    noise = rng.standard_normal(change.size) * np.sqrt(2 / tissue.spectra)
    for label, instrument in instruments.items():
        names, weights = instrument.chromophores, instrument.estimator()
        true = np.array([dict(zip(CYTOCHROME, stimulated - rest, strict=True)).get(name, 0.0) for name in names])
        columns = {
            "pathlength": label,
            "signal": names,
            "true": true,
            "recovered": weights @ (change + noise * np.sqrt(instrument.variance)),
            "sigma": replace(instrument, baseline_samples=1).sigma() / np.sqrt(tissue.spectra),
            "bias": weights @ change - true,
            "crosstalk": [row @ all_but.get(name, change) for name, row in zip(names, weights, strict=True)],
            "unit": [UNITS[name] for name in names],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)

"""Simulated broadband recordings."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.broadband.spectra import CYTOCHROME, absorbance, relative_pathlength
from lumiprep.probe import Probe
from lumiprep.recording import Recording
from lumiprep.simulate.optical import DPF, Simulated
from lumiprep.simulate.physiology import response, rhythm, slow_noise

PIXELS_NM = 774.3 + 2.04 * np.arange(65)
"""A coarse spectrometer, which keeps a study small. Its pixels are not whole nanometres."""
PEAK_COUNTS = 40_000.0
"""A bright pair's highest reading; a 16-bit spectrometer saturates at `FULL_COUNTS`."""
FULL_COUNTS = 65_535.0


def star_probe(n_sources: int = 4, distance_mm: float = 30.0) -> Probe:
    """Return a flat probe: a row of sources from left to right, each with four detectors around it."""
    optodes, pairs = {}, []
    for source in range(n_sources):
        optodes[f"S{source + 1}"] = centre = np.array([2 * distance_mm * (source - (n_sources - 1) / 2), 0.0, 0.0])
        for corner, (x, y) in enumerate(((-1, 1), (1, 1), (-1, -1), (1, -1)), 4 * source + 1):
            optodes[f"D{corner}"] = centre + distance_mm / np.sqrt(2) * np.array([x, y, 0.0])
            pairs.append(f"S{source + 1}_D{corner}")
    return Probe(tuple(pairs), optodes)


def resting_tissue(rng: np.random.Generator, n_pairs: int, n_samples: int, rate_hz: float) -> FloatArray:
    """Return (pair, HbO or HbR or oxCCO, time) in µM: Mayer waves that all pairs share, and each pair's own drift."""
    waves = rng.uniform(0.3, 0.6, (n_pairs, 1, 1)) * rhythm(rng, "mayer", n_samples, rate_hz)
    drift = slow_noise(rng, (n_pairs, 3, n_samples), rate_hz, 8)
    return np.array([[1.0], [0.15], [0.0]]) * waves + np.array([[0.08], [0.03], [0.015]]) * drift


def evoked(peaks_um: Mapping[str, FloatArray], events: pd.DataFrame, times: FloatArray) -> FloatArray:
    """Return (pair, chromophore, time) from each condition's peak changes as (pair, chromophore)."""
    waves = [
        peaks[..., None] * response(events[events["trial_type"] == name], times) for name, peaks in peaks_um.items()
    ]
    return np.sum(waves, axis=0)


def measure_spectra(
    rng: np.random.Generator,
    probe: Probe,
    micromolar: FloatArray,
    rate_hz: float,
    events: pd.DataFrame,
    *,
    wavelengths: FloatArray = PIXELS_NM,
    dpf: float = DPF,
    dpf_nm: float = 780.0,
    snr_db: float = 57.0,
    n_artifacts: int = 0,
    saturated: Sequence[str] = (),
    unlit: Sequence[str] = (),
) -> Simulated:
    """Return the spectra that (pair, HbO or HbR or oxCCO, time) gives by the Beer–Lambert law.

    ``saturated`` pairs clip at their brightest pixels, ``unlit`` pairs get no light, and each artifact dims one
    spectrum of every pair.
    """
    pathlength_mm = dpf * relative_pathlength(wavelengths, dpf_nm) * probe.distances[:, None]
    density = pathlength_mm[..., None] * (absorbance(wavelengths, CYTOCHROME) @ micromolar)
    jolts = np.sort(rng.choice(np.arange(2, density.shape[-1] - 2), n_artifacts, replace=False))
    density[..., jolts] += rng.normal(0, 0.02, (len(probe.pairs), 1, n_artifacts))
    gains = rng.uniform(0.7, 1.0, len(probe.pairs))
    gains[np.isin(probe.pairs, saturated)] = 1.03 * FULL_COUNTS / PEAK_COUNTS
    gains[np.isin(probe.pairs, unlit)] = 0.0
    counts = detect(rng, gains[:, None, None] * lamp(wavelengths)[:, None] * 10**-density, snr_db)
    recording = Recording(data=counts, rate_hz=rate_hz, wavelengths=wavelengths, probe=probe, events=events)
    return Simulated(recording, pd.DataFrame({"onset": jolts / rate_hz, "duration": 1 / rate_hz, "kind": "spike"}))


def lamp(wavelengths: FloatArray) -> FloatArray:
    """Return the share of `PEAK_COUNTS` that each pixel reads: a halogen lamp seen through tissue by silicon."""
    return 0.1 + 0.9 * np.exp(-0.5 * ((wavelengths - 800) / 70) ** 2)


def detect(rng: np.random.Generator, light: FloatArray, snr_db: float) -> FloatArray:
    """Return counts for shares of `PEAK_COUNTS`, with read noise and shot noise. A share of 1 has ``snr_db``."""
    spread = 10 ** (-snr_db / 20) * np.sqrt(0.98 * light + 0.02)
    return np.minimum(PEAK_COUNTS * (light + spread * rng.standard_normal(light.shape)), FULL_COUNTS)

"""How clearly each pair shows the heartbeat: pulse SNR (Sherafati 2020) and the signal quality index (Sappia 2020)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from lumiprep.arrays import FloatArray
from lumiprep.nirs.coupling import windows
from lumiprep.nirs.filtering import band_pass

SAPPIA_2020 = (
    "Sappia MS, Hakimi N, Colier WNJM, Horschig JM (2020). Signal quality index: an algorithm for quantitative "
    "assessment of functional near infrared spectroscopy signal quality. Biomedical Optics Express 11, 6732–6754."
)
PEAK_HALF_WIDTH_HZ = 0.1
FLANK_HZ = (0.25, 0.6)
"""The noise is measured this far from the pulse, on both sides."""
# Sappia's constants, which were fitted on windows of 10 s.
SQI_WINDOW_S, SQI_BAND_HZ = 10.0, (0.4, 3.0)
LOWEST_RATIO, CLOSEST_AUTOCORRELATIONS = 1.95, 0.025
SLOPE, INTERCEPT = 1.796, 0.846


@dataclass(frozen=True)
class Pulse:
    frequencies_hz: FloatArray
    power: FloatArray
    """(pair, frequency), in OD² per Hz."""
    rate_hz: float
    """Of the heart."""
    snr_db: FloatArray


def find_pulse(density: FloatArray, rate_hz: float, band_hz: tuple[float, float], window_s: float) -> Pulse:
    """Find the pulse that (pair, time) shares, and each pair's power there over its power on either side.

    Spectra are medians over windows, so a movement does not count as noise.
    """
    length = min(round(max(window_s, 1 / PEAK_HALF_WIDTH_HZ) * rate_hz), density.shape[-1])
    frequencies, power = signal.welch(density, rate_hz, nperseg=length, noverlap=0, average="median")
    power = power.clip(1e-300)
    # Against each pair's own level, so that the noisiest pairs do not choose the peak.
    outside = np.maximum(band_hz[0] - frequencies, frequencies - band_hz[1]).clip(0)
    candidates = np.flatnonzero(outside == outside.min())
    heart_hz = frequencies[candidates[np.log(power[:, candidates]).mean(axis=0).argmax()]]
    away = np.abs(frequencies - heart_hz)
    peak = power[:, away <= 1.05 * PEAK_HALF_WIDTH_HZ].mean(axis=-1)
    flanks = np.median(power[:, (away >= FLANK_HZ[0]) & (away <= FLANK_HZ[1])], axis=-1)
    return Pulse(frequencies, power, float(heart_hz), 10 * np.log10(peak / flanks))


def signal_quality_index(density: FloatArray, coefficients: FloatArray, rate_hz: float) -> FloatArray:
    """Rate each (pair, window) from 1, very low quality, to 5.

    ``density`` is (pair, two wavelengths, time), and ``coefficients`` their extinction by HbO and HbR. The
    paper's check of the absolute light level holds for one maker's devices, and is left out.
    """
    length = round(SQI_WINDOW_S * rate_hz)
    light = windows(band_pass(density, rate_hz, SQI_BAND_HZ), length)
    hbo, hbr = np.einsum("cw,pw...->cp...", np.linalg.pinv(coefficients), light)
    flat = (np.ptp(windows(density, length), axis=-1) == 0).any(axis=1)
    very_low = flat | (np.abs(hbo).sum(axis=-1) < LOWEST_RATIO * np.abs(hbr).sum(axis=-1))
    size = 2 * light.shape[-1] - 1
    autocorrelation = fft.irfft(np.abs(fft.rfft(light, size)) ** 2, size)
    autocorrelation /= autocorrelation[..., :1].clip(1e-300)
    very_high = (autocorrelation[:, 0] - autocorrelation[:, 1]).std(axis=-1) < CLOSEST_AUTOCORRELATIONS
    ratio = hbo.std(axis=-1).clip(1e-100) / hbr.std(axis=-1).clip(1e-100)
    return np.select([very_low, very_high], [1.0, 5.0], np.clip(SLOPE * np.log(ratio) + INTERCEPT, 1, 5))

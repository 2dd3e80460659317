"""How well the optodes touch the scalp, judged by the pulse (Pollonini 2014, 2016)."""

from itertools import combinations

import numpy as np
from mne.filter import filter_data
from scipy import signal

from lumiprep.arrays import FloatArray

POLLONINI_2014 = (
    "Pollonini L, Olds C, Abaya H, Bortfeld H, Beauchamp MS, Oghalai JS (2014). Auditory cortex activation to "
    "natural speech and simulated cochlear implant speech measured with functional near-infrared spectroscopy. "
    "Hearing Research 309, 84–93."
)
TRANSITION_HZ = 0.3


def lowest_rate_hz(band_hz: tuple[float, float]) -> float:
    """Return the sampling rate that resolves the pulse at least up to the middle of its band."""
    return band_hz[0] + band_hz[1]


def cardiac_signal(density: FloatArray, rate_hz: float, band_hz: tuple[float, float]) -> FloatArray:
    """Filter to the cardiac band as MNE does. Where the band reaches the Nyquist frequency, high-pass only."""
    high = band_hz[1] if band_hz[1] + TRANSITION_HZ < rate_hz / 2 else None
    return filter_data(
        np.asarray(density, dtype=float),
        rate_hz,
        band_hz[0],
        high,
        l_trans_bandwidth=min(TRANSITION_HZ, band_hz[0]),
        h_trans_bandwidth=TRANSITION_HZ,
        verbose="error",
    )


def windows(data: FloatArray, n_samples: int) -> FloatArray:
    """Cut the last axis into (window, time), dropping the remainder."""
    n_samples = min(n_samples, data.shape[-1])
    count = data.shape[-1] // n_samples
    return data[..., : count * n_samples].reshape(*data.shape[:-1], count, n_samples)


def scalp_coupling_index(cardiac: FloatArray) -> FloatArray:
    """Return the lowest correlation between any two wavelengths of (pair, wavelength, ..., time)."""
    scaled = _unit_variance(cardiac - cardiac.mean(axis=-1, keepdims=True))
    both = combinations(range(cardiac.shape[1]), 2)
    return np.min([(scaled[:, a] * scaled[:, b]).mean(axis=-1) for a, b in both], axis=0)


def peak_spectral_power(cardiac: FloatArray, rate_hz: float) -> FloatArray:
    """Return the peak of the spectrum of the wavelengths' cross-correlation, for the worst two of them."""
    scaled = _unit_variance(cardiac)
    peaks = []
    for a, b in combinations(range(cardiac.shape[1]), 2):
        correlation = signal.fftconvolve(scaled[:, a], scaled[:, b, ..., ::-1], axes=-1) / cardiac.shape[-1]
        peaks.append(signal.periodogram(correlation, rate_hz, window="hamming")[1].max(axis=-1))
    return np.min(peaks, axis=0)


def _unit_variance(data: FloatArray) -> FloatArray:
    spread = data.std(axis=-1, keepdims=True)
    return np.divide(data, spread, out=np.zeros_like(data), where=spread > 1e-13)

"""The general linear model for filtered voxel series.

The estimates are those of least squares. Their variance depends on the noise at the frequencies of the task, and is
taken from each voxel's own residual spectrum there. An autoregressive model, as in nilearn, cannot follow the edge of
the high-pass filter, which lies just below those frequencies, and so understates the variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.dot.cleaning import filter_like

RIDGWAY_2012 = (
    "Ridgway GR, Litvak V, Flandin G, Friston KJ, Penny WD (2012). The problem of low variance voxels in statistical "
    "parametric mapping; a new hat avoids a 'haircut'. NeuroImage 59, 2131–2141."
)
LONGEST_LAG_S = 60.0
"""Width of the Parzen window on the autocovariance, which smooths the spectrum over about 0.03 Hz."""
CHUNK = 1024


@dataclass(frozen=True)
class Estimates:
    effect: FloatArray
    """(contrast, voxel)."""
    variance: FloatArray
    dof: FloatArray
    """Satterthwaite's, for each contrast."""


def fit_voxels(
    data: FloatArray,
    design: FloatArray,
    contrasts: FloatArray,
    keep: BoolArray,
    rate_hz: float,
    band_hz: tuple[float, float],
) -> Estimates:
    """Fit the kept frames of (voxel, time) to a design of (time, column), for contrasts of (contrast, column).

    Leaving a frame out gives the same estimates as a regressor for it. Data and design were filtered to ``band_hz``.
    """
    masked = design * keep[:, None]
    weights, basis = contrasts @ np.linalg.pinv(masked), np.linalg.qr(masked)[0]
    n_lags = min(round(LONGEST_LAG_S * rate_hz), keep.size - 1)
    size = fft.next_fast_len(keep.size + n_lags, real=True)
    window = signal.windows.parzen(2 * n_lags + 1)
    lagged = np.roll(fft.irfft(_power(weights, size), size), n_lags, axis=1)[:, : window.size] * window
    emphasis = np.abs(fft.rfft(lagged, size))

    # The scale makes the variance exact for white noise that passed the filters, whatever the fit took out of it.
    impulse = filter_like(signal.unit_impulse(size, "mid"), rate_hz, band_hz)
    both_signs = np.where(np.isin(np.arange(size // 2 + 1), [0, size / 2]), 1, 2)
    passed = _power(impulse, size) * both_signs
    left = keep.sum() - _power(basis.T, size).sum(axis=0)
    emphasis *= np.outer((_power(weights, size) @ passed / size) / (emphasis @ (passed * left)), both_signs)

    effect, variance = np.empty((2, len(contrasts), len(data)))
    for start in range(0, len(data), CHUNK):
        series = data[start : start + CHUNK].astype(float) * keep
        effect[:, start : start + CHUNK] = weights @ series.T
        variance[:, start : start + CHUNK] = emphasis @ _power(series - series @ basis @ basis.T, size).T
    return Estimates(effect, variance, np.array([_dof(row, basis, keep) for row in lagged]))


def _power(series: FloatArray, size: int) -> FloatArray:
    spectrum = fft.rfft(series, size)
    return spectrum.real**2 + spectrum.imag**2


def _dof(lagged: FloatArray, basis: FloatArray, keep: BoolArray) -> float:
    """Return tr(RK)² / tr(RKRK), where R makes residuals and K is the Toeplitz matrix of ``lagged``."""
    spread = signal.fftconvolve(basis, lagged[:, None], "same", axes=0) * keep[:, None]
    inner, middle = basis.T @ spread, keep.size - 1
    pairs = signal.correlate(keep.astype(float), keep.astype(float))[middle - lagged.size // 2 :][: lagged.size]
    first = keep.sum() * lagged[lagged.size // 2] - np.trace(inner)
    return float(first**2 / (pairs @ lagged**2 - 2 * (spread**2).sum() + (inner**2).sum()))


def with_floor(variance: FloatArray, share: float) -> FloatArray:
    """Add a share of the map's high variances to all of them (Ridgway 2012).

    At the rim of the field of view, signal and noise shrink together, so a faint copy of a distant response would
    get the same t-value as the response itself. The 99th percentile keeps one noisy optode from setting the floor.
    """
    return variance + share * np.quantile(variance, 0.99) + np.finfo(np.float32).tiny

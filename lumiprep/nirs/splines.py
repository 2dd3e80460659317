"""Motion correction by splines and a Savitzky–Golay filter (Jahani 2018)."""

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import make_smoothing_spline

from lumiprep.arrays import BoolArray, FloatArray, IntArray, stretches
from lumiprep.nirs.filtering import band_pass

JAHANI_2018 = (
    "Jahani S, Setarehdan SK, Boas DA, Yücel MA (2018). Motion artifact detection and correction in functional "
    "near-infrared spectroscopy: a new hybrid method based on spline interpolation method and Savitzky–Golay "
    "filtering. Neurophotonics 5, 015003."
)
DETECTION_BAND_HZ = (0.0, 2.0)
HALF_BEAT_S = 0.5


def spline_sg(data: FloatArray, rate_hz: float, p: float = 0.99, frame_s: float = 10.0) -> FloatArray:
    """Take baseline shifts out with splines, then smooth the spikes away, along the last axis."""
    series = data.reshape(-1, data.shape[-1]).copy()
    for row, smooth in zip(series, band_pass(series, rate_hz, DETECTION_BAND_HZ), strict=True):
        shifts = _baseline_shifts(smooth, rate_hz)
        for start, stop in shifts:
            row[start:stop] -= _spline(row[start:stop], rate_hz, p)
        row[:] = rejoin(row, shifts, rate_hz)
    frame = min(round(frame_s * rate_hz) | 1, (series.shape[-1] - 1) | 1)
    if frame > 3:
        series = signal.savgol_filter(series, frame, 3)
    corrected = series.reshape(data.shape)
    return corrected + (data - corrected).mean(axis=-1, keepdims=True)


def _baseline_shifts(series: FloatArray, rate_hz: float) -> IntArray:
    """Return the stretches of outlying gradient in which the level moves further than the pulse ever moves it."""
    gradient, lag = np.gradient(series), max(1, round(HALF_BEAT_S * rate_hz))
    first, third = np.percentile(gradient, [25, 75])
    moving = widen(np.abs(gradient - (first + third) / 2) > 2 * (third - first), lag)
    change = np.abs(series[lag:] - series[:-lag])
    still = ~moving[lag:] & ~moving[:-lag]
    if not still.any():
        return np.empty((0, 2), dtype=int)
    spans = stretches(moving)
    # A slow spike has moved the level for a while, which the median sees. A fast one is left to the smoothing.
    before, after = series[(spans[:, 0] - 1).clip(0)], series[spans[:, 1].clip(max=series.size - 1)]
    during = np.array([np.median(series[start:stop]) for start, stop in spans])
    return spans[np.maximum(np.abs(after - before), np.abs(during - before)) > change[still].max()]


def _spline(values: FloatArray, rate_hz: float, p: float) -> FloatArray:
    if values.size < 5:
        return values
    seconds = np.arange(values.size) / rate_hz
    return make_smoothing_spline(seconds, values, lam=(1 - p) / p)(seconds)


def widen(mask: BoolArray, n_samples: int) -> BoolArray:
    """Also mark this many samples on either side, along the last axis."""
    return ndimage.maximum_filter1d(mask, 2 * n_samples + 1, axis=-1)


def rejoin(data: FloatArray, spans: IntArray, rate_hz: float) -> FloatArray:
    """Shift each corrected span, and each stretch between them, to the level at which the one before ends.

    Levels are means over about one heartbeat.
    """
    edges = np.unique(np.concatenate([[0], spans.ravel(), [data.shape[-1]]]))
    width, joined = max(1, round(2 * HALF_BEAT_S * rate_hz)), data.copy()
    for previous, start, stop in zip(edges, edges[1:], edges[2:], strict=False):
        level = joined[..., max(previous, start - width) : start].mean(axis=-1, keepdims=True)
        joined[..., start:stop] += level - joined[..., start : min(stop, start + width)].mean(axis=-1, keepdims=True)
    return joined

"""Zero-phase filters."""

import numpy as np
from scipy import signal

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError
from lumiprep.settings.nirs import FilterSettings


def usable_band(band_hz: tuple[float, float] | None, rate_hz: float) -> tuple[float, float]:
    """Return the edges that apply, 0 for an open side. Nothing lies above the Nyquist frequency to remove."""
    low, high = band_hz or (0.0, 0.0)
    if low >= rate_hz / 2:
        raise InputError(
            None, f"a high-pass at {low:g} Hz leaves nothing of a recording at {rate_hz:.3g} Hz", "Lower the band."
        )
    return low, high if high < 0.999 * rate_hz / 2 else 0.0


def band_pass(
    data: FloatArray, rate_hz: float, band_hz: tuple[float, float] | None, settings: FilterSettings | None = None
) -> FloatArray:
    """Low-pass and then high-pass along the last axis, each forward and backward."""
    settings = settings or FilterSettings()
    low, high = usable_band(band_hz, rate_hz)
    for edge, order, kind in ((high, settings.lowpass_order, "lowpass"), (low, settings.highpass_order, "highpass")):
        if edge:
            sections = signal.butter(order, edge, kind, fs=rate_hz, output="sos")
            mirrored = settings.padding == "mirror"
            length = min(int(np.ceil(3 * rate_hz / edge)) if mirrored else 3 * order, data.shape[-1] - 1)
            data = signal.sosfiltfilt(sections, data, padtype="even" if mirrored else "odd", padlen=length)
    return data


def describe_band(band_hz: tuple[float, float] | None, rate_hz: float, settings: FilterSettings) -> str:
    """Return the sentence for the methods text; empty if no filter applies."""
    low, high = usable_band(band_hz, rate_hz)
    parts = [
        f"{kind} at {edge:g} Hz (order {order})"
        for kind, edge, order in (
            ("high-pass", low, settings.highpass_order),
            ("low-pass", high, settings.lowpass_order),
        )
        if edge
    ]
    return f"A Butterworth {' and '.join(parts)} ran forward and backward." if parts else ""

"""The light's level and the pulse in it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.nirs.falloff import Falloff
from lumiprep.nirs.pulse import Pulse
from lumiprep.plots.style import AFTER, CATEGORY_COLOURS, REJECTED, THRESHOLD, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HIGHEST_HZ = 4.0


def plot_light(
    distances_mm: FloatArray, good: BoolArray, falloff: Falloff | None, pulse: Pulse | None, most_mm: float
) -> "Figure":
    """Draw the fall-off, the spectrum and the pulse SNR, as far as they are known."""
    figure, (row,) = new_figure(1, (falloff is not None) + 2 * (pulse is not None), height_in=3.3)
    size = float(np.clip(1500 / len(good), 2, 16))
    if falloff is not None:
        _draw_falloff(row[0], distances_mm, falloff, most_mm, size)
    if pulse is not None:
        shown = (pulse.frequencies_hz > 0) & (pulse.frequencies_hz <= HIGHEST_HZ)
        power_db = 10 * np.log10(np.median(pulse.power[good if good.any() else ~good][:, shown], axis=0))
        row[-2].plot(pulse.frequencies_hz[shown], power_db, color=AFTER, label="Median of the kept pairs")
        row[-2].axvline(pulse.rate_hz, color=THRESHOLD, linestyle="--", label=f"Pulse, {60 * pulse.rate_hz:.0f}/min")
        row[-2].set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 OD²/Hz)")
        for chosen, colour, marker, label in ((good, AFTER, "o", "Kept"), (~good, REJECTED, "x", "Dropped")):
            row[-1].scatter(distances_mm[chosen], pulse.snr_db[chosen], size, colour, marker=marker, label=label)
        row[-1].set(xlabel="Distance (mm)", ylabel="Pulse SNR (dB)")
    for axes in row:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize=8)
    return figure


def _draw_falloff(axes: Any, distances_mm: FloatArray, falloff: Falloff, most_mm: float, size: float) -> None:
    near = distances_mm <= most_mm
    for index, colour in zip(dict.fromkeys([0, len(falloff.wavelengths) - 1]), CATEGORY_COLOURS, strict=False):
        axes.scatter(distances_mm, falloff.level[:, index], size, colour, alpha=0.6, linewidths=0)
        label = (
            f"{falloff.wavelengths[index]:g} nm: {falloff.slope_per_cm[index]:.2f} per cm, R² {falloff.r2[index]:.2f}"
        )
        axes.plot(distances_mm[near], falloff.fitted[near, index], color=colour, label=label)
    axes.set(xlabel="Distance (mm)", ylabel="log10 of the mean intensity")

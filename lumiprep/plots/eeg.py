"""EEG over time and frequency."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lumiprep.arrays import BoolArray, FloatArray, stretches
from lumiprep.eeg.spectra import Band, Spectra
from lumiprep.plots.style import AFTER, BEFORE, CATEGORY_COLOURS, REJECTED, STIMULUS, new_figure, plain_log_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES, MOST_PANELS = len(CATEGORY_COLOURS), 4
DENSITY = "Power density (µV²/Hz)"


def _log_density(axes: Any) -> None:
    axes.set(yscale="log", xlabel="Frequency (Hz)", ylabel=DENSITY)
    plain_log_axis(axes.yaxis)


def plot_cleaning_spectra(before: Spectra, after: Spectra) -> "Figure":
    """Draw every electrode's spectrum, with their median."""
    figure, (row,) = new_figure(1, 2, sharey=True)
    for axes, spectra, title in zip(row, (before, after), ("As recorded", "Cleaned"), strict=True):
        for density in spectra.density.values():
            lines = axes.plot(spectra.frequencies[1:], density[:, 1:].T, color=BEFORE, linewidth=0.4)
            lines[0].set_label("Each electrode")
            axes.plot(spectra.frequencies[1:], np.median(density[:, 1:], axis=0), color=AFTER, label="Median")
            axes.legend()
        _log_density(axes)
        axes.set_title(title)
    density = next(iter(before.density.values()))[:, 1:]
    row[0].set_ylim(max(np.median(density, axis=0).min() / 100, 1e-5), max(3 * density.max(), 1e-3))
    return figure


def plot_traces(before: FloatArray, after: FloatArray, good: BoolArray, rate_hz: float) -> "Figure":
    """Draw the largest amplitude at any electrode in each quarter of a second, and shade the rejected stretches."""
    figure, ((axes,),) = new_figure(height_in=2.6)
    starts = np.arange(0, good.size, max(round(rate_hz / 4), good.size // 2000))
    for data, colour, label in ((before, BEFORE, "As recorded"), (after, AFTER, "Cleaned")):
        peaks = np.maximum.reduceat(np.abs(data).max(axis=0), starts)
        axes.plot(starts / rate_hz, peaks.clip(1), color=colour, linewidth=0.7, label=label)
    spans = [(start / rate_hz, (stop - start) / rate_hz) for start, stop in stretches(~good)]
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=REJECTED, alpha=0.5, label="Rejected")
    axes.set(xlabel="Time (s)", ylabel="Largest amplitude (µV)", yscale="log", xlim=(0, good.size / rate_hz))
    axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    plain_log_axis(axes.yaxis)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def plot_spectra(spectra: Spectra, bands: Mapping[str, Band]) -> "Figure":
    """Draw each condition's mean spectrum over the bands."""
    figure, ((axes,),) = new_figure()
    shown = (spectra.frequencies >= 0.5) & (spectra.frequencies <= max(high for _, high in bands.values()))
    lines = [
        axes.plot(spectra.frequencies[shown], density[:, shown].mean(axis=0), color=colour)[0]
        for density, colour in zip(spectra.density.values(), CATEGORY_COLOURS, strict=False)
    ]
    for index, (name, (low, high)) in enumerate(bands.items()):
        axes.axvspan(low, high, color=STIMULUS, alpha=0.7 * (index % 2), linewidth=0, zorder=0)
        axes.text((low + high) / 2, 1.01, name, transform=axes.get_xaxis_transform(), ha="center")
    _log_density(axes)
    figure.legend(
        lines,
        [f"{name} ({spectra.seconds[name]:.0f} s)" for name in spectra.density][:MOST_CURVES],
        loc="outside right",
    )
    return figure


def plot_courses(table: pd.DataFrame) -> "Figure":
    """Draw each band's change around the onsets, as the mean over electrodes."""
    conditions = table["condition"].unique()[:MOST_PANELS]
    figure, (row,) = new_figure(1, len(conditions), height_in=3, sharey=True)
    for axes, condition in zip(row, conditions, strict=True):
        means = table[table["condition"] == condition].pivot_table("value", "time", "signal", sort=False).sort_index()
        lines = [axes.plot(means[band], color=colour)[0] for band, colour in zip(means, CATEGORY_COLOURS, strict=False)]
        _zero_lines(axes, condition)
    row[0].set_ylabel("Power change (dB)")
    figure.legend(lines, list(means)[:MOST_CURVES], loc="outside right")
    return figure


def plot_evoked(table: pd.DataFrame) -> "Figure":
    """Draw every electrode's response, and name the largest."""
    conditions = table["condition"].unique()[:MOST_PANELS]
    figure, (row,) = new_figure(1, len(conditions), height_in=3, sharey=True)
    for axes, condition in zip(row, conditions, strict=True):
        responses = table[table["condition"] == condition].pivot_table("value", "time", "location")
        largest = responses.abs().max().idxmax()
        lines = [axes.plot(responses, color=BEFORE, linewidth=0.5)[0], *axes.plot(responses[largest], color=AFTER)]
        axes.legend(lines, ["Each electrode", str(largest)])
        _zero_lines(axes, condition)
    row[0].set_ylabel("Response (µV)")
    return figure


def _zero_lines(axes: Any, title: str) -> None:
    axes.axhline(0, color=BEFORE, linewidth=0.6)
    axes.axvline(0, color=BEFORE, linewidth=0.6)
    axes.set(title=title, xlabel="Time from onset (s)")


def plot_correlations(table: pd.DataFrame) -> "Figure":
    """Draw each subject's ISC and ITC, by component and period."""
    figure, ((axes,),) = new_figure(height_in=3)
    components = {name: index for index, name in enumerate(table["location"].unique())}
    groups = list(table.groupby(["task", "condition"], sort=False))[:MOST_CURVES]
    handles = []
    for index, ((_, rows), colour) in enumerate(zip(groups, CATEGORY_COLOURS, strict=False)):
        across = rows["location"].map(components) + 0.7 * ((index + 0.5) / len(groups) - 0.5)
        handles += axes.plot(across, rows["value"], "o", color=colour, markersize=4, alpha=0.7)
    axes.axhline(0, color=BEFORE, linewidth=0.6)
    axes.set(xticks=list(components.values()), xticklabels=list(components), ylabel="Correlation (r)")
    figure.legend(handles, [f"{period} ({task})" for (task, period), _ in groups], loc="outside right")
    return figure

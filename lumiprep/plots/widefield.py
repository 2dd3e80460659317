"""The overview of a camera stack."""

from typing import TYPE_CHECKING

import numpy as np

from lumiprep.broadband.widefield.imaging import NAMES, Imaged
from lumiprep.plots.style import SIGNED, STIMULUS, UNSIGNED, new_figure, signal_colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_REGIONS = 3
TITLES = {"mean": "Mean change", "sd": "Variation over time", "sigma": "Noise σ"}
CAPTION = "Good: changes that follow the tissue or its vessels, are larger than σ, and leave the baseline flat."


def plot_overview(imaged: Imaged, baseline_s: tuple[float, float]) -> "Figure":
    """Draw the maps, and below them the time courses of the first regions."""
    figure, grid = new_figure(len(NAMES) + 1, len(imaged.maps), height_in=8.2)
    for column, (kind, maps) in zip(grid.T, imaged.maps.items(), strict=True):
        for axes, name, image in zip(column, NAMES, maps, strict=False):
            limit = np.percentile(np.append(np.abs(image[np.isfinite(image)]), 1e-9), 99.5)
            colours = {"cmap": SIGNED, "vmin": -limit} if kind == "mean" else {"cmap": UNSIGNED, "vmin": 0}
            figure.colorbar(
                axes.imshow(image.T, vmax=limit, interpolation="nearest", **colours), label="µM", shrink=0.75
            )
            axes.set(title=f"{TITLES[kind]}, {name}", xticks=[], yticks=[])
        column[-1].remove()
    axes = figure.add_subplot(grid[0, 0].get_gridspec()[-1, :])
    axes.axvspan(*baseline_s, color=STIMULUS, label="Baseline")
    regions = list(imaged.courses.groupby("region"))
    for (region, rows), dashes in zip(regions[:MOST_REGIONS], ("-", "--", ":"), strict=False):
        for name in NAMES:
            label = name if len(regions) == 1 else f"{name}, region {region}"
            axes.plot(rows["time"], rows[name], dashes, color=signal_colour(name), label=label)
    axes.set(xlabel="Time (s)", ylabel="Mean change (µM)")
    axes.legend(ncols=2)
    figure.supxlabel(CAPTION, fontsize=9)
    return figure

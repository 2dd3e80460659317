"""Optodes on the head."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from lumiprep.arrays import BoolArray
from lumiprep.light.head import SLAB, Head
from lumiprep.light.registration import LONGEST_USEFUL_MM, Placement
from lumiprep.plots.style import CATEGORY_COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VIEWS = {"Left": (0, -1), "Above": (2, 1), "Right": (0, 1), "Front": (1, 1), "Back": (1, -1)}
"""The axis along which each view looks, and the side that it looks from."""
SHOWN_POSITIONS = ("Nz", "Iz", "LPA", "RPA", "Cz", "C3", "C4", "Fz", "Pz", "Oz")
_LABEL = {"fontsize": 8, "va": "center", "zorder": 5, "bbox": {"color": "white", "alpha": 0.7, "pad": 0}}


def plot_placement(placement: Placement) -> "Figure":
    """Draw the optodes over the brain, from the sides that show most of them."""
    head, probe = placement.head, placement.probe
    normals = np.array(list(placement.normals.values()))
    seen = {name: (normals[:, axis] * side).clip(0).sum() for name, (axis, side) in VIEWS.items()}
    ranked = sorted(seen, key=seen.__getitem__, reverse=True)
    best = ranked[: 1 if head.space == SLAB else 3 + (seen[ranked[3]] > seen[ranked[0]] / 2)]
    views = [name for name in VIEWS if name in best]
    figure, (row,) = new_figure(1, len(views), height_in=4.0)
    sources, detectors = placement.indices(probe)
    is_source = np.array([name in probe.sources for name in probe.optodes])
    marks = {name: head.position(name) for name in SHOWN_POSITIONS if name in head.positions}
    for axes, view in zip(row, views, strict=True):
        axis, side = VIEWS[view]
        _draw_head(axes, head, axis, side)
        visible, points = normals[:, axis] * side > 0.1, np.delete(placement.points, axis, axis=1)
        drawn = visible[sources] & visible[detectors]
        drawn &= probe.distances <= (
            LONGEST_USEFUL_MM if len(sources) < 100 else 1.3 * np.quantile(probe.distances, 0.1)
        )
        lines = np.stack([points[sources], points[detectors], np.nan * points[sources]], axis=1)[drawn]
        axes.plot(*lines.reshape(-1, 2).T, color="black", linewidth=0.4, label="Near pair")
        for chosen, marker, colour, label in ((is_source, "^", 0, "Source"), (~is_source, "s", 1, "Detector")):
            style = {"color": CATEGORY_COLOURS[colour], "edgecolors": "black", "linewidths": 0.4, "zorder": 3}
            axes.scatter(*points[visible & chosen].T, marker=marker, s=22, label=label, **style)
        for name, (point, normal) in marks.items():
            if normal[axis] * side > -0.1:
                axes.plot(*np.delete(point, axis), "k+", zorder=4)
                axes.annotate(name, np.delete(point, axis), (4, 0), textcoords="offset points", **_LABEL)
        across, up = np.delete(["x", "y", "z"], axis)
        axes.set(title=view, xlabel=f"{across} (mm)", ylabel=f"{up} (mm)")
        if view in ("Left", "Front"):
            axes.invert_xaxis()
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_head(axes: Any, head: Head, axis: int, side: int) -> None:
    """Draw the brain within the head's outline."""
    image = np.where((head.labels > 0).any(axis=axis), 0.92, 1.0)
    image = np.where(head.brain.any(axis=axis), _shade(head.brain, axis, side), image)
    low, high = (np.delete(head.grid.centres(corner), axis) for corner in (-0.5, np.array(head.grid.shape) - 0.5))
    extent = (low[0], high[0], low[1], high[1])
    axes.imshow(image.T, cmap="gray", vmin=0, vmax=1, origin="lower", extent=extent, interpolation="bilinear")


def _shade(solid: BoolArray, axis: int, side: int) -> Any:
    density = np.moveaxis(ndimage.gaussian_filter(solid.astype(np.float32), 0.8), axis, 0)[::-side]
    depth = np.cumprod(1 - density.clip(0, 1), axis=0).sum(axis=0)
    return 0.45 + 0.4 / np.sqrt(1 + 2 * sum(slope**2 for slope in np.gradient(depth)))

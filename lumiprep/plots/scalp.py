"""Values drawn on the scalp."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.eeg.montage import head_sphere
from lumiprep.plots.style import AFTER, REJECTED, SIGNED, UNSIGNED, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_FOR_MAP = 8
MOST_ROWS = 6


def flatten(xyz_mm: FloatArray) -> FloatArray:
    """Return the view from above, nose up. The distance from the vertex is the angle, and the head's rim is at 1."""
    offsets = xyz_mm - head_sphere()[0]
    across = np.linalg.norm(offsets[:, :2], axis=1, keepdims=True).clip(1e-9)
    return offsets[:, :2] / across * np.arctan2(across, offsets[:, 2:]) / np.radians(100)


def draw_scalp(
    axes: Any,
    xyz_mm: FloatArray,
    values: FloatArray,
    limits: tuple[float, float],
    colours: str = SIGNED,
    marked: BoolArray | None = None,
) -> Any:
    """Draw a head with a map of the values, or with a dot for each if they are few, and ring the ``marked``.

    Returns the mappable. MNE's topomap refuses electrodes that coincide or have no position.
    """
    known = np.isfinite(xyz_mm).all(axis=1) & np.isfinite(values)
    xy, values = flatten(xyz_mm[known]), values[known]
    style = {"cmap": colours, "vmin": limits[0], "vmax": limits[1]}
    rim = max(1.0, np.linalg.norm(xy, axis=1).max(initial=0)) + 0.05
    if len(xy) >= FEWEST_FOR_MAP:
        grid = np.stack(np.meshgrid(*[np.linspace(-rim, rim, 80)] * 2), axis=-1).reshape(-1, 2)
        image = RBFInterpolator(xy, values, kernel="linear", smoothing=1e-6)(grid)
        image[KDTree(xy).query(grid)[0] > 0.6] = np.nan
        shown = axes.imshow(image.reshape(80, 80), extent=(-rim, rim, -rim, rim), origin="lower", **style)
        from matplotlib.patches import Circle

        shown.set_clip_path(Circle((0, 0), rim, transform=axes.transData))
        axes.plot(*xy.T, ".", color=AFTER, markersize=1.2)
    else:
        shown = axes.scatter(*xy.T, c=values, s=90, edgecolors=AFTER, linewidths=0.5, zorder=3, **style)
    if marked is not None:
        small = {"s": 14, "facecolors": "white", "linewidths": 0.8}
        ring = small if len(xy) >= FEWEST_FOR_MAP else {"s": 90, "facecolors": "none", "linewidths": 1.8}
        axes.scatter(*xy[marked[known]].T, edgecolors=AFTER, zorder=4, **ring)
    turn = np.linspace(0, 2 * np.pi, 60)
    axes.plot([*np.cos(turn), np.nan, -0.15, 0, 0.15], [*np.sin(turn), np.nan, 0.99, 1.16, 0.99], color=AFTER, lw=0.8)
    axes.set(xlim=(-rim - 0.02, rim + 0.02), ylim=(-rim - 0.02, max(rim, 1.2)), aspect="equal")
    axes.set_axis_off()
    return shown


def plot_electrodes(table: pd.DataFrame) -> "Figure":
    """Draw each electrode's amplitude, and cross out the bad ones."""
    figure, ((axes,),) = new_figure(height_in=4.6)
    figure.set_layout_engine("compressed")
    table = table.dropna(subset=["x"])
    xyz, bad = table[["x", "y", "z"]].to_numpy(), (table["status"] == "bad").to_numpy()
    amplitude = table["amplitude"].where(~bad).to_numpy()
    shown = draw_scalp(axes, xyz, amplitude, (0, np.nanmax([*amplitude, 1])), UNSIGNED)
    axes.scatter(*flatten(xyz[bad]).T, marker="X", s=90, color=REJECTED, ec="white", label="Bad electrode", zorder=4)
    box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
    for name, xy in zip(table["name"], flatten(xyz), strict=True) if len(table) <= 70 else ():
        axes.annotate(name, xy, (0, 5), textcoords="offset points", fontsize=6, ha="center", bbox=box)
    figure.colorbar(shown, label="Robust SD before cleaning (µV)", shrink=0.8)
    figure.legend(loc="outside lower center")
    return figure


def plot_patterns(
    xyz_mm: FloatArray, patterns: FloatArray, titles: Sequence[str], marked: Sequence[bool] = ()
) -> "Figure":
    """Draw each column of (electrode, component) on its own scale. The ``marked`` get a coloured title."""
    columns = min(8, max(4, len(titles)))
    rows = -(-len(titles) // columns)
    figure, grid = new_figure(rows, columns, height_in=rows * (9 / columns + 0.45) + 0.1)
    figure.set_layout_engine("compressed", rect=(0, 0, 0.985, 1))  # It would clip the colour bar's label.
    for axes in grid.flat:
        axes.set_axis_off()
    for index, (axes, pattern, title) in enumerate(zip(grid.flat, patterns.T, titles, strict=False)):
        shown = draw_scalp(axes, xyz_mm, pattern / np.abs(pattern).max(), (-1, 1))
        box = {"facecolor": REJECTED, "edgecolor": "none", "pad": 1.5} if len(marked) and marked[index] else None
        axes.set_title(title, fontsize=7.5, bbox=box)
    figure.colorbar(shown, ax=grid, label="Share of the peak", shrink=min(0.9, 1.5 / rows), pad=0.01)
    return figure


def plot_band_maps(table: pd.DataFrame, positions: pd.DataFrame, signed: bool) -> "Figure":
    """Draw one measure for each condition and band. ``positions`` is indexed by electrode."""
    conditions, bands = table["condition"].unique()[:MOST_ROWS], table["signal"].unique()
    size = min(2.0, 9.5 / len(bands))
    figure, grid = new_figure(len(conditions), len(bands), height_in=len(conditions) * size + 1.1)
    figure.set_layout_engine("compressed")
    for column, band in zip(grid.T, bands, strict=True):
        rows = table[(table["signal"] == band) & table["condition"].isin(conditions)]
        top = max((table if signed else rows)["value"].abs().max(), 1e-12)
        for axes, condition in zip(column, conditions, strict=True):
            values = rows[rows["condition"] == condition].set_index("location")["value"].reindex(positions.index)
            style = ((-top, top), SIGNED) if signed else ((0, top), UNSIGNED)
            shown = draw_scalp(axes, positions.to_numpy(), values.to_numpy(), *style)
            axes.set_title(f"{band}, {condition}", fontsize=8)
        bar = figure.colorbar(
            shown, ax=list(column), location="bottom", label=table["unit"].iloc[0], shrink=0.75, aspect=12
        )
        bar.ax.locator_params(nbins=3)
    return figure

"""Steps that correlate a run's images with seeds and with features of the stimulus."""

from collections.abc import Mapping
from itertools import combinations
from typing import Literal

import numpy as np

from interfaces.dot_maps import Findings, Regions, show_correlations
from interfaces.dot_output import write_maps
from interfaces.step import Skip, Step
from lumiprep.arrays import BoolArray
from lumiprep.dot.inverse import SIGNALS, Images
from lumiprep.dot.maps import Map, fisher_z
from lumiprep.dot.regions import USUAL_SEEDS, own_regions, region_means
from lumiprep.errors import listing
from lumiprep.measures import measures_table
from lumiprep.plots.network import plot_connectivity
from lumiprep.settings.dot import Point

LEAST_KEPT_S = 60.0


def _kept_frames(images: Images, what: str) -> BoolArray:
    keep = ~images.censoring.censored
    if keep.sum() < LEAST_KEPT_S * images.rate_hz:
        raise Skip(
            f"There are no {what}: {keep.sum() / images.rate_hz:.0f} s are left after censoring, and a correlation "
            f"needs {LEAST_KEPT_S:g} s. See the censoring in dot.cleaning."
        )
    return keep


def dot_seeds(
    step: Step, images: Images, regions: Regions, seeds: Literal["auto"] | Mapping[str, Point], radius_mm: float
) -> Findings:
    """Write seed maps, the matrix of the seeds, and at rest that of the regions."""
    if not images.is_rest and (isinstance(seeds, str) or not seeds):
        raise Skip
    keep, view = _kept_frames(images, "connectivity results"), images.view
    if isinstance(seeds, str):
        spheres = own_regions(view, USUAL_SEEDS, radius_mm) if view.to_mni is not None else {}
    else:
        spheres = own_regions(view, seeds, radius_mm)
        if absent := [name for name in seeds if name not in spheres]:
            step.warn(f"The seeds {listing(absent)} lie outside the field of view, and were left out.")
    if images.is_rest:
        _write_matrix(step, images, keep, regions, "dotconnectivity", "regions")
    if not spheres:
        return Findings([])
    series = region_means(images.data, spheres)[..., keep]
    z = {signal: fisher_z(series[row], images.signal(signal)[:, keep]) for row, signal in enumerate(SIGNALS)}
    maps = [Map(view, "seed", name, signal, {"z": z[signal][row]}) for row, name in enumerate(spheres) for signal in z]
    places = USUAL_SEEDS if isinstance(seeds, str) else seeds
    coordinates = {name: list(places[name]) for name in spheres}
    write_maps(step, maps, "the correlation with the seed", Frames=int(keep.sum()), SeedCoordinates=coordinates)
    step.methods(f"Seed maps are Fisher-transformed correlations with the mean of a sphere of {radius_mm:g} mm radius.")
    findings = show_correlations(
        step, "Seed maps", "Good: high at the seed and at its mirror image, not all over.", maps
    )
    _write_matrix(step, images, keep, spheres, "dotseeds", "seeds")
    return findings


def _write_matrix(step: Step, images: Images, keep: BoolArray, regions: Regions, analysis: str, what: str) -> None:
    if len(regions) < 2:
        return
    upper = np.triu_indices(len(regions), 1)
    values = np.column_stack([fisher_z(rows, rows)[upper] for rows in region_means(images.data, regions)[..., keep]])
    edges = [f"{first}~{second}" for first, second in combinations(regions, 2)]
    table = measures_table(values, edges, SIGNALS, condition="all", measure="fisher_z", unit="z")
    step.write_measures(analysis, table, f"Correlation between the {what}.", Frames=int(keep.sum()))
    step.methods(f"The {what} were correlated with each other over the uncensored frames (Fisher z).")
    step.figure(
        f"Connectivity of the {what}",
        "Good: mirror-image areas correlate, and the matrix is not red all over.",
        lambda: plot_connectivity(table[table["signal"] != "HbT"]),
    )

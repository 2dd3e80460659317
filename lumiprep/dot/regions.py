"""Regions of a field of view: the atlas's parcels, spheres and masks."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.dot.maps import sample_volume
from lumiprep.dot.view import View
from lumiprep.light.atlas import parcel_names, parcels_at
from lumiprep.settings.dot import Point

SMALLEST_PARCEL_MM3 = 1000.0
"""A parcel with less in view is left out."""
USUAL_SEEDS: dict[str, Point] = {
    "auditory": (-60.0, -20.0, 6.0),
    "visual": (-20.0, -96.0, 6.0),
    "motor": (-48.0, -20.0, 54.0),
    "attention": (-30.0, -60.0, 56.0),
    "frontoparietal": (-46.0, 26.0, 28.0),
}
"""Round coordinates on the left hemisphere's outer cortex, within reach of light."""


def parcel_regions(view: View) -> dict[str, BoolArray]:
    if view.to_mni is None:
        return {}
    parcels = parcels_at(view.points_mm)
    large = np.flatnonzero(np.bincount(parcels) * view.voxel_mm3 >= SMALLEST_PARCEL_MM3)
    return {parcel_names()[index]: parcels == index for index in large if index}


def own_regions(view: View, places: Mapping[str, Point | Path], radius_mm: float) -> dict[str, BoolArray]:
    """Return the spheres and masks that have any voxel in view."""
    points, regions = view.points_mm, {}
    for name, place in places.items():
        if isinstance(place, Path):
            regions[name] = sample_volume(place, view, order=0) > 0
        else:
            regions[name] = np.linalg.norm(points - place, axis=1) <= radius_mm
    return {name: voxels for name, voxels in regions.items() if voxels.any()}


def region_means(data: FloatArray, regions: Mapping[str, BoolArray]) -> FloatArray:
    """Return (HbO, HbR or HbT, region, time) from (HbO or HbR, voxel, time)."""
    weights = np.array([voxels / voxels.sum() for voxels in regions.values()], dtype=np.float32)
    means = (weights.reshape(len(regions), data.shape[1]) @ data).astype(float)
    return np.concatenate([means, means.sum(axis=0, keepdims=True)])

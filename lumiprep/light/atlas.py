"""The Desikan–Killiany parcellation, in MNI152 space and on fsaverage5. See ``data/atlas/README.md``."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.light.head import Head, transform
from lumiprep.light.template import MNI305_TO_MNI152, nilearn_file

DESIKAN_2006 = (
    "Desikan RS, Ségonne F, Fischl B, et al. (2006). An automated labeling system for subdividing the human cerebral "
    "cortex on MRI scans into gyral based regions of interest. NeuroImage 31, 968–980."
)
FILE = Path(__file__).parents[1] / "data" / "atlas" / "desikan_killiany.npz"
HEMISPHERES = {"L": "left", "R": "right"}
REACH_MM = 5.0
"""A voxel farther than this from any parcel, as in the cerebellum or deep white matter, has none."""


@dataclass(frozen=True, eq=False)
class Cortex:
    """One hemisphere of fsaverage5. ``pial`` and ``white`` are in MNI152 millimetres."""

    pial: FloatArray
    white: FloatArray
    inflated: FloatArray
    triangles: IntArray
    sulcal_depth: FloatArray
    parcels: IntArray
    """Each vertex's index into `parcel_names`."""


@cache
def parcel_names() -> tuple[str, ...]:
    """Return names such as ``L_precentral``. Index 0, ``n/a``, is no parcel."""
    with np.load(FILE) as atlas:
        return tuple(atlas["names"].tolist())


@cache
def _parcel_voxels() -> tuple[KDTree, IntArray]:
    with np.load(FILE) as atlas:
        volume, affine = atlas["volume"], atlas["affine"]
    return KDTree(transform(affine, np.argwhere(volume)), balanced_tree=False), volume[volume > 0]


def parcels_at(points_mni: FloatArray, reach_mm: float = REACH_MM) -> IntArray:
    """Return the index of the nearest parcel for each of (point, xyz), or 0 if there is none within reach."""
    tree, parcels = _parcel_voxels()
    return np.append(parcels, 0)[tree.query(points_mni, distance_upper_bound=reach_mm)[1]]


def nearest_cortex(points_mni: FloatArray) -> tuple[FloatArray, list[str]]:
    """Return the nearest point of the cortex to each of (point, xyz), and the name of its parcel."""
    tree, parcels = _parcel_voxels()
    nearest = tree.query(points_mni)[1]
    return tree.data[nearest], [parcel_names()[index] for index in parcels[nearest]]


def parcel_volume(head: Head) -> IntArray:
    """Return each brain voxel's index into `parcel_names`, on the head's grid. A slab has no parcels."""
    volume = np.zeros(head.grid.shape, dtype=np.uint8)
    if head.to_mni is not None:
        volume[head.brain] = parcels_at(transform(head.to_mni, head.grid.centres(np.argwhere(head.brain))))
    return volume


@cache
def cortex(hemisphere: str) -> Cortex:
    """Return the ``L`` or ``R`` hemisphere."""
    import nibabel

    names = [f"{kind}_{HEMISPHERES[hemisphere]}" for kind in ("pial", "white", "infl", "sulc")]
    paths = {name: nilearn_file(f"fsaverage5/{name}.gii.gz") for name in names}
    if not all(path.exists() for path in paths.values()):
        from nilearn.datasets import fetch_surf_fsaverage

        paths = fetch_surf_fsaverage("fsaverage5")  # This size is inside nilearn: nothing is fetched.
    pial, white, inflated, depth = (nibabel.load(paths[name]).agg_data() for name in names)
    with np.load(FILE) as atlas:
        parcels = atlas[hemisphere]
    outer, inner = (transform(MNI305_TO_MNI152, surface[0]) for surface in (pial, white))
    return Cortex(outer, inner, inflated[0], pial[1], depth, parcels)

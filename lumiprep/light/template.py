"""The template head, built from what MNE and nilearn ship.

Scalp, inner skull and 10-05 positions are fsaverage's; grey and white matter are ICBM152's. Neither has an outer
skull, so that is synthesised, and the model is approximate.
"""

from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from lumiprep.arrays import BoolArray, FloatArray, IntArray
from lumiprep.light.head import CSF, GREY, MNI, SCALP, SKULL, WHITE, Grid, Head, transform

FONOV_2011 = (
    "Fonov V, Evans AC, Botteron K, Almli CR, McKinstry RC, Collins DL (2011). Unbiased average age-appropriate "
    "atlases for pediatric studies. NeuroImage 54, 313–327."
)
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
"""FreeSurfer's affine from the space of fsaverage."""
BOX_MM = ((-88.0, -126.0, -100.0), (90.0, 102.0, 104.0))
THICKEST_SKULL_MM = 7.0
SKULL_SHARE = 0.6
"""Where skull and scalp together are thin, the skull takes this share."""


@lru_cache(maxsize=2)
def template_head(voxel_mm: float = 2.0, memory_gb: float = np.inf) -> Head:
    """Return the five-tissue head in MNI152 space. It is shared, so its labels are read-only."""
    grid = Grid.covering(*BOX_MM, voxel_mm)
    grid.check_fits(memory_gb)
    scalp, inner_skull = _surface("head"), _surface("inner_skull-bem")
    in_head, in_skull = _inside(*scalp, grid), _inside(*inner_skull, grid)
    labels = np.where(in_skull, CSF, SCALP * in_head).astype(np.uint8)

    between = np.argwhere(in_head & ~in_skull)
    to_inner = KDTree(inner_skull[0]).query(grid.centres(between), distance_upper_bound=THICKEST_SKULL_MM)[0]
    between, to_inner = between[np.isfinite(to_inner)], to_inner[np.isfinite(to_inner)]
    to_outer = KDTree(_spread_over(*scalp)).query(grid.centres(between))[0]
    labels[tuple(between[to_inner < SKULL_SHARE * (to_inner + to_outer)].T)] = SKULL

    grey, white = _brain_fraction("gm", grid), _brain_fraction("wm", grid)
    brain = in_skull & (grey + white > 0.5)
    labels[brain] = np.where(white > grey, WHITE, GREY)[brain]
    labels[in_head & ndimage.binary_dilation(~in_head)] = SCALP
    labels.flags.writeable = False

    head, positions = Head(labels, grid, MNI, np.eye(4)), _positions()
    points = head.on_scalp(np.array(list(positions.values())))[0]
    return replace(head, positions=dict(zip(positions, points, strict=True)))


def _surface(name: str) -> tuple[FloatArray, IntArray]:
    import mne

    path = files("mne") / "data" / "fsaverage" / f"fsaverage-{name}.fif"
    surface = mne.read_bem_surfaces(str(path), verbose="error")[0]
    return transform(MNI305_TO_MNI152, 1000 * surface["rr"]), surface["tris"]


def _positions() -> dict[str, FloatArray]:
    import mne

    montage = mne.channels.make_standard_montage("fsaverage_1005", head_size=None).get_positions()
    metres = {"Nz": montage["nasion"], "LPA": montage["lpa"], "RPA": montage["rpa"]} | montage["ch_pos"]
    return {name: transform(MNI305_TO_MNI152, 1000 * point) for name, point in metres.items()}


def nilearn_file(name: str) -> Path:
    """Return where nilearn keeps a data file. Importing nilearn to ask would take longer than building the head."""
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "datasets" / "data" / name


def _brain_fraction(matter: str, grid: Grid) -> FloatArray:
    import nibabel

    if (path := nilearn_file(f"mni_icbm152_{matter}_tal_nlin_sym_09a_converted.nii.gz")).exists():
        image = nibabel.load(path)
    else:
        image = getattr(import_module("nilearn.datasets"), f"load_mni152_{matter}_template")(resolution=1)
    values = np.asarray(image.dataobj, dtype=np.float32)
    to_image = np.linalg.inv(image.affine) @ grid.affine
    return ndimage.affine_transform(values, to_image, output_shape=grid.shape, order=1) / values.max()


def _spread_over(vertices: FloatArray, triangles: IntArray, steps: int = 4) -> FloatArray:
    """Return points that cover a coarse mesh evenly."""
    weights = [(a, b, steps - a - b) for a in range(steps + 1) for b in range(steps + 1 - a)]
    return (np.array(weights) / steps @ vertices[triangles]).reshape(-1, 3)


def _inside(vertices: FloatArray, triangles: IntArray, grid: Grid) -> BoolArray:
    """Return the voxels within a closed mesh: those with an odd number of its triangles below them."""
    corners = grid.indices(vertices)[triangles]
    first = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    extent = np.floor(corners[..., :2].max(axis=1)).astype(int) - first + 1
    to_weights = np.linalg.inv((corners[:, 1:, :2] - corners[:, :1, :2]).transpose(0, 2, 1))
    crossings = np.zeros((*grid.shape[:2], grid.shape[2] + 1), dtype=np.uint8)
    for offset in np.ndindex(*extent.max(axis=0)):
        near = np.flatnonzero((extent > offset).all(axis=1))
        columns = first[near] + offset
        weights = np.einsum("tij,tj->ti", to_weights[near], columns - corners[near, 0, :2])
        weights = np.column_stack([1 - weights.sum(axis=1), weights])
        hit = (weights >= 0).all(axis=1)
        heights = np.ceil((weights * corners[near, :, 2]).sum(axis=1)).clip(0, grid.shape[2]).astype(int)
        np.add.at(crossings, (*columns[hit].T, heights[hit]), 1)
    return crossings.cumsum(axis=2, dtype=np.uint8)[..., :-1] % 2 == 1

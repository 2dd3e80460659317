"""The template head as a conductor: three layers of boundary elements, from the surfaces that MNE ships.

Positions of sources are in fsaverage's own frame (MNI305), in mm.
"""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull, KDTree

from lumiprep.arrays import FloatArray
from lumiprep.eeg.montage import FSAVERAGE, make_info

CENTRE_MM = np.array([0.0, -20.0, 10.0])
"""Every point of the scalp and the inner skull can be seen from here."""
LAYERS = {
    FIFF.FIFFV_BEM_SURF_ID_HEAD: 0.3,
    FIFF.FIFFV_BEM_SURF_ID_SKULL: 0.006,
    FIFF.FIFFV_BEM_SURF_ID_BRAIN: 0.3,
}
"""MNE's conductivities, in S/m."""
THICKEST_SKULL_MM, SKULL_SHARE = 7.0, 0.6
"""No outer skull is shipped. It is put this far out, or at this share of the way to the scalp if that is less."""
VERTICES = 640


def spread_directions(count: int) -> FloatArray:
    """Return unit vectors that cover the sphere evenly: a Fibonacci lattice."""
    height, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])


def reach_mm(surface: str, directions: FloatArray) -> FloatArray:
    """Return how far the ``head`` or the ``inner_skull-bem`` lies from the centre, along each unit vector."""
    corners, tree = _triangles(surface)
    nearby = corners[tree.query(directions, 12)[1]]
    weights = np.linalg.solve(nearby.transpose(0, 1, 3, 2), directions[:, None, :, None])[..., 0]
    # The ray passes through the triangle in which no corner has a negative weight.
    hit = (weights / np.abs(weights).sum(axis=-1, keepdims=True)).min(axis=-1).argmax(axis=1)
    return 1 / weights[np.arange(len(directions)), hit].sum(axis=-1)


@cache
def _triangles(name: str) -> tuple[FloatArray, KDTree]:
    surface = mne.read_bem_surfaces(FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")[0]
    corners = (1000 * surface["rr"] - CENTRE_MM)[surface["tris"]]
    middles = corners.mean(axis=1)
    return corners, KDTree(middles / np.linalg.norm(middles, axis=1, keepdims=True))


def depth_mm(points_mm: FloatArray) -> FloatArray:
    """Return how far each point lies under the inner skull, on its way out from the centre."""
    offsets = points_mm - CENTRE_MM + 1e-6
    radii = np.linalg.norm(offsets, axis=1)
    return reach_mm("inner_skull-bem", offsets / radii[:, None]) - radii


def solve_bem(vertices: int = VERTICES) -> mne.bem.ConductorModel:
    """Return the solved model, with this many vertices in each layer."""
    directions = spread_directions(vertices)
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    scalp, brain = reach_mm("head", directions), reach_mm("inner_skull-bem", directions)
    skull = brain + np.minimum(THICKEST_SKULL_MM, SKULL_SHARE * (scalp - brain))
    surfaces = [
        {
            "id": layer,
            "sigma": conductivity,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": (CENTRE_MM + directions * radii[:, None]) / 1000,
            "tris": triangles.copy(),
            "np": vertices,
            "ntri": len(triangles),
        }
        for (layer, conductivity), radii in zip(LAYERS.items(), (scalp, skull, brain), strict=True)
    ]
    surfaces = [mne.surface.complete_surface_info(surface, verbose="error") for surface in surfaces]
    return mne.make_bem_solution(surfaces, verbose="error")


def forward_model(bem: mne.bem.ConductorModel, electrodes_mm: FloatArray, sources_mm: FloatArray) -> mne.Forward:
    """Return the potentials of three dipoles at each source, along the axes of the head frame."""
    info = make_info([str(index) for index in range(len(electrodes_mm))], 100.0, electrodes_mm)
    points = {"rr": sources_mm / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(sources_mm), 1))}
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    forward = mne.make_forward_solution(info, "fsaverage", space, bem, meg=False, verbose="error")
    if forward["nsource"] != len(sources_mm):
        raise ValueError("a source lies outside the skull")
    return forward

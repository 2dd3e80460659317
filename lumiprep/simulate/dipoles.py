"""Scalp potentials of dipoles, from three concentric spheres that stand in for the template head.

This is quick, and is not the boundary-element model that sources are located with, so one can check the other.
"""

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.eeg import conductor
from lumiprep.eeg.montage import head_sphere, head_to_mri, standard_positions, transformed

BRAIN, SKULL = 0.86, 0.93
"""Outer radii, as shares of the scalp's."""
SKULL_CONDUCTIVITY = 0.02
"""As a share of that of brain and scalp."""
TERMS = 50


def sphere_potentials(electrodes: FloatArray, sources: FloatArray) -> FloatArray:
    """Return (electrode, source, axis) for points on and in the unit sphere (Ary et al. 1981), times 4πσ."""
    depth = np.linalg.norm(sources, axis=1)
    outward = sources / depth[:, None]
    cosine = electrodes @ outward.T
    before, legendre, slope = np.ones_like(cosine), cosine, np.ones_like(cosine)
    radial, tangential, ratio = np.zeros_like(cosine), np.zeros_like(cosine), SKULL_CONDUCTIVITY
    for n in range(1, TERMS + 1):
        odd, mixed = 2 * n + 1, (n + 1) * ratio + n
        shells = mixed * (n * ratio / (n + 1) + 1 + (1 - ratio) * (BRAIN**odd - SKULL**odd))
        shells -= n * (1 - ratio) ** 2 * (BRAIN / SKULL) ** odd
        weight = ratio * odd**3 / (shells * n * (n + 1)) * depth ** (n - 1)
        radial += weight * n * legendre
        tangential += weight * slope
        slope = (n + 1) * legendre + cosine * slope
        before, legendre = legendre, (odd * cosine * legendre - n * before) / (n + 1)
    return (radial - tangential * cosine)[..., None] * outward + tangential[..., None] * electrodes[:, None]


def sphere_centre_mni() -> FloatArray:
    return transformed(head_to_mri(), head_sphere()[0])


def lead_field(points_mni: FloatArray) -> FloatArray:
    """Return (electrode of the 10-05 system, source, axis of MNI space), in arbitrary units.

    A source keeps its direction from the centre, and its share of the way to the skull. The 2 mm between MNI152
    and fsaverage are ignored.
    """
    depths = conductor.depth_mm(points_mni)
    if (depths <= 0).any():
        raise ValueError(f"{points_mni[depths <= 0][0]} is outside the skull")
    offsets = points_mni - sphere_centre_mni()
    sources = BRAIN * offsets / (np.linalg.norm(offsets, axis=1) + depths)[:, None]
    electrodes = transformed(head_to_mri(), np.array(list(standard_positions().values()))) - sphere_centre_mni()
    return sphere_potentials(electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True), sources)

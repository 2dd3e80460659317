"""Light on a head: the medium, the beams, and the photons that stand for a source–detector pair."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.errors import InputError
from lumiprep.light.head import Head
from lumiprep.light.montecarlo.estimates import Detection, Estimate
from lumiprep.light.montecarlo.scene import Beam, Detector, Medium
from lumiprep.light.optics import Optics

WIDEST_PATCH_MM, PATCH_SHARE, BAND_SHARE = 10.0, 1 / 3, 0.1
"""A pair takes the photons within a third of its distance of the detector, that left within 10% of that distance."""
FEWEST_PHOTONS = 30
"""The effective count below which neither a mean nor its standard error can be trusted."""


def head_medium(head: Head, optics: Optics, *, isotropic: bool = False) -> Medium:
    """Return the head as a medium. ``isotropic`` scatters with g = 0 at the same µs′, which is faster."""
    mus, g = (optics.musp, np.zeros_like(optics.g)) if isotropic else (optics.mus, optics.g)
    grid = head.grid
    return Medium(head.labels, grid.voxel_mm, optics.mua[1:], mus[1:], g[1:], optics.n[1:], optics.n[0], grid.origin_mm)


def scalp_beam(point_mm: FloatArray, normal: FloatArray, voxel_mm: float, radius_mm: float = 0.0) -> Beam:
    """Return a beam against the outward normal. It starts in the air, as the point may be just inside the voxels."""
    return Beam(point_mm + normal * (2 * voxel_mm + radius_mm), -normal, radius_mm)


def patch(source_mm: FloatArray, detector_mm: FloatArray, voxel_mm: float) -> Detector:
    """Return the detector for `at_distance`. One of a real detector's size would take too few photons."""
    distance_mm = float(np.linalg.norm(detector_mm - source_mm))
    return Detector(detector_mm, max(min(PATCH_SHARE * distance_mm, WIDEST_PATCH_MM), voxel_mm))


def ring(source_mm: FloatArray, distance_mm: float) -> Detector:
    """Return the detector for `at_distance` on a slab, where every direction is alike."""
    return Detector(source_mm, (1 + BAND_SHARE) * distance_mm, (1 - BAND_SHARE) * distance_mm)


def at_distance(detection: Detection, source_mm: FloatArray, distance_mm: float) -> tuple[Detection, FloatArray]:
    """Return the photons that left at about a distance from the source, and each one's own distance over that.

    The near edge of the band is the brighter one, and its photons reach less deep. So the weights are tilted until
    their mean distance is the pair's.
    """
    offsets = np.linalg.norm(detection.positions_mm - source_mm, axis=1) / distance_mm - 1
    within = np.abs(offsets) <= BAND_SHARE
    band, offsets = detection.select(within), offsets[within]
    weights = band.weights()
    if len(band) > 1 and weights.any():
        mean = np.average(offsets, weights=weights)
        variance = np.average((offsets - mean) ** 2, weights=weights)
        slope = np.clip(-mean / max(variance, 1e-12), -2 / BAND_SHARE, 2 / BAND_SHARE)
        band = replace(band, boosts=band.boosts * np.exp(slope * offsets))
    return band, 1 + offsets


def from_nearest(estimate: Estimate, known: BoolArray, distances_mm: ArrayLike, count: int = 5) -> Estimate:
    """Give each pair that is not ``known`` the median of the known ones nearest in distance, and no error."""
    value, se, distances = estimate.value.copy(), estimate.se.copy(), np.asarray(distances_mm)
    donors = np.flatnonzero(known)
    if not len(donors):
        raise InputError(
            None,
            f"no pair detected {FEWEST_PHOTONS} simulated photons; the nearest spans {distances.min():.0f} mm",
            "Check the unit of the optode positions, or raise montecarlo.photons.",
        )
    for pair in np.flatnonzero(~known):
        nearest = donors[np.argsort(np.abs(distances[donors] - distances[pair]), kind="stable")[:count]]
        value[pair], se[pair] = np.median(estimate.value[nearest], axis=0), np.nan
    return Estimate(value, se)

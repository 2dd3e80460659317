"""What is simulated: a medium, a beam and detectors. Positions are in millimetres, along the axes of the grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lumiprep.arrays import BoolArray, FloatArray, IntArray
from lumiprep.errors import InputError, listing

MOST_TISSUES = 255


@dataclass(frozen=True, eq=False)
class Medium:
    """Cubic voxels of tissues. Label 0 is air, and label ``k`` has element ``k - 1`` of each property.

    A single number serves for every tissue.
    """

    labels: IntArray
    voxel_mm: float
    mua: ArrayLike
    """Absorption, per mm."""
    mus: ArrayLike
    """Scattering, per mm: µs′ / (1 − g)."""
    g: ArrayLike = 0.9
    """The mean cosine of the scattering angle."""
    n: ArrayLike = 1.4
    """The refractive index."""
    n_outside: float = 1.0
    """Equal to ``n``, it switches reflection at the surface off."""
    origin_mm: ArrayLike = (0.0, 0.0, 0.0)
    """The centre of voxel (0, 0, 0)."""

    def __post_init__(self) -> None:
        mua, mus, g, n = properties = self.properties
        if self.labels.ndim != 3 or self.labels.dtype.kind not in "iub" or not self.labels.any():
            raise InputError(None, "the medium is no volume of tissue labels", "Give whole numbers in 3D, 0 for air.")
        if self.labels.min() < 0 or self.labels.max() > min(len(mua), MOST_TISSUES):
            unknown = np.setdiff1d(self.labels, np.arange(min(len(mua), MOST_TISSUES) + 1))
            raise InputError(
                None,
                f"tissue label {listing(unknown)} has no optical properties",
                f"Give each property for every label from 1 up, for at most {MOST_TISSUES} tissues.",
            )
        possible = np.isfinite(properties).all(axis=0) & (mua >= 0) & (mus >= 0) & (np.abs(g) < 0.9999) & (n >= 1)
        if not (possible.all() and 0 < self.voxel_mm < np.inf and 1 <= self.n_outside < np.inf):
            raise InputError(
                None,
                "the medium has impossible optical properties",
                "µa and µs must be 0 or more, g between −1 and 1, each n at least 1, and the voxel size positive.",
            )

    @property
    def properties(self) -> FloatArray:
        """µa, µs, g and n as (property, tissue)."""
        given = [np.asarray(each, dtype=float) for each in (self.mua, self.mus, self.g, self.n)]
        if not any(each.ndim for each in given):
            given[0] = np.full(max(int(self.labels.max()), 1), given[0])
        return np.array(np.broadcast_arrays(*given))

    def to_voxels(self, position_mm: ArrayLike) -> FloatArray:
        return (np.asarray(position_mm, dtype=float) - np.asarray(self.origin_mm)) / self.voxel_mm


def slab(
    thickness_mm: ArrayLike,
    mua: ArrayLike,
    mus: ArrayLike,
    g: ArrayLike = 0.9,
    n: ArrayLike = 1.4,
    *,
    width_mm: float,
    voxel_mm: float = 1.0,
    n_outside: float = 1.0,
) -> Medium:
    """Return square layers, with the middle of the surface at (0, 0, 0) and depth along +z.

    Boundaries between layers go to the nearest wall of a voxel.
    """
    bottoms = np.rint(np.cumsum(thickness_mm) / voxel_mm).astype(int)
    counts = np.diff(bottoms, prepend=0)
    if counts.min() < 1:
        raise InputError(None, f"a layer is thinner than the voxels of {voxel_mm:g} mm", "Use smaller voxels.")
    column = np.repeat(np.arange(1, len(counts) + 1, dtype=np.uint8), counts)
    side = max(round(width_mm / voxel_mm), 1)
    corner_mm = -(side - 1) / 2 * voxel_mm
    labels = np.broadcast_to(column, (side, side, len(column)))
    return Medium(labels, voxel_mm, mua, mus, g, n, n_outside, (corner_mm, corner_mm, voxel_mm / 2))


@dataclass(frozen=True, eq=False)
class Beam:
    """Collimated light: a pencil, a uniform disc, or a uniform rectangle for wide-field illumination.

    Photons start in the plane through ``position_mm``; those that start in air go straight on to the first tissue.
    They enter it unbent and whole, so results are per unit of energy that is left after the specular reflection.
    """

    position_mm: ArrayLike = (0.0, 0.0, 0.0)
    direction: ArrayLike = (0.0, 0.0, 1.0)
    radius_mm: float = 0.0
    """Of a disc."""
    size_mm: tuple[float, float] | None = None
    """Of a rectangle. For a beam along z, its sides lie along x and y."""

    def __post_init__(self) -> None:
        vectors = np.array([self.position_mm, self.direction], dtype=float)
        sizes = np.array([self.radius_mm, *(self.size_mm or ())])
        usable = vectors.shape == (2, 3) and np.isfinite([*vectors.ravel(), *sizes]).all() and sizes.min() >= 0
        if not usable or not vectors[1].any() or (self.radius_mm and self.size_mm):
            raise InputError(
                None,
                "the beam is impossible",
                "Give a finite position, a direction, and at most one of radius and size.",
            )

    @property
    def unit_direction(self) -> FloatArray:
        direction = np.asarray(self.direction, dtype=float)
        return direction / np.linalg.norm(direction)

    @property
    def half_axes_mm(self) -> FloatArray:
        """Two vectors across the beam, from its centre to its edge."""
        direction = self.unit_direction
        first = np.eye(3)[np.abs(direction).argmin()]
        first = first - direction * (first @ direction)
        first /= np.linalg.norm(first)
        halves = np.divide(self.size_mm, 2) if self.size_mm else np.full(2, self.radius_mm)
        return np.array([first, np.cross(direction, first)]) * halves[:, None]


@dataclass(frozen=True, eq=False)
class Detector:
    """Takes the photons that leave the tissue within ``radius_mm`` of a point, at any angle.

    With ``inner_mm`` it is a ring. Around a source on a slab, a ring stands for a small detector at that distance
    and takes far more photons. Detectors may overlap, and do not shade the surface.
    """

    position_mm: ArrayLike
    radius_mm: float
    inner_mm: float = 0.0

    def __post_init__(self) -> None:
        position = np.asarray(self.position_mm, dtype=float)
        if position.shape != (3,) or not np.isfinite(position).all() or not 0 <= self.inner_mm < self.radius_mm:
            raise InputError(
                None, "a detector is impossible", "Give a finite position, and a radius above the inner one."
            )

    def covers(self, positions_mm: FloatArray) -> BoolArray:
        distances = np.linalg.norm(positions_mm - np.asarray(self.position_mm), axis=-1)
        return (self.inner_mm <= distances) & (distances <= self.radius_mm)

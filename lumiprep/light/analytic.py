"""The exact solution of the diffusion equation in a half-space, to check the numerical models against."""

import numpy as np

from lumiprep.arrays import FloatArray


def semi_infinite_fluence(
    distances_mm: FloatArray, mua: float, musp: float, boundary_factor: float, depth_mm: float | None = None
) -> FloatArray:
    """Return the fluence in 1/mm² of a unit source one transport length deep, at that depth or at ``depth_mm``.

    The Robin condition is met exactly, by an image and a line of sinks beyond it (Haskell et al. 1994).
    """
    diffusivity, source_mm = 1 / (3 * (mua + musp)), 1 / musp
    depth_mm = source_mm if depth_mm is None else depth_mm

    def point(height_mm: FloatArray | float) -> FloatArray:
        radius = np.hypot(np.asarray(distances_mm)[..., None], height_mm)
        return np.exp(-np.sqrt(mua / diffusivity) * radius) / (4 * np.pi * diffusivity * radius)

    nodes, weights = np.polynomial.laguerre.laggauss(60)
    line = point(depth_mm + source_mm + 2 * boundary_factor * diffusivity * nodes) @ weights
    return (point(depth_mm - source_mm) + point(depth_mm + source_mm))[..., 0] - 2 * line

"""Each pair's differential pathlength factor, and how much of its path lies in the brain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray, IntArray
from lumiprep.light.head import GREY, SLAB, Head
from lumiprep.light.montecarlo.estimates import Detection, Estimate
from lumiprep.light.montecarlo.scalp import (
    FEWEST_PHOTONS,
    at_distance,
    from_nearest,
    head_medium,
    patch,
    ring,
    scalp_beam,
)
from lumiprep.light.montecarlo.scene import Medium
from lumiprep.light.montecarlo.simulation import simulate
from lumiprep.light.optics import Optics
from lumiprep.settings.montecarlo import MonteCarloSettings

MOST_SIMULATED_WAVELENGTHS, WIDEST_GAP_NM = 4, 120.0
SLAB_MARGIN_MM, FARTHEST_MM = 40.0, 100.0


@dataclass(frozen=True, eq=False)
class PairPaths:
    """As (pair, wavelength)."""

    dpf: Estimate
    brain_mm: Estimate
    """The partial pathlength in grey and white matter."""
    brain_share: Estimate
    """That over the whole path: the share of the pair's sensitivity that lies in the brain."""
    effective_photons: FloatArray
    measured: BoolArray
    """By pair. The others got too few photons: they have the DPF of pairs of like distance, and NaN for the rest."""

    def select(self, pairs: IntArray) -> "PairPaths":
        return PairPaths(*(getattr(self, field.name)[pairs] for field in fields(self)))


def simulated_wavelengths(wavelengths_nm: FloatArray) -> FloatArray:
    """Return the wavelengths whose scattering is simulated: all of a few, and of a spectrum an even selection."""
    if len(wavelengths_nm) <= MOST_SIMULATED_WAVELENGTHS:
        return wavelengths_nm
    gaps = int(np.ceil(np.ptp(wavelengths_nm) / WIDEST_GAP_NM))
    return np.linspace(wavelengths_nm[0], wavelengths_nm[-1], gaps + 1)


def pair_paths(
    head: Head,
    ends_mm: FloatArray,
    wavelengths_nm: FloatArray,
    optics_at: Callable[[float], Optics],
    settings: MonteCarloSettings,
    seed: int = 0,
    threads: int = 1,
) -> PairPaths:
    """Simulate pairs on a head's scalp, given as (pair, source or detector, xyz), at ascending wavelengths.

    Every wavelength has its own absorption, by reweighting. Scattering changes slowly, so within a spectrum the
    results are interpolated between those of the `simulated_wavelengths`.
    """
    distances = np.linalg.norm(ends_mm[:, 0] - ends_mm[:, 1], axis=1)
    absorption = np.array([optics_at(wavelength).mua[1:] for wavelength in wavelengths_nm])
    simulated = simulated_wavelengths(wavelengths_nm)
    values, variances = np.zeros((2, 3, len(distances), len(wavelengths_nm)))
    inverse_count = np.zeros(values.shape[1:])
    for index, wavelength in enumerate(simulated):
        shares = np.interp(wavelengths_nm, simulated, np.arange(len(simulated)) == index)
        served = shares > 0
        share, mua = shares[served], absorption[served]
        medium = replace(head_medium(head, optics_at(wavelength), isotropic=settings.isotropic), mua=mua.min(axis=0))
        for pair, source_mm, detection in _detect(head, medium, ends_mm, settings, (seed, index), threads):
            band, relative = at_distance(detection, source_mm, distances[pair])
            total, brain = band.paths_mm.sum(axis=1), band.paths_mm[:, GREY - 1 :].sum(axis=1)
            paths = band.mean(np.column_stack([total / distances[pair], brain]), mua, per=relative)
            for row, each in enumerate([paths[:, 0], paths[:, 1], band.mean(brain[:, None], mua, per=total)[:, 0]]):
                values[row, pair, served] += share * each.value
                variances[row, pair, served] += (share * each.se) ** 2
            inverse_count[pair, served] += share**2 / band.effective_count(mua).clip(1e-9)

    measured = np.asarray(((inverse_count <= 1 / FEWEST_PHOTONS) & np.isfinite(values)).all(axis=(0, 2)))
    values[:, ~measured] = variances[:, ~measured] = np.nan
    dpf, brain_mm, brain_share = map(Estimate, values, np.sqrt(variances))
    return PairPaths(from_nearest(dpf, measured, distances), brain_mm, brain_share, 1 / inverse_count, measured)


def _detect(
    head: Head, medium: Medium, ends_mm: FloatArray, settings: MonteCarloSettings, seed: tuple[int, int], threads: int
) -> Iterator[tuple[int, FloatArray, Detection]]:
    """Yield each pair with the place of its source and its photons. On a slab, one source in the middle serves all."""
    groups: list[IntArray]
    if head.space == SLAB:
        sources, normals = np.zeros((1, 3)), np.array([[0.0, 0.0, 1.0]])
        distances = np.linalg.norm(ends_mm[:, 0] - ends_mm[:, 1], axis=1)
        medium = _widened(medium, min(distances.max(), FARTHEST_MM) + SLAB_MARGIN_MM)
        groups, detectors = [np.arange(len(ends_mm))], [ring(sources[0], distance) for distance in distances]
    else:
        sources, source_of = np.unique(ends_mm[:, 0], axis=0, return_inverse=True)
        normals = head.on_scalp(sources)[1]
        groups = [np.flatnonzero(source_of == source) for source in range(len(sources))]
        detectors = [patch(source, detector, medium.voxel_mm) for source, detector in ends_mm]
    for index, (point, normal, pairs) in enumerate(zip(sources, normals, groups, strict=True)):
        result = simulate(
            medium,
            scalp_beam(point, normal, medium.voxel_mm),
            settings.photons,
            [detectors[pair] for pair in pairs],
            fluence=False,
            seed=(*seed, index),
            threads=threads,
            max_time_ns=settings.max_time_ns,
        )
        for pair, detection in zip(pairs, result.detections, strict=True):
            # A ring's sphere may also cut the slab's underside.
            on_top = detection.positions_mm[:, 2] > -medium.voxel_mm / 2
            yield pair, point, detection.select(on_top) if head.space == SLAB else detection


def _widened(slab: Medium, reach_mm: float) -> Medium:
    """Return the same layers, reaching this far to each side of the origin."""
    half = int(np.ceil(reach_mm / slab.voxel_mm))
    labels = np.broadcast_to(slab.labels[0, 0], (2 * half + 1, 2 * half + 1, slab.labels.shape[2]))
    corner_mm = -half * slab.voxel_mm
    return replace(slab, labels=labels, origin_mm=(corner_mm, corner_mm, np.asarray(slab.origin_mm)[2]))

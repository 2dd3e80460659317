"""The scalar half of the kernel: what happens to a photon only now and then."""

from math import cos, floor, inf, pi, sin, sqrt

import numpy as np

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.light.montecarlo.lanes import EXIT_BOOST, EXIT_PATHS, Record, helper

ROULETTE_GAIN = 10.0
"""One faint photon in so many survives, with so many times its weight."""


@helper
def uniform(photons: Record) -> float:
    """Return a number in [0, 1) from SplitMix64 (Steele et al. 2014)."""
    photons.scalar_generator += np.uint64(0x9E3779B97F4A7C15)
    word = photons.scalar_generator
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@helper
def enter(photons: Record, lane: int, label: int, tissue: Record, vacuum_range: float) -> None:
    """Give a photon the properties of a tissue."""
    photons.label[lane] = label
    photons.mua[lane] = tissue.mua
    photons.mean_free_path[lane] = tissue.mean_free_path
    photons.g[lane] = tissue.g
    photons.longest_step[lane] = tissue.longest_step
    photons.range[lane] = vacuum_range / tissue.n
    photons.entry_weight[lane] = photons.weight[lane]


@helper
def settle(photons: Record, lane: int, paths: FloatArray, absorbed: FloatArray) -> None:
    """Book the path and the weight that a photon has spent in its tissue."""
    tissue = photons.label[lane] - 1
    paths[lane, tissue] += photons.travelled[lane]
    absorbed[tissue] += photons.entry_weight[lane] - photons.weight[lane]
    photons.entry_weight[lane] = photons.weight[lane]
    photons.range[lane] -= photons.travelled[lane]
    photons.travelled[lane] = 0


@helper
def _place(photons: Record, lane: int, setup: Record, labels: IntArray, point: FloatArray) -> bool:
    """Follow the beam from a point to the first tissue and put the photon there. Return whether there is any."""
    while True:
        voxel, inside, to_wall = 0, True, inf
        for axis in range(3):
            index, direction = floor(point[axis] + 0.5), setup.direction[axis]
            if (index < 0 and direction <= 0) or (index >= setup.shape[axis] and direction >= 0):
                return False
            inside &= 0 <= index < setup.shape[axis]
            voxel += index * setup.strides[axis]
            photons.position[axis, lane] = point[axis] - index
            photons.direction[axis, lane] = direction
            if direction != 0:
                to_wall = min(to_wall, (index + (0.5 if direction > 0 else -0.5) - point[axis]) / direction)
        if inside and labels[voxel]:
            photons.voxel[lane] = voxel
            return True
        for axis in range(3):
            point[axis] += (to_wall + 1e-6) * setup.direction[axis]


@helper
def launch(photons: Record, lane: int, setup: Record, labels: IntArray, point: FloatArray) -> bool:
    """Start a photon somewhere in the beam. Return whether it meets tissue."""
    first, second = uniform(photons), uniform(photons)
    if setup.is_round:
        first, second = sqrt(first) * cos(2 * pi * second), sqrt(first) * sin(2 * pi * second)
    else:
        first, second = 2 * first - 1, 2 * second - 1
    for axis in range(3):
        point[axis] = setup.centre[axis] + first * setup.half_axes[0, axis] + second * setup.half_axes[1, axis]
    photons.weight[lane] = photons.boost[lane] = 1
    photons.track[lane] = photons.travelled[lane] = 0
    return _place(photons, lane, setup, labels, point)


@helper
def is_reflected(photons: Record, lane: int, setup: Record, relative_n: float) -> bool:
    """Reflect or refract a photon at the wall that it has just crossed, by Fresnel's and Snell's laws.

    ``relative_n`` is the index behind the photon over the index ahead.
    """
    move = abs(np.int64(photons.voxel[lane]) - np.int64(photons.previous_voxel[lane]))
    normal = (move < setup.strides[0]) + (move < setup.strides[1])
    heading = photons.direction[normal, lane]
    incident = abs(heading)
    squared = 1 - relative_n * relative_n * (1 - incident * incident)
    if squared > 0:
        refracted = sqrt(squared)
        across = (relative_n * incident - refracted) / (relative_n * incident + refracted)
        along = (relative_n * refracted - incident) / (relative_n * refracted + incident)
        if 2 * uniform(photons) >= across * across + along * along:
            for axis in range(3):
                photons.direction[axis, lane] *= relative_n
            photons.direction[normal, lane] = refracted if heading > 0 else -refracted
            return False
    photons.direction[normal, lane] = -heading
    photons.position[normal, lane] = -photons.position[normal, lane]
    photons.voxel[lane] = photons.previous_voxel[lane]
    return True


@helper
def is_detected(
    photons: Record, lane: int, setup: Record, detectors: FloatArray, paths: FloatArray, row: FloatArray
) -> bool:
    """Return whether an escaping photon meets a detector, and if so describe it in ``row``."""
    rest = np.uint32(photons.voxel[lane])
    for axis in range(3):
        stride = np.uint32(setup.strides[axis])
        row[axis] = rest // stride + photons.position[axis, lane]
        rest %= stride
    for index in range(len(detectors)):
        squared = 0.0
        for axis in range(3):
            offset = row[axis] - detectors[index, axis]
            squared += offset * offset
        if detectors[index, 3] <= squared <= detectors[index, 4]:
            row[EXIT_BOOST] = photons.boost[lane]
            for tissue in range(paths.shape[1]):
                row[EXIT_PATHS + tissue] = paths[lane, tissue]
            return True
    return False


@helper
def survives_roulette(photons: Record, lane: int) -> bool:
    """End most faint photons and strengthen the rest, which keeps every mean."""
    gain = ROULETTE_GAIN if uniform(photons) * ROULETTE_GAIN < 1 else 0.0
    photons.weight[lane] *= gain
    photons.boost[lane] *= gain
    photons.entry_weight[lane] = photons.weight[lane]
    return gain > 0

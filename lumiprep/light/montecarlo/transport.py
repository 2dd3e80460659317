"""The kernel: follow one batch of photons, `LANES` at a time, replacing each as it ends."""

import numpy as np

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.jit import kernel
from lumiprep.light.montecarlo import events, flight
from lumiprep.light.montecarlo.lanes import ESCAPED, EXPIRED, LANES, MISSED, ROULETTE, Record, helper
from lumiprep.light.montecarlo.simd import lowest_bit, prefetch

_NONE, _ONE, _ALL = np.uint64(0), np.uint64(1), np.uint64(2**LANES - 1)


@helper
def _cross(photons: Record, crossed: np.uint64, labels: IntArray, track: FloatArray) -> np.uint64:
    """Deposit in the voxels that photons have left. Return a mask of those that now face another tissue."""
    facing = _NONE
    while crossed:
        lane = lowest_bit(crossed)
        crossed &= crossed - _ONE
        voxel = photons.voxel[lane]
        if len(track):
            prefetch(track, voxel)
            track[photons.previous_voxel[lane]] += photons.deposit[lane]
        facing |= np.uint64(labels[voxel] != photons.label[lane]) << lane
    return facing


@kernel(_nrt=False)
def follow(
    count: int,
    state: Record,
    setups: Record,
    labels: IntArray,
    tissues: Record,
    detectors: FloatArray,
    paths: FloatArray,
    point: FloatArray,
    track: FloatArray,
    absorbed: FloatArray,
    fates: FloatArray,
    exits: FloatArray,
) -> int:
    """Follow ``count`` photons, and return how many rows of ``exits`` the detected ones fill.

    ``paths`` (lane, tissue) and ``point`` (3) are scratch space. Weight times length is added to ``track`` by voxel,
    unless that is empty, and weight to ``absorbed`` by tissue and to ``fates``.
    """
    photons, setup = state[0], setups[0]
    idle, detected = _ALL, 0
    while True:
        while idle and count:
            count -= 1
            bit = lowest_bit(idle)
            lane = np.int64(bit)
            if events.launch(photons, lane, setup, labels, point):
                label = labels[photons.voxel[lane]]
                events.enter(photons, lane, label, tissues[label], setup.vacuum_range)
                for tissue in range(paths.shape[1]):
                    paths[lane, tissue] = 0
                idle ^= _ONE << bit
            else:
                fates[MISSED] += 1
        if idle == _ALL:
            return detected

        # Idle lanes fly on with the rest, and are masked out before anything is looked up for them.
        flight.draw(photons)
        crossed, spent = flight.fly(photons, setup)
        facing = _cross(photons, crossed & ~idle, labels, track)

        waiting = (facing | spent) & ~idle
        while waiting:
            bit = lowest_bit(waiting)
            waiting &= waiting - _ONE
            lane = np.int64(bit)
            events.settle(photons, lane, paths, absorbed)
            label, weight = labels[photons.voxel[lane]], photons.weight[lane]
            if photons.range[lane] < 0:
                fates[EXPIRED] += weight
            elif label != photons.label[lane]:
                n_behind, n_ahead = tissues[photons.label[lane]].n, tissues[label].n
                if n_behind != n_ahead and events.is_reflected(photons, lane, setup, n_behind / n_ahead):
                    continue
                if label:
                    events.enter(photons, lane, label, tissues[label], photons.range[lane] * n_behind)
                    continue
                fates[ESCAPED] += weight
                if len(detectors):
                    detected += events.is_detected(photons, lane, setup, detectors, paths, exits[detected])
            else:
                survives = events.survives_roulette(photons, lane)
                fates[ROULETTE] += weight - photons.weight[lane]
                if survives:
                    continue
            if len(track):
                track[photons.voxel[lane]] += photons.track[lane]
            # Or an idle lane's weight would sink to where arithmetic is slow.
            photons.mua[lane] = 0
            idle |= _ONE << bit


@kernel(_nrt=False)
def fold(track: FloatArray, photons: int, sums: FloatArray, squares: FloatArray) -> None:
    """Move a batch's deposits into the running sums from which mean and standard error follow."""
    share = 1 / photons
    for voxel in range(len(track)):
        sums[voxel] += track[voxel]
        squares[voxel] += track[voxel] * track[voxel] * share
        track[voxel] = 0

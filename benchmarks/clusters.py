"""Cluster permutation: its family-wise error on simulated null groups, and its speed beside MNE's."""

import time
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse, stats

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.stats.group.clusters import cluster_test

ALPHA = 0.05


def _lattice(shape: tuple[int, ...]) -> IntArray:
    index = np.arange(np.prod(shape)).reshape(shape)
    lines = [np.moveaxis(index, axis, 0) for axis in range(len(shape))]
    return np.concatenate([np.c_[line[:-1].ravel(), line[1:].ravel()] for line in lines])


def _noise(rng: np.random.Generator, subjects: int, shape: tuple[int, ...]) -> FloatArray:
    """Return (subject, cell): heavy-tailed, smooth in space and time, and of a different size in each subject."""
    smooth = ndimage.gaussian_filter(rng.standard_t(4, (subjects, *shape)), (0, 1, 1, 1))
    return smooth.reshape(subjects, -1) * rng.lognormal(0, 0.4, (subjects, 1))


def null_rate(design: str, missing: float, studies: int, permutations: int, side: int = 6, times: int = 6) -> float:
    """Return the share of studies of 16 subjects and no effect that have a significant cluster."""
    rng, shape, alarms = np.random.default_rng(0), (side, side, times), 0
    edges = _lattice(shape)
    for seed in range(studies):
        x = _noise(rng, 16, shape) + 5 * (design == "groups")
        x[np.repeat(rng.uniform(size=(16, side * side)) < missing, times, axis=1)] = np.nan
        found = cluster_test([x[:7], x[7:]] if design == "groups" else [x], edges, ALPHA, permutations, seed)
        alarms += bool((found.p <= ALPHA).any())
    return alarms / studies


def main(arguments: Sequence[str]) -> dict[str, float]:
    import mne

    studies, ratios = int(arguments[0]) if arguments else 1000, {}
    for design, missing in (("paired", 0.0), ("paired", 0.15), ("groups", 0.0), ("groups", 0.15)):
        rate = ratios[f"error_{design}{'_gaps' * bool(missing)}"] = null_rate(design, missing, studies, 499)
        print(f"{design}, {missing:.0%} of channels missing: a cluster in {rate:.1%} of {studies} null studies")
    for name, shape in (("64_channels", (8, 8, 1)), ("110_channels_12_times", (10, 11, 12))):
        x, edges = _noise(np.random.default_rng(0), 20, shape), _lattice(shape)
        x[:, :4] += 1
        adjacency = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(x.shape[1],) * 2)
        peer, threshold = mne.stats.permutation_cluster_1samp_test, stats.t.ppf(1 - ALPHA / 2, 19)
        start = time.process_time()
        cluster_test([x], edges, ALPHA, 2000, 0)
        middle = time.process_time()
        peer(x, threshold, 2000, adjacency=adjacency + adjacency.T, verbose="error")
        ours, theirs = middle - start, time.process_time() - middle
        print(f"{name}, 20 subjects, 2000 draws: {ours:.3f} s, MNE {theirs:.3f} s")
        ratios[f"vs_mne_{name}"] = theirs / ours
    return ratios

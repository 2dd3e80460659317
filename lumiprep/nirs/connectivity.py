"""Connectivity between pairs (Truong 2022)."""

from collections.abc import Mapping, Sequence

import numpy as np

from lumiprep.arrays import FloatArray

Edges = tuple[list[str], FloatArray]


def fisher_z(data: FloatArray, spans: Sequence[slice]) -> FloatArray:
    """Return atanh of the correlations of (location, time). The diagonal is NaN.

    Each span loses its own mean, so that steps between spans do not correlate.
    """
    joined = np.hstack([data[:, span] - data[:, span].mean(axis=1, keepdims=True) for span in spans])
    sizes = np.linalg.norm(joined, axis=1, keepdims=True)
    joined = joined / np.where(sizes > 0, sizes, np.nan)
    z = np.arctanh(np.clip(joined @ joined.T, -1 + 1e-12, 1 - 1e-12))
    np.fill_diagonal(z, np.nan)
    return z


def pair_edges(z: FloatArray, names: Sequence[str]) -> Edges:
    """Return each edge ``A~B`` once, with A before B."""
    first, second = np.triu_indices(len(names), 1)
    return [f"{names[a]}~{names[b]}" for a, b in zip(first.tolist(), second.tolist(), strict=True)], z[first, second]


def seed_edges(z: FloatArray, names: Sequence[str], seeds: Mapping[str, list[int]]) -> Edges:
    """Return the mean of each seed's edges to every pair outside it."""
    edges = {
        f"{seed}~{name}": z[members, other].mean()
        for seed, members in seeds.items()
        for other, name in enumerate(names)
        if other not in members
    }
    return list(edges), np.array(list(edges.values()))


def region_edges(z: FloatArray, regions: Mapping[str, list[int]]) -> Edges:
    """Return the mean of the edges between each two regions, and within each."""
    names, edges = sorted(regions), {}
    for index, first in enumerate(names):
        for second in names[index:]:
            block = z[np.ix_(regions[first], regions[second])]
            if np.isfinite(block).any():
                edges[f"{first}~{second}"] = np.nanmean(block)
    return list(edges), np.array(list(edges.values()))

"""Metrics of binary graphs. NetworkX gives the same values, but takes minutes for a run's thousands of graphs."""

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray

RUBINOV_2010 = (
    "Rubinov M, Sporns O (2010). Complex network measures of brain connectivity: uses and interpretations. "
    "NeuroImage 52, 1059–1069."
)
METRICS = ("Cp", "Lp", "gamma", "lambda", "sigma", "Eg", "Eloc")
_SWAP_ROUNDS = 30


def threshold(strength: FloatArray, sparsity: float) -> BoolArray:
    """Return the adjacency that keeps this share of all possible edges, the most positive first."""
    first, second = np.triu_indices(len(strength), 1)
    kept = np.argsort(-strength[first, second], kind="stable")[: round(sparsity * first.size)]
    adjacency = np.zeros(strength.shape, dtype=bool)
    adjacency[first[kept], second[kept]] = True
    return adjacency | adjacency.T


def clustering(adjacency: BoolArray) -> float:
    """Return the mean over nodes of the share of their neighbours that are linked."""
    links = adjacency.astype(np.float32)
    degree = links.sum(axis=1, dtype=float)
    return float(np.mean(((links @ links) * links).sum(axis=1, dtype=float) / np.maximum(degree * (degree - 1), 1)))


def path_length(adjacency: BoolArray) -> float:
    """Return the mean shortest path between the nodes that a path joins."""
    counts = _paths_by_length(adjacency)
    return float(counts @ np.arange(1, counts.size + 1) / counts.sum()) if counts.size else np.nan


def global_efficiency(adjacency: BoolArray) -> float:
    counts, n = _paths_by_length(adjacency), len(adjacency)
    return float((counts / np.arange(1, counts.size + 1)).sum() / max(n * (n - 1), 1))


def local_efficiency(adjacency: BoolArray) -> float:
    return float(np.mean([global_efficiency(adjacency[np.ix_(near, near)]) for near in adjacency]))


def rewire(adjacency: BoolArray, rng: np.random.Generator) -> BoolArray:
    """Return a random graph with the same degrees (Maslov and Sneppen 2002), swapping many edges at a time."""
    adjacency, n = adjacency.copy(), len(adjacency)
    edges = np.argwhere(np.triu(adjacency))
    half = len(edges) // 2
    for _ in range(_SWAP_ROUNDS):
        edges = rng.permutation(np.where(rng.random((len(edges), 1)) < 0.5, edges, edges[:, ::-1]))
        old = edges[: 2 * half].reshape(half, 2, 2)
        new = np.stack([old[..., 0], old[:, ::-1, 1]], axis=-1)  # a–b and c–d become a–d and c–b.
        codes = new.min(axis=-1) * n + new.max(axis=-1)
        free = (new[..., 0] != new[..., 1]) & ~adjacency[new[..., 0], new[..., 1]]
        allowed = (free & (np.bincount(codes.ravel(), minlength=n * n)[codes] == 1)).all(axis=1)
        for ends, present in ((old[allowed], False), (new[allowed], True)):
            adjacency[ends[..., 0], ends[..., 1]] = adjacency[ends[..., 1], ends[..., 0]] = present
        old[allowed] = new[allowed]
    return adjacency


def graph_metrics(adjacency: BoolArray, n_random: int, rng: np.random.Generator) -> FloatArray:
    """Return the `METRICS` of one graph."""
    cp, lp = clustering(adjacency), path_length(adjacency)
    rewired = (rewire(adjacency, rng) for _ in range(n_random))
    random_cp, random_lp = np.mean([(clustering(graph), path_length(graph)) for graph in rewired], axis=0)
    gamma, lambda_ = cp / (random_cp or np.nan), lp / random_lp
    return np.array(
        [cp, lp, gamma, lambda_, gamma / lambda_, global_efficiency(adjacency), local_efficiency(adjacency)]
    )


def _paths_by_length(adjacency: BoolArray) -> FloatArray:
    """Return how many ordered pairs of nodes are 1, 2, 3… steps apart."""
    links, reached = adjacency.astype(np.float32), np.eye(len(adjacency), dtype=bool)
    counts, frontier = [], adjacency
    while frontier.any():
        counts.append(np.count_nonzero(frontier))
        reached |= frontier
        frontier = (frontier @ links > 0) & ~reached
    return np.array(counts, dtype=float)

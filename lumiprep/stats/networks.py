"""Metrics of binary graphs. NetworkX gives the same values, but takes minutes for a run's thousands of graphs."""

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray, IntArray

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


def rewire(adjacency: BoolArray, count: int, rng: np.random.Generator) -> BoolArray:
    """Return (graph, node, node): random graphs with the same degrees (Maslov and Sneppen 2002).

    Each round pairs all edges, and turns a–b and c–d into a–d and c–b wherever both are still free.
    """
    n = len(adjacency)
    starts, stops = (np.tile(ends[:, None], count) for ends in np.nonzero(np.triu(adjacency)))
    half, graph = len(starts) // 2, np.arange(count) * n * n

    def cell(a: IntArray, b: IntArray) -> IntArray:
        return graph + np.minimum(a, b) * n + np.maximum(a, b)

    taken = np.tile(np.triu(adjacency, 1) | np.eye(n, dtype=bool), (count, 1)).ravel()
    for _ in range(_SWAP_ROUNDS):
        order, turned = rng.permutation(len(starts)), rng.integers(2, size=starts.shape, dtype=bool)
        starts, stops = np.where(turned, starts, stops)[order], np.where(turned, stops, starts)[order]
        first, second = (ends[: 2 * half].reshape(2, half, count) for ends in (starts, stops))
        new = cell(first, second[::-1])
        allowed = (~taken[new] & (np.bincount(new.ravel())[new] == 1)).all(axis=0)
        taken[cell(first, second)[:, allowed]], taken[new[:, allowed]] = False, True
        second[:] = np.where(allowed, second[::-1], second)
    upper = np.triu(taken.reshape(count, n, n), 1)
    return upper | upper.mT


def graph_metrics(adjacency: BoolArray, n_random: int, rng: np.random.Generator) -> FloatArray:
    """Return the `METRICS` of one graph."""
    cp, lp = clustering(adjacency), path_length(adjacency)
    rewired = rewire(adjacency, n_random, rng)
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

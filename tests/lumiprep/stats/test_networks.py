import networkx as nx
import numpy as np
import pytest

from lumiprep.stats.networks import METRICS, graph_metrics, rewire, threshold


@pytest.mark.parametrize("sparsity", [0.04, 0.15, 0.5])
def test_metrics_equal_networkx(rng, sparsity):
    adjacency = threshold(np.corrcoef(rng.normal(size=(30, 6))), sparsity)
    graph = nx.from_numpy_array(adjacency)
    ours = dict(zip(METRICS, graph_metrics(adjacency, 2, rng), strict=True))
    paths = [length for _, row in nx.all_pairs_shortest_path_length(graph) for length in row.values() if length]
    assert graph.number_of_edges() == round(sparsity * 435)
    assert ours["Cp"] == pytest.approx(nx.average_clustering(graph))
    assert ours["Lp"] == pytest.approx(np.mean(paths))
    assert ours["Eg"] == pytest.approx(nx.global_efficiency(graph))
    assert ours["Eloc"] == pytest.approx(nx.local_efficiency(graph))


@pytest.mark.parametrize("neighbours", [6, 20])
def test_small_worldness_agrees_with_networkx_rewiring(rng, neighbours):
    graph = nx.connected_watts_strogatz_graph(40, neighbours, 0.1, seed=1)
    adjacency = nx.to_numpy_array(graph) > 0
    np.testing.assert_array_equal(rewire(adjacency, 3, rng).sum(axis=1), [adjacency.sum(axis=0)] * 3)
    swaps = 5 * graph.number_of_edges()
    random = [nx.double_edge_swap(graph.copy(), swaps, 100 * swaps, seed=seed) for seed in range(40)]
    gamma = nx.average_clustering(graph) / np.mean([nx.average_clustering(each) for each in random])
    lambda_ = nx.average_shortest_path_length(graph) / np.mean(
        [nx.average_shortest_path_length(each) for each in random]
    )
    assert graph_metrics(adjacency, 100, rng)[2:5] == pytest.approx([gamma, lambda_, gamma / lambda_], rel=0.07)

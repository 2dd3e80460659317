import mne
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from benchmarks.clusters import null_rate
from lumiprep.simulate.optical import two_patch_probe
from lumiprep.stats.group.clusters import cluster_test
from lumiprep.stats.group.layout import Layout, common_layout
from tests.group_support import groups, result, study

CHAIN = np.c_[np.arange(39), np.arange(1, 40)]
LINE = Layout(electrodes={f"E{index}": np.array([40.0 * index, 0, 0]) for index in range(8)})


def test_clusters_over_space_and_time_are_mnes(rng):
    table = study(rng, 9, time=np.arange(6.0), location=list(LINE.electrodes))
    table["value"] += 1.2 * (table.location.isin(["E2", "E3"]) & table.time.between(2, 4)) - (table.location == "E6")
    found = result(table, "one-sample-t", layout=LINE, correction="cluster")
    _, clusters, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        table.value.to_numpy().reshape(9, 6, 8),
        threshold=stats.t.ppf(0.975, 8),
        n_permutations="all",
        adjacency=sparse.coo_array(np.eye(8, k=1) + np.eye(8, k=-1)),
        out_type="mask",
        verbose="error",
    )
    expected = np.ones((6, 8))
    for cluster, own in zip(clusters, p, strict=True):
        expected[cluster] = own
    assert p.min() < 0.05 and found.cluster.nunique() == len(p) > 2
    np.testing.assert_allclose(found.p_adjusted, expected.ravel(), atol=1.01 / 256)


def test_two_groups_are_tested_as_by_mne(rng):
    a, b = rng.normal(size=(12, 40)), rng.normal(size=(10, 40))
    a[:, 10:14] += 0.9
    found = cluster_test([a, b], CHAIN, 0.05, 5000, 0)
    t, clusters, p, _ = mne.stats.permutation_cluster_test(
        [a, b], stats.t.ppf(0.975, 20), 3000, stat_fun=mne.stats.ttest_ind_no_p, rng=0, verbose="error"
    )
    masses = np.array([t[cluster].sum() for cluster in clusters])
    order = np.argsort(-np.abs(masses))
    np.testing.assert_allclose(found.masses, masses[order])
    np.testing.assert_allclose(found.p, p[order], atol=0.03)


@pytest.mark.parametrize("design", ["paired", "groups"])
def test_the_family_wise_rate_holds_with_missing_channels(design):
    low, high = stats.binom.interval(0.999, 500, 0.05)
    assert low <= 500 * null_rate(design, missing=0.15, studies=500, permutations=199, side=4, times=3) <= high


def test_a_region_beside_the_channels_gets_the_false_discovery_rate(rng):
    table = study(rng, 14, location=[*LINE.electrodes, "frontal"], session=["1", "2"]).iloc[3:]
    table["value"] += 4 * ((table.session == "2") & (table.subject <= "07") & table.location.isin(["E4", "E5"]))
    options = {"compare": "group", "subtract": {"factor": "session", "levels": [2, 1]}, "correction": "cluster"}
    found = result(table, "welch-t", people=groups(7, 7), layout=LINE, **options).set_index("location")
    assert sorted(found.index[found.p_adjusted < 0.05]) == ["E4", "E5"]
    assert (found.correction["frontal"], found.correction["E0"], found.n["E0"]) == ("fdr", "cluster", 13)


@pytest.mark.parametrize(("cap", "least_mm", "most_mm"), [("biosemi32", 55, 75), ("biosemi64", 50, 55)])
def test_the_default_neighbours_join_up_a_cap(cap, least_mm, most_mm):
    positions = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    layout = Layout(electrodes={name: 1000 * xyz for name, xyz in positions.items()})
    edges = layout.neighbours(list(positions), radius_mm := layout.neighbour_mm("electrodes"))
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(len(positions),) * 2)
    assert least_mm <= radius_mm <= most_mm and sparse.csgraph.connected_components(graph)[0] == 1


def test_probes_digitised_in_different_frames_keep_their_shape(rng):
    probe = two_patch_probe()
    frames = zip(Rotation.random(5, rng), rng.normal(0, 100, (5, 3)), strict=True)
    layouts = [Layout({name: turn.apply(xyz) + shift for name, xyz in probe.optodes.items()}) for turn, shift in frames]
    np.testing.assert_allclose(pdist(common_layout(layouts).positions(probe.pairs)), pdist(probe.midpoints), atol=1e-6)

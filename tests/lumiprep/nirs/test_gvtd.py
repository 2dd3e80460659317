import numpy as np
import pytest

from lumiprep.nirs.gvtd import gvtd, gvtd_mode, gvtd_threshold


def test_gvtd_is_the_size_of_a_shared_jolt(rng):
    density = rng.normal(0, 1e-4, (30, 1000))
    density[:, 500:] += 0.05
    index = gvtd(density)
    assert np.flatnonzero(index > gvtd_threshold(index, 10)).tolist() == [500]
    assert index[500] == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("method", ["histogram", "parabolic", "density"])
def test_the_threshold_of_a_normal_background_ignores_huge_artifacts(rng, method):
    index = np.concatenate([rng.normal(10, 1, 20000), rng.uniform(20, 1e5, 2000)])
    assert gvtd_mode(index, method) == pytest.approx(10, abs=0.3)
    assert gvtd_threshold(index, 3, method) == pytest.approx(13, abs=0.6)

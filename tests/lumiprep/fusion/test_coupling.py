import numpy as np
import pytest
from scipy import stats

from lumiprep.fusion.coupling import Windows, exceeds_null, mismatch, peak_correlation
from lumiprep.settings.fusion import CouplingSettings
from lumiprep.simulate.physiology import slow_noise
from lumiprep.stats.fdr import adjust_fdr

WINDOWS = Windows.of(CouplingSettings())


@pytest.mark.parametrize("lag", [-4, 0, 6])
def test_a_planted_lag_comes_back_with_its_sign(rng, lag):
    seconds, course = np.arange(-50, 80), slow_noise(rng, (130,), 1, 2)
    eeg = np.interp(WINDOWS.eeg_s, seconds, course)[None]
    nirs = np.interp(WINDOWS.nirs_s - lag, seconds, course) * [[1], [-1]] + rng.normal(0, 0.1, (2, 25))
    peak, found = peak_correlation(eeg, nirs, WINDOWS)
    assert found.tolist() == [[[lag] * 10] * 2]
    assert peak[0, 1, 3] == pytest.approx(np.corrcoef(eeg[0, 13 - lag : 29 - lag], nirs[1, 3:19])[0, 1])
    assert peak[0, 1].max() < -0.9


def test_the_signed_rank_test_is_scipys(rng):
    matched, null = rng.uniform(0, 1, (2, 11, 20))
    matched[:3, 0] = np.nan
    n, statistic, p = exceeds_null(matched, null)
    theirs = stats.wilcoxon(matched, null, alternative="greater", method="exact", nan_policy="omit")
    assert n[:2].tolist() == [8, 11]
    np.testing.assert_allclose([statistic, p], [theirs.statistic, theirs.pvalue])


def test_independent_signals_keep_the_false_discovery_rate(rng):
    # Both follow the task, as real responses do; only the subjects' own parts are independent.
    block = ((WINDOWS.eeg_s > 0) & (WINDOWS.eeg_s < 18)).astype(float)
    any_found, raw = [], []
    for _ in range(150):
        eeg = block + 0.5 * slow_noise(rng, (12, 3, block.size), 1, 2)
        nirs = np.sin(WINDOWS.nirs_s / 8) + 0.3 * slow_noise(rng, (12, 5, 25), 1, 8)
        matched, null = (
            np.array([peak_correlation(eeg[other], own, WINDOWS)[0] for other, own in zip(order, nirs, strict=True)])
            for order in (range(12), mismatch(12, rng))
        )
        p = exceeds_null(matched, null)[2].reshape(15, 10)
        raw.append((p < 0.05).mean())
        any_found += [(adjust_fdr(window) < 0.05).any() for window in p.T]
    assert 0.02 < np.mean(raw) < 0.06
    assert np.mean(any_found) <= 0.05

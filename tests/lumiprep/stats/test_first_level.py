import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy import signal

from lumiprep import InputError
from lumiprep.stats.average import block_average
from lumiprep.stats.design import check_design, drift_regressors, task_regressors
from lumiprep.stats.glm import Noise, fit_series

TIMES = np.arange(1500) / 5
EVENTS = pd.DataFrame({"onset": np.arange(10, 280, 31.3), "duration": 8.0, "trial_type": "a"})


def test_the_regressor_is_nilearns_and_peaks_at_one():
    ours = task_regressors(EVENTS, TIMES)["a"]
    theirs = compute_regressor([EVENTS.onset, EVENTS.duration, np.ones(len(EVENTS))], "spm", TIMES)[0][:, 0]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.999
    assert ours.loc[:40].max() == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("spikes", [0, 20])
def test_errors_are_honest_under_coloured_noise(rng, spikes):
    design = np.hstack([task_regressors(EVENTS, TIMES), drift_regressors(TIMES, 0.01)])
    scores = []
    for _ in range(500):
        shocks = rng.standard_normal(TIMES.size)
        shocks[rng.choice(TIMES.size, spikes)] *= 30
        series = 2 * design[:, 0] + signal.lfilter([1], [1, -1.3, 0.4], shocks)
        value, se = next(fit_series(series[None], design, Noise(20, True, True))).contrast(np.ones(1))
        scores.append((value - 2) / se)
    assert np.mean(scores) == pytest.approx(0, abs=0.2)
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_conditions_with_the_same_events_are_named():
    task = task_regressors(pd.concat([EVENTS, EVENTS.assign(trial_type="b"), EVENTS[:2].assign(trial_type="c")]), TIMES)
    with pytest.raises(InputError, match="a, b cannot be told apart"):
        check_design(task, drift_regressors(TIMES, 0.01))


def test_the_block_average_of_ramps_is_exact():
    onsets = np.array([1.0, 50.07, 150.0, 295.0])
    result = block_average(np.where(TIMES < 100, TIMES, 3 * TIMES)[None], 5, onsets, (-2, 10))
    elapsed = result.times + 1.1  # The baseline's samples are centred on -1.1 s.
    assert result.n_blocks == 2
    np.testing.assert_allclose(result.mean[0], 2 * elapsed)
    np.testing.assert_allclose(result.se[0], np.abs(elapsed))

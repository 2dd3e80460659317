from dataclasses import replace

import numpy as np
import pytest

from lumiprep.nirs.quality import screen, why_unusable
from lumiprep.settings.nirs import QualitySettings

SETTINGS = QualitySettings()


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -1.0])
def test_a_few_invalid_samples_are_repaired_and_many_cost_only_their_pair(recording, value):
    data = recording.data.copy()
    data[0, 0, 100] = data[1, 1, ::3] = data[2] = value
    screening = screen(recording.with_data(data), SETTINGS, 15)
    assert screening.table.status.tolist() == ["good", "bad", "bad"] + ["good"] * 25
    assert screening.good.data[0, 0, 100] == pytest.approx(data[0, 0, [99, 101]].mean())
    np.testing.assert_array_equal(screening.good.data[1:], recording.data[3:])


def test_each_fault_is_named(recording, rng):
    data = recording.data.copy()
    data[0] = 1 + 0.01 * rng.standard_normal(data[0].shape)
    data[1] = np.minimum(data[1], np.median(data[1], axis=-1, keepdims=True))
    data[2] = 3.0
    data[3, :, 200:] = data[3].min()
    faulty = replace(recording, data=data, bad={recording.pairs[4]: "told so"})
    reasons = screen(faulty, SETTINGS, 15).table.status_description
    for reason, expected in zip(reasons, ["coupling", "saturated", "constant", "flat", "told so"], strict=False):
        assert expected in reason
    assert len(screen(faulty, QualitySettings(prune=False), 15).good.pairs) == 26


def test_a_slow_recording_has_no_coupling_index_and_says_why(recording):
    screening = screen(replace(recording, rate_hz=1.0), SETTINGS, 15)
    assert screening.table.sci.isna().all()
    assert "1 Hz" in screening.unavailable["sci"]
    assert screening.good.pairs == recording.pairs


def test_a_run_with_most_long_pairs_bad_is_unusable(recording):
    long = np.array(recording.pairs)[recording.distances > 15]
    verdicts = [
        why_unusable(screen(replace(recording, bad=dict.fromkeys(long[:n], "x")), SETTINGS, 15).table, SETTINGS)
        for n in (10, 11)
    ]
    assert verdicts[0] is None
    assert "9 of 20" in verdicts[1]

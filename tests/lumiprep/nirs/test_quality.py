from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.pulse import _autocorrelation_gap, find_pulse, median_spectrum, signal_quality_index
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
    assert screening.table[["sci", "sqi", "pulse_snr_db"]].isna().all(axis=None)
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


def test_the_signal_quality_index_follows_sappias_three_stages():
    times, coefficients = np.arange(600) / 10, extinction(np.array([760.0, 850]))
    pulse, other = np.sin(2 * np.pi * 1.1 * times), np.sin(2 * np.pi * 1.6 * times)
    pairs = np.array([[pulse, other], [pulse, 0.1 * pulse], [pulse, other / 3], [0 * pulse, 0 * pulse]])
    ratings = np.median(signal_quality_index(coefficients @ pairs, coefficients, 10.0), axis=-1)
    assert ratings == pytest.approx([1, 5, 1.796 * np.log(3) + 0.846, 1], abs=0.05)


def test_the_pulse_snr_is_that_of_a_sine_in_white_noise(rng):
    amplitudes = np.repeat([0.0, 1.0, 10.0], 20)
    data = amplitudes[:, None] * np.sin(2 * np.pi * 1.2 * np.arange(6000) / 10) + rng.normal(size=(60, 6000))
    pulse = find_pulse(*median_spectrum(data, 10.0, 10.0), (0.7, 1.5))
    # The sine spreads over 0.3 Hz and the noise over 5 Hz. Welch's median overrates a steady sine by 1 / ln 2.
    expected = 10 * np.log10(1 + np.array([0, 1, 100]) / 2 / 0.3 * 5 / np.log(2))
    assert pulse.rate_hz == pytest.approx(1.2)
    assert pulse.snr_db.reshape(3, 20).mean(axis=1) == pytest.approx(expected, abs=0.6)


def test_the_fall_off_is_the_planted_one_and_a_run_without_it_is_unusable(recording):
    settings, data = QualitySettings(min_falloff_r2=0.7), recording.data.copy()
    data[3] /= 30
    screening = screen(recording, settings, 15)
    assert screening.falloff.slope_per_cm == pytest.approx([-0.6, -0.6], abs=0.05)
    assert why_unusable(screening.table, settings, screening.falloff) is None
    assert screen(recording.with_data(data), settings, 15).table.falloff_residual.idxmin() == 3
    reversed_ = screen(recording.with_data(1 / recording.data), settings, 15)
    assert "min_falloff_r2" in why_unusable(reversed_.table, settings, reversed_.falloff)


@pytest.mark.parametrize("limit", [{"min_sqi": 2}, {"min_pulse_snr_db": 6}, {"min_sci_windowed": 0.6}])
def test_a_run_with_more_than_ten_pulseless_pairs_is_unusable_by_rule(recording, rng, limit):
    settings = QualitySettings(min_sci=None, min_good_fraction=0, max_bad_pairs=10, **limit)
    for count in (10, 11):
        data = recording.data.copy()
        data[:count] = 1 + 0.01 * rng.standard_normal(data[:count].shape)
        table = screen(recording.with_data(data), settings, 15).table
        assert table.status.tolist() == ["bad"] * count + ["good"] * (28 - count)
        assert (why_unusable(table, settings) is not None) == (count > 10)


@pytest.mark.parametrize("n_samples", [60, 400, 530])
def test_the_median_spectrum_is_welchs(rng, n_samples):
    data = rng.normal(size=(3, n_samples))
    expected = signal.welch(data, 10.0, nperseg=min(100, n_samples), noverlap=0, average="median")
    for ours, theirs in zip(median_spectrum(data, 10.0, 10.0), expected, strict=True):
        np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("n_samples", [75, 104])
def test_the_gap_between_autocorrelations_equals_the_direct_sum(rng, n_samples):
    light = 0.3 + rng.normal(size=(2, n_samples))
    first, second = (np.correlate(row, row, "full") / (row @ row) for row in light)
    assert _autocorrelation_gap(light[None]) == pytest.approx(np.std(first - second), rel=1e-5)


def test_threads_change_no_metric(recording):
    assert screen(recording, SETTINGS, 15).table.equals(screen(recording, SETTINGS, 15, threads=2).table)

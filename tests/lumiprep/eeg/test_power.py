import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

from lumiprep.eeg import power
from lumiprep.eeg.evoked import evoked_measures
from lumiprep.eeg.montage import make_raw
from lumiprep.eeg.spectra import band_power_course, raw_spectra
from lumiprep.periods import Period, whole_run
from lumiprep.settings.eeg import EvokedSettings, PowerSettings
from lumiprep.settings.periods import PeriodSettings
from lumiprep.simulate.eeg import during

RATE = 200.0
TIMES = np.arange(12_000) / RATE
EVENTS = pd.DataFrame({"onset": [10.0, 25.0, 40.0], "duration": 8.0, "trial_type": "task"})
BANDS = PowerSettings().bands


def as_raw(*rows, rate=RATE, bad=()):
    raw = make_raw(np.array(rows), ["C3", "C4"][: len(rows)], rate, np.full((len(rows), 3), np.nan))
    return raw.set_annotations(mne.Annotations(*zip(*bad, strict=True), "BAD_") if bad else None)


def tone(hz, amplitude):
    return amplitude * np.sin(2 * np.pi * hz * TIMES)


def values(table, **labels):
    return table.query(" and ".join(f"{key} == {value!r}" for key, value in labels.items()))["value"].to_numpy()


def test_the_spectrum_is_scipys(rng):
    data = rng.standard_normal((2, TIMES.size))
    ours = raw_spectra(as_raw(*data), [whole_run(60)], PowerSettings(window_s=1, overlap=0.2, taper="hamming"))
    frequencies, expected = welch(data, RATE, "hamming", 200, 40, 800)
    np.testing.assert_allclose(ours.frequencies, frequencies)
    np.testing.assert_allclose(ours.density["all"], expected, rtol=1e-9)


@pytest.mark.parametrize(("method", "tolerance"), [("welch", 0.01), ("morlet", 0.08)])
def test_band_power_is_half_the_squared_amplitude(method, tolerance):
    raw = as_raw(tone(10, 10 - 5 * during(EVENTS, TIMES.size, RATE, 0)) + tone(20, 4))
    segments = power.find_segments(EVENTS, PeriodSettings(), "a", 60)
    table = power.power_measures(
        raw_spectra(raw, segments.periods, PowerSettings(method=method)), BANDS, segments.baseline
    )
    for condition, signal, measure, expected in (
        ("baseline", "alpha", "power", 50),
        ("task", "alpha", "power", 12.5),
        ("task", "beta", "power", 8),
        ("task", "alpha", "relative_power", 12.5 / 20.5),
        ("task", "alpha", "power_ratio", 0.25),
        ("task", "alpha", "power_change", -6.02),
    ):
        assert values(table, condition=condition, signal=signal, measure=measure) == pytest.approx(
            [expected], rel=tolerance
        )
    assert set(table.query("measure == 'power_change'")["condition"]) == {"task"}


@pytest.mark.parametrize("method", ["welch", "morlet"])
def test_rejected_stretches_do_not_count(method):
    raw = as_raw(tone(10, 10 + 500 * ((TIMES > 20) & (TIMES < 22))), bad=[(20, 2)])
    settings = PowerSettings(method=method, window_s=30)
    spectra = raw_spectra(raw, [whole_run(60), Period("lost", ((20, 22),))], settings)
    assert list(spectra.density) == ["all"]
    assert power.band_powers(spectra, "all", {"alpha": (8, 13)}) == pytest.approx(50, rel=0.08)
    times, course = band_power_course(raw, (8, 13), 1.0, settings)
    assert np.isnan(course[0, 20:22]).all()
    assert (times[5], np.nanmax(course)) == (5.5, pytest.approx(50, rel=0.08))


def test_a_baseline_in_another_recording_is_matched_by_electrode():
    own = raw_spectra(as_raw(tone(10, 2), tone(10, 2)), [whole_run(60)], PowerSettings())
    other = raw_spectra(
        as_raw(tone(10, 1)).rename_channels({"C3": "C4"}), [Period("rest", ((0, 60),))], PowerSettings()
    )
    ratios = power.power_measures(own, BANDS, "rest", other).query("measure == 'power_ratio' and signal == 'alpha'")
    assert ratios[["location", "value"]].to_numpy().tolist() == [["C4", pytest.approx(4)]]


def test_the_baseline_is_the_declared_one_or_rest_or_the_gaps():
    with_rest = pd.concat([EVENTS, EVENTS.assign(onset=0.0, trial_type="Rest")[:1]])
    declared = PeriodSettings(spans={"first": {"stop_s": 5}}, baseline="first")
    found = [
        power.find_segments(*own, "a", 60)
        for own in ((with_rest, declared), (with_rest, PeriodSettings()), (EVENTS, PeriodSettings()))
    ]
    assert [segments.baseline for segments in found] == ["first", "Rest", "baseline"]
    assert found[2].periods[1].spans == ((0, 10), (18, 25), (33, 40), (48, 60))


def test_the_attention_index_follows_the_peaks():
    spectra = raw_spectra(as_raw(tone(9, 6) + tone(24, 2) + tone(16, 1)), [whole_run(60)], PowerSettings())
    assert power.attention_measures(spectra, (8, 13), (13, 30), 2)["value"].item() == pytest.approx(9, rel=0.01)


def test_the_course_changes_at_the_onset():
    table = power.course_measures(
        as_raw(tone(10, 10 - 5 * during(EVENTS, TIMES.size, RATE, 0))), EVENTS, PowerSettings()
    )
    alpha = table[table["signal"] == "alpha"]
    assert alpha["time"].tolist() == list(np.arange(-1.5, 8))
    np.testing.assert_allclose(alpha["value"], [0] * 2 + [-6.02] * 8, atol=0.01)


@pytest.mark.parametrize("rate", [128.0, 250.0])
def test_the_evoked_response_is_the_planted_one_at_any_rate(rate):
    def wave(lags):
        return 8 * np.exp(-(((lags - 0.3) / 0.05) ** 2))

    onsets, times = np.arange(2, 22, 2.003), np.arange(24 * rate) / rate
    data = 30 + wave(np.subtract.outer(times, onsets)).sum(axis=1) + 400 * (np.abs(times - 4.5) < 0.1)
    events = pd.concat([pd.DataFrame({"onset": [*onsets, 23.9], "duration": 0.0, "trial_type": "tone"}), EVENTS])
    table, trials = evoked_measures(as_raw(data, rate=rate, bad=[(4, 1)]), events, EvokedSettings())
    assert trials.to_numpy().tolist() == [["tone", 11, 9]]
    np.testing.assert_allclose(table["time"], np.arange(-20, 81) / 100)
    np.testing.assert_allclose(table["value"], wave(table["time"]), atol=0.05)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lumiprep import InputError
from lumiprep.nirs import slow
from lumiprep.nirs.connectivity import fisher_z, region_edges, seed_edges
from lumiprep.nirs.pathlength import dpf_by_age
from lumiprep.nirs.spectroscopy import as_concentrations
from lumiprep.periods import Period, find_periods
from lumiprep.settings.periods import PeriodSettings
from lumiprep.settings.slow import INFRA_SLOW, PHYSIOLOGICAL

EVENTS = pd.DataFrame({"onset": [10.0, 50.0, 95.0], "duration": 20.0, "trial_type": "on"})


def find(**spans):
    return find_periods(PeriodSettings(spans=spans), "rest", EVENTS, 100)


@pytest.fixture
def make(recording):
    return lambda values: as_concentrations(recording, np.broadcast_to(values, (28, 2, len(values))), ("HbO", "HbR"))


def test_periods_come_from_times_events_and_tasks():
    periods, notes = find(a={"stop_s": 10}, b={"events": "on", "start_s": 5}, c={"task": "rest"}, d={"task": "other"})
    assert {period.name: period.spans for period in periods} == {
        "a": ((0, 10),),
        "b": ((15, 30), (55, 70)),
        "c": ((0, 100),),
    }
    assert "1 of 3 spans" in notes[0]


def test_a_negative_stop_counts_from_the_end():
    assert find(a={"start_s": 10, "stop_s": -10})[0][0].spans == ((10, 90),)


def test_a_period_outside_the_recording_is_named_with_the_others():
    with pytest.raises(InputError, match=r"'late' \(90 to 150 s\).*0 to 100 s.*early, late"):
        find(early={"stop_s": 10}, late={"start_s": 90, "stop_s": 150})


def test_a_period_of_absent_events_lists_the_conditions():
    assert "conditions are: on" in find(a={"events": "off"})[1][0]


def test_the_baselines_trend_is_removed_from_the_whole_run():
    step = (np.arange(100) >= 60) * 3.0
    flat = slow.detrend(0.5 * np.arange(100) + step, np.arange(100) < 50)
    np.testing.assert_allclose(flat - flat[0], step, atol=1e-12)


def test_bins_are_means_over_all_spans(make):
    times, means = slow.bin_means(make(np.arange(600) / 5), Period("a", ((0, 25), (60, 85))), 10)
    assert times.tolist() == [5, 15]
    np.testing.assert_allclose(means[0, 0], [34.9, 44.9])


def test_band_power_of_a_sine_is_its_variance_over_the_bandwidth(make):
    series = make(2 * np.sin(2 * np.pi * 0.09 * np.arange(3000) / 5))
    power = slow.band_power(series, Period("a", ((0, 600),)), (0.04, 0.15), 50)
    np.testing.assert_allclose(power, 2 / 0.11, rtol=0.05)


def test_short_periods_and_low_rates_are_named():
    usable, notes = slow.usable_bands(INFRA_SLOW | PHYSIOLOGICAL, Period("post", ((0, 240),)), 1.0)
    assert usable.keys() == {"endogenic", "neurogenic", "myogenic", "very_low", "respiratory"}
    assert "'post' (240 s) is too short for the endogenic band" in notes[0]
    assert "too low for the cardiac band" in notes[1]


def test_smoothing_and_resampling_shift_nothing(make):
    bump = replace(make(np.exp(-(((np.arange(5000) - 2500) / 300) ** 2))), rate_hz=50.0)
    slower = slow.downsample(bump, 10)
    assert slower.rate_hz == 10
    smooth = slow.moving_average(slower.data, 100)[0, 0]
    assert np.average(slower.times, weights=smooth) == pytest.approx(50, abs=0.005)


def test_edges_of_seeds_and_regions_are_means_of_fishers_z(rng):
    data = rng.normal(size=(4, 200))
    expected = np.arctanh(np.corrcoef(data) - np.eye(4))
    z = fisher_z(data, [slice(0, 200)])
    assert dict(zip(*seed_edges(z, "abcd", {"s": [0, 1]}), strict=True)) == pytest.approx(
        {"s~c": expected[:2, 2].mean(), "s~d": expected[:2, 3].mean()}
    )
    assert dict(zip(*region_edges(z, {"x": [0, 1], "y": [3]}), strict=True)) == pytest.approx(
        {"x~x": expected[0, 1], "x~y": expected[:2, 3].mean()}
    )


def test_the_pathlength_by_age_follows_duncans_measurements():
    # Duncan et al. (1996), Pediatric Research 39, 889: their own fits at 690, 744, 807 and 832 nm.
    age = 30
    duncan = [
        5.38 + 0.049 * age**0.877,
        5.11 + 0.106 * age**0.723,
        4.99 + 0.067 * age**0.814,
        4.67 + 0.062 * age**0.819,
    ]
    np.testing.assert_allclose(dpf_by_age(np.array([690, 744, 807, 832]), age), duncan, rtol=0.03)

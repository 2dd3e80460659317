from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from lumiprep import InputError
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.filtering import band_pass
from lumiprep.nirs.reference import against_baseline
from lumiprep.nirs.scalp import regress_scalp
from lumiprep.nirs.spectroscopy import beer_lambert, optical_density, pick_wavelengths
from lumiprep.settings.nirs import FilterSettings
from lumiprep.settings.periods import PeriodSettings


@pytest.mark.parametrize("method", ["nearest", "mean", "all"])
def test_regression_removes_the_scalp_and_keeps_the_brain(recording, rng, method):
    long = recording.distances > 15
    brain = rng.normal(size=(28, 2, 600)) * long[:, None, None]
    mixed = brain + rng.uniform(3, 6, (28, 2, 1)) * rng.normal(size=600)
    cleaned = regress_scalp(recording.with_data(mixed), method, 15).data
    assert np.std((cleaned - cleaned.mean(axis=-1, keepdims=True) - brain)[long]) < 0.1
    np.testing.assert_array_equal(cleaned[~long], mixed[~long])


def test_the_filter_keeps_its_band_in_phase_and_removes_the_rest():
    times = np.arange(6000) / 5
    slow, kept, fast = (np.sin(2 * np.pi * frequency * times) for frequency in (0.001, 0.1, 1.5))
    np.testing.assert_allclose(band_pass(slow + kept + fast, 5, (0.01, 0.5))[1000:-1000], kept[1000:-1000], atol=0.01)


def test_four_wavelengths_give_back_planted_concentrations(recording, rng):
    wavelengths, dpf = np.array([690.0, 780, 830, 900]), np.array([6.5, 6.1, 5.8, 5.2])
    planted = rng.normal(size=(28, 2, 600))
    density = extinction(wavelengths) @ planted / 1000 * dpf[:, None] * recording.distances[:, None, None] / 10
    light = replace(recording, data=7 * 10**-density, wavelengths=wavelengths)
    found = beer_lambert(optical_density(light), extinction(wavelengths), dpf).data
    np.testing.assert_allclose(found - found[..., :1], planted - planted[..., :1], atol=1e-9)


@pytest.mark.parametrize(("wavelengths", "message"), [([850, 850.01], "cannot separate"), ([850, 1200], "not at 1200")])
def test_wavelengths_that_give_no_answer_are_refused(recording, wavelengths, message):
    density = replace(optical_density(recording), wavelengths=np.array(wavelengths))
    with pytest.raises(InputError, match=message):
        beer_lambert(density, extinction(density.wavelengths), 6)


def test_the_fir_filter_is_scipys_forward_and_backward(rng):
    data, settings = rng.normal(size=(2, 3, 600)), FilterSettings(kind="fir", fir_order=150)
    expected = signal.filtfilt(signal.firwin(151, [0.008, 0.1], pass_zero=False, fs=0.35), 1, data, padtype="even")
    np.testing.assert_allclose(band_pass(data, 0.35, (0.008, 0.1), settings), expected, atol=1e-10)
    with pytest.raises(InputError, match="at least 1250"):
        band_pass(data, 10, (0.008, 0.1), settings)


def test_wavelengths_are_picked_by_the_nearest(recording):
    np.testing.assert_array_equal(pick_wavelengths(recording, [845]).data, recording.data[:, 1:])
    for wanted in ([760, 830], [848, 852]):
        with pytest.raises(InputError, match="has 760, 850 nm"):
            pick_wavelengths(recording, wanted)


def test_density_is_taken_against_the_baseline_in_this_run_or_in_another(recording):
    levels = np.arange(1.0, 29)[:, None, None] * np.ones((2, 1))
    light = recording.with_data(levels * np.where(recording.times < 20, 1, 0.1))
    own = PeriodSettings(spans={"rest": {"stop_s": 20}}, baseline="rest")
    np.testing.assert_allclose(against_baseline(light, own, "a").data[..., [0, -1]] - [0, 1], 0, atol=1e-12)
    elsewhere = PeriodSettings(spans={"rest": {"task": "rest"}}, baseline="rest")
    other = recording.with_data(10 * levels * np.ones(600)).select(np.arange(28) > 0)
    density = against_baseline(light, elsewhere, "a", other)
    assert density.pairs == recording.pairs[1:]
    np.testing.assert_allclose(density.data[..., 0], 1)
    with pytest.raises(InputError, match="in the task rest"):
        against_baseline(light, elsewhere, "a")
    with pytest.raises(InputError, match=r"not set.*are: rest"):
        against_baseline(light, PeriodSettings(spans=own.spans), "a")


def test_a_large_array_is_filtered_as_each_of_its_pairs_is(rng):
    data = rng.normal(size=(70, 2, 5000))
    np.testing.assert_array_equal(band_pass(data, 5, (0.01, 0.5)), [band_pass(pair, 5, (0.01, 0.5)) for pair in data])


@pytest.mark.parametrize("shape", [(12,), (900,), (11, 2, 900)])
@pytest.mark.parametrize("mirrored", [True, False])
def test_the_butterworth_filter_is_scipys(rng, shape, mirrored):
    data = expected = 50 + rng.normal(size=shape)
    settings = FilterSettings(lowpass_order=5, highpass_order=2, padding="mirror" if mirrored else "short_odd")
    for order, edge, kind in ((5, 0.5, "lowpass"), (2, 0.1, "highpass")):
        length = min(round(30 / edge) if mirrored else 3 * order, shape[-1] - 1)
        sections = signal.butter(order, edge, kind, fs=10, output="sos")
        expected = signal.sosfiltfilt(sections, expected, padtype="even" if mirrored else "odd", padlen=length)
    np.testing.assert_allclose(band_pass(data, 10.0, (0.1, 0.5), settings), expected, atol=1e-10)
    assert data.mean() > 49

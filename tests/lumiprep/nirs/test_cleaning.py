from dataclasses import replace

import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.filtering import band_pass
from lumiprep.nirs.scalp import regress_scalp
from lumiprep.nirs.spectroscopy import beer_lambert, optical_density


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

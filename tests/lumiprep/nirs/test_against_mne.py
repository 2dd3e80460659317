"""Our steps give MNE's numbers, on simulated and on real light."""

import numpy as np
import pytest
from mne.preprocessing import nirs as theirs
from mne_nirs.preprocessing import peak_power

from lumiprep import read_snirf
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.quality import screen
from lumiprep.nirs.spectroscopy import beer_lambert, optical_density
from lumiprep.nirs.tddr import tddr
from lumiprep.settings.nirs import QualitySettings
from tests.support import public_data


@pytest.fixture(params=["simulated", "tapping"])
def light(request, recording):
    if request.param == "simulated":
        return recording
    return read_snirf(public_data("tapping/sub-01/nirs/sub-01_task-tapping_run-1_nirs.snirf"))


def test_concentrations_agree_to_a_thousandth(light):
    ours = beer_lambert(optical_density(light), extinction(light.wavelengths), 6.0).to_mne()
    reference = theirs.beer_lambert_law(theirs.optical_density(light.to_mne()), ppf=6.0)
    np.testing.assert_allclose(ours.get_data(reference.ch_names), reference.get_data(), rtol=1e-3, atol=1e-15)


@pytest.mark.parametrize(("tune", "tolerance"), [(4.685, 1e-5), (4.695, 0.01)])
def test_tddr_agrees(light, tune, tolerance):
    density = optical_density(light)
    ours = density.with_data(tddr(density.data, density.rate_hz, tune)).to_mne().get_data()
    reference = theirs.tddr(density.to_mne()).get_data()
    assert np.linalg.norm(ours - reference) < tolerance * np.linalg.norm(reference)


def test_coupling_index_and_peak_power_agree(light):
    table = screen(light, QualitySettings(), 15).table
    density = theirs.optical_density(light.to_mne())
    np.testing.assert_allclose(table.sci, theirs.scalp_coupling_index(density)[::2], atol=1e-9)
    np.testing.assert_allclose(table.psp_windowed, np.median(peak_power(density)[1][::2], axis=1), rtol=0.05)

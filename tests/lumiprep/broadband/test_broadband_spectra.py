import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.broadband import fit
from lumiprep.broadband.spectra import CYTOCHROME, absorbance, absorption, relative_pathlength
from lumiprep.nirs.extinction import BROADBAND_TABLE, extinction


def test_the_table_has_ucls_published_values():
    found = extinction(np.array([750.0, 800.0, 850.0]), CYTOCHROME, shipped=BROADBAND_TABLE)
    assert found == pytest.approx(
        np.array([[0.549, 1.545, 1.868], [0.865, 0.84, 2.261], [1.159, 0.786, 2.29]]), abs=6e-4
    )


def test_haemoglobin_resembles_prahls_independent_table():
    wavelengths = np.arange(680.0, 930.0)
    ratio = extinction(wavelengths, shipped=BROADBAND_TABLE) / extinction(wavelengths)
    assert ratio.min() > 0.9 and ratio.max() < 1.25


def test_pure_water_absorbs_as_hale_and_querry_measured():
    assert absorption(np.array([800.0, 975.0]), {"water": 100}) == pytest.approx([0.0020, 0.045], rel=0.15)


def test_the_pathlength_is_one_at_its_reference_and_joins_its_extension_smoothly():
    wavelengths = np.arange(650.0, 987.0)
    relative = relative_pathlength(wavelengths, 807)
    assert relative[wavelengths == 807] == 1
    assert relative[wavelengths == 900] == pytest.approx(0.8146 / 0.9721)
    assert np.abs(np.diff(np.log(relative))).max() < 0.02


@pytest.mark.parametrize(
    ("wavelengths", "names", "message"),
    [
        ([760, 850], CYTOCHROME, "at least 3 wavelengths, not 2"),
        ([760, 850, 850], CYTOCHROME, "at least 3 wavelengths, not 2"),
        ([850, 855, 860, 865], CYTOCHROME, "ill-conditioned"),
        ([600, 780, 850], CYTOCHROME, "from 650 to 986 nm, not at 600 nm"),
        ([690, 810, 830, 900], ("HbO", "HbR", "water"), "near 980 nm"),
    ],
)
def test_wavelengths_that_cannot_tell_are_refused(wavelengths, names, message):
    nanometres = np.array(wavelengths, dtype=float)
    with pytest.raises(InputError, match=message):
        fit.check_separable(absorbance(nanometres, names), nanometres, names)

import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.broadband.fit import density_variance
from lumiprep.broadband.selection import Instrument
from lumiprep.broadband.spectra import CYTOCHROME, absorbance
from lumiprep.broadband.tissue import TissueModel, recovery, reduced_scattering, simulate_tissue, tissue_absorption
from lumiprep.settings.broadband import TissueSettings

WAVELENGTHS = np.arange(780.0, 901.0)
TISSUE = TissueSettings(detected_photons=300)


@pytest.fixture(scope="module")
def model():
    return simulate_tissue(TISSUE, WAVELENGTHS, 20.0)


def recover(model, rng, pathlength_mm, snr_db=40.0):
    design = absorbance(WAVELENGTHS, CYTOCHROME) * pathlength_mm[:, None]
    instrument = Instrument(WAVELENGTHS, CYTOCHROME, design, density_variance(np.full(121, snr_db)))
    return recovery(model, {"any": instrument}, rng).set_index("signal")


def test_truongs_two_states_are_recovered(model, rng):
    table = recover(model, rng, model.pathlength_mm())
    assert table["true"].to_numpy() == pytest.approx([3.5, -3.5, 0.3])
    assert table["recovered"][:2].to_numpy() == pytest.approx([3.5, -3.5], rel=0.1)
    oxcco = table.loc["oxCCO"]
    assert abs(oxcco["recovered"] - 0.3) < 2 * oxcco["sigma"] < 0.15
    assert abs(oxcco["bias"]) < oxcco["sigma"] and abs(oxcco["crosstalk"]) < oxcco["sigma"]


def test_the_stated_sigma_is_the_spread_of_repeated_measurements(model, rng):
    small = TissueModel(TISSUE, WAVELENGTHS, model.detection.select(np.arange(len(model.detection)) < 20), model.musp)
    tables = [recover(small, rng, small.pathlength_mm()) for _ in range(200)]
    assert np.std([table["recovered"] for table in tables], axis=0) == pytest.approx(tables[0]["sigma"], rel=0.15)


def test_a_pathlength_of_the_wrong_shape_shows_as_crosstalk(model, rng):
    right, wrong = (recover(model, rng, mm) for mm in (model.pathlength_mm(), np.full(121, model.pathlength_mm()[0])))
    assert abs(wrong.loc["oxCCO", "crosstalk"]) > 3 * abs(right.loc["oxCCO", "crosstalk"])


def test_the_pathlength_is_near_that_of_diffusion_theory(model):
    """For a half-space, which keeps the long paths that leave this small block."""
    mua, musp = tissue_absorption(TISSUE, WAVELENGTHS, TISSUE.baseline_um), reduced_scattering(TISSUE, WAVELENGTHS)
    theory = 1.5 * musp * 20**2 / (1 + 20 * np.sqrt(3 * mua * musp))
    assert model.pathlength_mm() == pytest.approx(theory, rel=0.12)


def test_too_little_light_is_refused():
    with pytest.raises(InputError, match="too little light"):
        simulate_tissue(TissueSettings(depth_mm=1, detected_photons=10**6), WAVELENGTHS, 40.0)

import numpy as np
import pytest

from lumiprep.broadband import fit
from lumiprep.broadband.residuals import residual_spectra
from lumiprep.broadband.spectra import CYTOCHROME, absorbance, relative_pathlength
from lumiprep.broadband.uncertainty import fit_pair
from lumiprep.simulate.physiology import rhythm, slow_noise

BROAD = np.arange(780.0, 901.0)
EIGHT = np.array([784.0, 800, 818, 835, 851, 868, 881, 894])
SAMPLES = 3000


def design_for(wavelengths, names=CYTOCHROME):
    return absorbance(wavelengths, names) * 180 * relative_pathlength(wavelengths)[:, None]


def noisy_density(rng, density, snr_db):
    """Add the noise to the intensity, as an instrument does."""
    intensity = 10**-density * (1 + 10 ** (-np.reshape(snr_db, (-1, 1)) / 20) * rng.standard_normal(density.shape))
    return -np.log10(intensity / intensity.mean(axis=1, keepdims=True))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("wavelengths", "rate_hz"),
    [(BROAD, 0.35), (EIGHT, 1.0), (np.array([784.0, 809, 849, 889]), 10.0), (np.array([760.0, 850]), 10.0)],
)
def test_the_propagated_sigma_is_the_true_error_despite_physiology(rng, wavelengths, rate_hz, weighted):
    design = design_for(wavelengths, CYTOCHROME[: len(wavelengths)])
    waves = sum(rhythm(rng, name, SAMPLES, rate_hz) for name in ("pulse", "breathing", "mayer"))
    truth = np.outer([1, 0.1, 0.02][: design.shape[1]], waves)
    snr_db = np.linspace(58, 46, wavelengths.size)
    result = fit_pair(noisy_density(rng, design @ truth, snr_db), design, weighted=weighted)
    assert result.sigma_propagated == pytest.approx((result.concentrations - truth).std(axis=1), rel=0.1)
    assert np.median(fit.to_snr_db(result.variance) - snr_db) == pytest.approx(0, abs=0.5)


def test_on_a_phantom_the_measured_sigma_is_the_standard_deviation(rng):
    result = fit_pair(noisy_density(rng, np.zeros((BROAD.size, SAMPLES)), 40), design_for(BROAD))
    assert result.sigma_measured == pytest.approx(result.concentrations.std(axis=1), rel=0.04)
    assert result.sigma_measured == pytest.approx(result.sigma_propagated, rel=0.06)


def test_a_baseline_of_one_sample_doubles_the_variance(rng):
    weights = fit.estimator(design_for(EIGHT))
    density = noisy_density(rng, np.zeros((8, 20_000)), 40)
    changes = weights @ (density[:, ::2] - density[:, 1::2])
    assert fit.propagate(weights, fit.density_variance(40), 1) == pytest.approx(changes.std(axis=1), rel=0.03)


def test_weighting_lowers_the_error_of_uneven_pixels(rng):
    density = noisy_density(rng, np.zeros((BROAD.size, 600)), np.where(np.arange(BROAD.size) % 5, 55, 30))
    ordinary, weighted = (fit_pair(density, design_for(BROAD), weighted=choice) for choice in (False, True))
    assert (weighted.concentrations.std(axis=1) < 0.2 * ordinary.concentrations.std(axis=1)).all()


def test_too_few_samples_give_concentrations_but_no_sigma():
    design = design_for(BROAD)
    result = fit_pair(design @ np.ones((3, 4)), design, weighted=True)
    assert result.concentrations == pytest.approx(1) and np.isnan(result.sigma_propagated).all()


def verdict(rng, density):
    density, design = noisy_density(rng, density, 55), design_for(BROAD)
    return residual_spectra(density, design, fit_pair(density, design), 2).verdict


def test_residuals_tell_real_oxcco_from_noise_and_from_stray_light(rng):
    course, design = slow_noise(rng, (600,), 1.0, 20), design_for(BROAD)
    haemoglobin = design @ np.outer([2, -1, 0], course)
    stray = np.outer(0.004 * np.exp(-0.5 * ((BROAD - 835) / 6) ** 2), course)
    assert verdict(rng, haemoglobin + design @ np.outer([0, 0, 0.1], course)) == "supported"
    assert {verdict(rng, haemoglobin) for _ in range(20)} == {"noise"}
    assert verdict(rng, haemoglobin + stray) == "doubtful"

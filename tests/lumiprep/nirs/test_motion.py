from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
import pywt
from scipy import ndimage, stats

from lumiprep import InputError
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.filtering import band_pass
from lumiprep.nirs.motion import correct, describe
from lumiprep.nirs.spectroscopy import as_concentrations, beer_lambert
from lumiprep.nirs.splines import _off_trend, spline
from lumiprep.nirs.wavelets import kurtosis_filter, wavelet_filter
from lumiprep.settings.nirs import CorrectionSettings, MotionMethod
from lumiprep.simulate.optical import spoiled_density
from lumiprep.simulate.physiology import response

SETTINGS = CorrectionSettings()


@pytest.fixture(scope="module")
def cases():
    return {kind: spoiled_density(np.random.default_rng(1), kind) for kind in ("spike", "shift")}


def haemoglobin(density):
    return beer_lambert(density, extinction(density.wavelengths), 6)


def error_left(clean, spoiled, corrected):
    after, before = (band_pass(each.data - clean.data, 5.0, (0.01, 0.5)) for each in (corrected, spoiled))
    return after.std() / before.std()


@pytest.mark.parametrize(
    ("method", "kind", "most"),
    [
        ("spline", "spike", 0.3),
        ("spline", "shift", 0.3),
        ("tddr", "shift", 0.3),
        ("wavelet", "spike", 0.5),
        ("kurtosis", "spike", 0.9),
        ("spline_sg", "shift", 0.5),
        ("spline_sg", "spike", 0.9),
        ("tpca", "spike", 0.6),
        ("tpca", "shift", 0.6),
    ],
)
def test_a_method_lowers_the_error_of_its_artifact(cases, method, kind, most):
    clean, spoiled = cases[kind]
    assert error_left(clean, spoiled, correct(spoiled, method, SETTINGS)) < most


def test_pca_removes_a_movement_that_all_pairs_share(cases, rng):
    clean = cases["spike"][0]
    spoiled = clean.with_data(clean.data + rng.normal(0, 0.05, (28, 2, 1)) * np.sin(clean.times / 3))
    assert error_left(clean, spoiled, correct(spoiled, "pca", CorrectionSettings(pca_components=1))) < 0.2
    with pytest.raises(InputError, match="leaves nothing of 2 good pairs"):
        correct(spoiled.select(np.arange(28) < 2), "pca", SETTINGS)


def test_cbsi_removes_what_hbo_and_hbr_share_and_leaves_a_third_chromophore(cases, rng):
    density = cases["spike"][0]
    brain, shared = response(density.events, density.times), rng.normal(size=2000)
    data = np.tile([brain + shared, (shared - brain) / 3, shared], (28, 1, 1))
    corrected = correct(as_concentrations(density, data, ["HbO", "HbR", "oxCCO"]), "cbsi", SETTINGS).data
    assert np.std(corrected[0, :2] - [brain, -brain / 3], axis=-1).max() < 0.03
    np.testing.assert_array_equal(corrected[:, 2], data[:, 2])


@pytest.mark.parametrize("peak", [0, 1, 100])
def test_the_default_leaves_a_response_of_any_size_alone(cases, peak):
    clean = haemoglobin(cases["spike"][0])
    data = clean.data + peak * response(clean.events, clean.times)
    np.testing.assert_array_equal(spline(data, 5.0), data)


def test_the_wavelet_filter_is_the_one_built_on_pywavelets(rng):
    series = rng.standard_t(3, 4096)
    (smooth, *details) = pywt.swt(series, "db2", 4, trim_approx=True)
    for detail in details:
        first, third = np.percentile(detail, [25, 75])
        detail[(detail < first - 1.5 * (third - first)) | (detail > third + 1.5 * (third - first))] = 0
    difference = wavelet_filter(series, levels=4) - pywt.iswt([smooth, *details], "db2")
    assert difference[50:-50].std() < 0.03 * series.std()


def test_the_kurtosis_filter_is_dropping_one_coefficient_at_a_time(rng):
    series = rng.standard_t(3, 512)
    smooth, *details = pywt.wavedec(series, "db6", level=5)
    for detail in details:
        while stats.kurtosis(detail[detail != 0], fisher=False) > 3.3:
            detail[np.abs(detail).argmax()] = 0
    np.testing.assert_allclose(kurtosis_filter(series), pywt.waverec([smooth, *details], "db6"), atol=1e-10)


@pytest.mark.parametrize("method", get_args(MotionMethod)[1:])
@pytest.mark.parametrize(("rate_hz", "n_samples"), [(0.35, 201), (5.0, 12), (50.0, 333)])
def test_every_method_takes_odd_lengths_rates_and_a_constant_pair(cases, method, rate_hz, n_samples):
    series = haemoglobin(cases["spike"][1])
    data = series.data[:6, :, :n_samples].copy()
    data[0] = 1
    corrected = correct(replace(series.select(np.arange(28) < 6), data=data, rate_hz=rate_hz), method, SETTINGS).data
    assert np.isfinite(corrected).all()
    np.testing.assert_allclose(corrected[0], 1)
    assert describe(method, SETTINGS)[1]


@pytest.mark.parametrize("limit", [0.3, 3.0, 6.0])
def test_taking_medians_only_where_needed_misses_nothing(rng, limit):
    values = rng.standard_t(3, 6000)
    values[:30] += 9
    values[2000:2060] -= 9 * (rng.random(60) < 0.8)
    trend = ndimage.median_filter(values, 9, mode="mirror")
    expected = np.abs(values - trend) > np.maximum(limit, np.abs(trend))
    np.testing.assert_array_equal(_off_trend(values, 4, limit), expected)

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from lumiprep.stats import whitened
from lumiprep.stats.design import drift_regressors
from lumiprep.stats.glm import Noise, fit_series, upper_median
from lumiprep.stats.whitened import PIECE, Pieced, Plain, whitener


def long_design(rng, n_samples, n_fast=3, drift_hz=0.003):
    drift = drift_regressors(np.arange(n_samples) / 5, drift_hz)
    return np.hstack([rng.normal(size=(n_samples, n_fast)), drift])


def assert_products_are_numpys(rng, design, keep, order, kind):
    basis = np.ascontiguousarray(np.linalg.svd(design * keep[:, None], full_matrices=False)[0].T)
    usable, taps = sliding_window_view(keep, order + 1).all(axis=1), rng.normal(size=order + 1)
    rows = np.array([np.convolve(row, taps, "valid")[usable] for row in basis])
    ours, beta, values = whitener(basis, design, usable)(taps), rng.normal(size=len(rows)), rng.random(usable.sum())
    assert isinstance(ours, kind)
    np.testing.assert_allclose(ours.combine(beta), beta @ rows, atol=1e-9)
    np.testing.assert_allclose(ours.project(values), rows @ values, atol=1e-8)
    np.testing.assert_allclose(ours.gram(values), (rows * values) @ rows.T, atol=1e-9)


@settings(max_examples=15, deadline=None)
@given(rest=st.integers(0, PIECE - 1), order=st.integers(0, 40), n_fast=st.integers(0, 4), gap=st.integers(0, 300))
@example(rest=0, order=20, n_fast=2, gap=0)
@example(rest=1, order=0, n_fast=0, gap=0)
@example(rest=1, order=20, n_fast=2, gap=300)
def test_products_in_pieces_equal_numpys(rest, order, n_fast, gap):
    rng, n_samples = np.random.default_rng(rest), 55 * PIECE + order + rest
    keep = rng.random(n_samples) > 0.002 * (gap > 0)
    keep[5000 : 5000 + gap] = False
    assert_products_are_numpys(rng, long_design(rng, n_samples, n_fast), keep, order, Pieced)


def test_cosines_too_fast_for_the_polynomials_stay_exact(rng):
    assert_products_are_numpys(rng, long_design(rng, 15000, drift_hz=0.012), np.ones(15000, dtype=bool), 9, Pieced)


def test_cosines_that_censoring_makes_alike_are_multiplied_plainly(rng):
    assert_products_are_numpys(rng, long_design(rng, 15000), np.arange(15000) > 4000, 9, Plain)


@pytest.mark.parametrize("noise", [Noise(), Noise(8), Noise(8, robust=True)])
def test_a_long_recording_is_fitted_the_same_either_way(rng, monkeypatch, noise):
    design = long_design(rng, 15000)
    design = np.hstack([design, design[:, 1:2]])
    series = 2 * design[:, 0] + signal.lfilter([1], [1, -0.95], rng.standard_t(3, 15000))
    ours = next(fit_series(series[None], design, noise))
    monkeypatch.setattr(whitened, "FEWEST_SLOW", 1000)
    plain = next(fit_series(series[None], design, noise))
    np.testing.assert_allclose(ours.beta, plain.beta, rtol=1e-7)
    np.testing.assert_allclose(ours.covariance.diagonal(), plain.covariance.diagonal(), rtol=1e-7)
    if not noise.order:
        peer = sm.OLS(series, design[:, :-1]).fit()
        assert ours.contrast(np.ones(1)) == pytest.approx((peer.params[0], peer.bse[0]))


@given(st.lists(st.integers(0, 60), min_size=1), st.integers(0, 60))
def test_the_median_does_not_depend_on_the_guess(values, near):
    expected = sorted(values)[len(values) // 2]
    assert [upper_median(np.array(values, dtype=float), guess) for guess in (near, expected)] == [expected] * 2

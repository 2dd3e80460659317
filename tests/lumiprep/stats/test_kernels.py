import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from lumiprep.stats.kernels import filter_rows, lagged_gram, weighted_gram


@pytest.mark.parametrize("size", [1, 2, 3, 6, 7, 43])
@pytest.mark.parametrize("n_samples", [50, 2100])
def test_the_kernels_equal_numpy(rng, size, n_samples):
    rows, taps, weights = rng.normal(size=(size, n_samples)), rng.normal(size=size), rng.random(n_samples)
    lags = sliding_window_view(rows[0], n_samples - size + 1)
    for ours, expected in (
        (weighted_gram(rows.ravel(), size, n_samples, weights), (rows * weights) @ rows.T),
        (weighted_gram(rows[0], size, 1, weights[size - 1 :]), (lags * weights[size - 1 :]) @ lags.T),
        (lagged_gram(rows[0], size), lags @ lags.T),
        (filter_rows(rows, taps), [np.convolve(row, taps, "valid") for row in rows]),
    ):
        np.testing.assert_allclose(ours, expected, atol=1e-10)

"""The general linear model for many voxels at once, each with its own autoregressive noise.

nilearn's first level sorts voxels into bins of like noise and fits each bin in turn. Here the whitened normal
equations of every voxel follow from products of the lagged design, which is exact, faster, and lets frames be left out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lumiprep.arrays import BoolArray, FloatArray, IntArray

CHUNK = 256


@dataclass(frozen=True)
class Estimates:
    effect: FloatArray
    """(contrast, voxel)."""
    variance: FloatArray
    dof: int


def usable_frames(keep: BoolArray, order: int) -> IntArray:
    """Return the kept frames whose ``order`` predecessors are kept too, as whitening needs them."""
    if keep.size <= order:
        return np.empty(0, dtype=int)
    return order + np.flatnonzero(sliding_window_view(keep, order + 1).all(axis=1))


def fit_voxels(data: FloatArray, design: FloatArray, contrasts: FloatArray, keep: BoolArray, order: int) -> Estimates:
    """Fit (voxel, time) to a design of (time, column), and return ``contrasts``, which are (contrast, column)."""
    frames, n_columns = usable_frames(keep, order), design.shape[1]
    lagged = np.stack([design[frames - lag] for lag in range(order + 1)], axis=1).reshape(len(frames), -1)
    products = (lagged.T @ lagged).reshape(order + 1, n_columns, order + 1, n_columns).transpose(0, 2, 1, 3)
    basis = np.linalg.qr(design * keep[:, None])[0]
    dof = len(frames) - n_columns
    effect, variance = np.empty((2, len(contrasts), len(data)))
    for start in range(0, len(data), CHUNK):
        chunk = slice(start, start + CHUNK)
        series = data[chunk].astype(float) * keep
        filters = _whitening_filters(series - series @ basis @ basis.T, order)
        white = np.einsum("vtl,vl->vt", sliding_window_view(series, order + 1, axis=1), filters[:, ::-1])
        white = white[:, frames - order]
        moments = np.einsum("vl,vlc->vc", filters, (white @ lagged).reshape(len(white), order + 1, n_columns))
        covariance = np.linalg.inv(np.tensordot(filters[:, :, None] * filters[:, None], products, axes=2))
        betas = np.einsum("vcd,vd->vc", covariance, moments)
        noise = (np.einsum("vt,vt->v", white, white) - np.einsum("vc,vc->v", betas, moments)).clip(1e-30) / dof
        effect[:, chunk] = contrasts @ betas.T
        variance[:, chunk] = noise * ((contrasts @ covariance) * contrasts).sum(axis=-1).T
    return Estimates(effect, variance, dof)


def _whitening_filters(residuals: FloatArray, order: int) -> FloatArray:
    """Return (voxel, lag) from the Yule–Walker equations. Lag 0 is 1."""
    n_frames, lags = residuals.shape[1], np.arange(order + 1)
    sums = np.column_stack([np.einsum("vt,vt->v", residuals[:, lag:], residuals[:, : n_frames - lag]) for lag in lags])
    sums[:, 0] = sums[:, 0] * (1 + 1e-9) + 1e-300
    toeplitz = sums[:, np.abs(lags[1:, None] - lags[1:])]
    return np.column_stack([np.ones(len(sums)), -np.linalg.solve(toeplitz, sums[:, 1:, None])[..., 0]])

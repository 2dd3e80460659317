"""Regression under autoregressive noise: ordinary, prewhitened, and robust (AR-IRLS, Barker 2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lumiprep.arrays import BoolArray, FloatArray

BARKER_2013 = (
    "Barker JW, Aarabi A, Huppert TJ (2013). Autoregressive model based algorithm for correcting motion and "
    "serially correlated errors in fNIRS. Biomedical Optics Express 4, 1366–1379."
)
TUKEY = 4.685
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Fit:
    """One series' coefficients, their covariance, and the degrees of freedom."""

    beta: FloatArray
    covariance: FloatArray
    dof: float

    def contrast(self, weights: FloatArray) -> tuple[float, float]:
        """Return the value and standard error of a weighted sum of the first coefficients."""
        count = weights.size
        return float(weights @ self.beta[:count]), float(np.sqrt(weights @ self.covariance[:count, :count] @ weights))


@dataclass(frozen=True)
class Noise:
    """How the errors are modelled. The default is ordinary least squares."""

    order: int = 0
    """Of the autoregressive model."""
    by_bic: bool = False
    """Take the order up to ``order`` that has the lowest BIC."""
    robust: bool = False
    """Weigh the samples by Tukey's biweight."""


def fit_series(data: FloatArray, design: FloatArray, noise: Noise, keep: BoolArray | None = None) -> Iterator[Fit]:
    """Fit (time, regressor) to each row of (series, time), alternating the noise model and the regression.

    Samples outside ``keep`` have no effect on the result. Regressors may repeat each other.
    """
    keep = np.ones(len(design), dtype=bool) if keep is None else keep
    # In an orthonormal basis the normal equations are well conditioned, and repeated columns drop out.
    sizes = np.linalg.norm(design[keep], axis=0).clip(1e-300)
    _, strengths, directions = np.linalg.svd(design[keep] / sizes, full_matrices=False)
    independent = strengths > 1e-8 * strengths[0]
    to_beta = directions[independent].T / strengths[independent] / sizes[:, None]
    basis = np.ascontiguousarray((design @ to_beta).T * keep)
    order = _affordable_order(noise.order, keep, len(basis))
    for series in data:
        fit = _fit(np.vstack([basis, np.where(keep, series, 0)]), order, noise, keep)
        yield Fit(to_beta @ fit.beta, to_beta @ fit.covariance @ to_beta.T, fit.dof)


def _affordable_order(order: int, keep: BoolArray, rank: int) -> int:
    """Lower the order until four usable samples are left for each of its coefficients."""
    while order and _with_history(keep, order).sum() - rank < 4 * order:
        order -= 1
    return order


def _with_history(keep: BoolArray, order: int) -> BoolArray:
    """Mark, from sample ``order`` on, those that are kept together with the ``order`` before them."""
    dropped = np.concatenate([[0], np.cumsum(~keep)])
    return dropped[order + 1 :] == dropped[: -order - 1]


def _fit(rows: FloatArray, order: int, noise: Noise, keep: BoolArray) -> Fit:
    """Fit the last row by the others, which are orthonormal."""
    beta = rows[:-1] @ rows[-1]
    for _ in range(10):
        residual = rows[-1] - beta @ rows[:-1]
        whitener = whitening_filter(residual, order, noise.by_bic, keep)
        white = _whiten(rows, whitener)
        if not keep.all():
            white = white[:, _with_history(keep, whitener.size - 1)]
        fit = _regress(white[:-1], white[-1], noise.robust)
        settled = (np.abs(fit.beta - beta) <= 0.05 * np.sqrt(np.diag(fit.covariance))).all()
        beta = fit.beta
        if settled or not order:
            break
    return fit


def whitening_filter(residual: FloatArray, order: int, by_bic: bool, keep: BoolArray) -> FloatArray:
    """Return the prediction-error filter by least squares."""
    # Whitening all but removes the constant. Its error must not feed back into the noise model.
    centred = residual - residual[keep].mean()
    if not order or not centred[keep].any():
        return np.ones(1)
    lagged = sliding_window_view(centred, order + 1)[_with_history(keep, order)]
    nearest_first = np.r_[order - 1 : -1 : -1, order]
    gram = (lagged.T @ lagged)[np.ix_(nearest_first, nearest_first)]
    # The last row of the Cholesky factor holds what each further lag explains.
    factor = np.linalg.cholesky(gram + (1e-13 * np.trace(gram) + 1e-300) * np.eye(order + 1))
    if by_bic:
        unexplained = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
        order = int(np.argmin(len(lagged) * np.log(unexplained) + np.arange(order + 1) * np.log(len(lagged))))
    return np.concatenate([[1.0], -np.linalg.solve(factor[:order, :order].T, factor[-1, :order])])


def _whiten(rows: FloatArray, whitener: FloatArray) -> FloatArray:
    """Filter each row, and drop the samples without a full history.

    Done block by block as a matrix product, which is many times faster than SciPy's filters.
    """
    order, count = whitener.size - 1, rows.shape[1] - whitener.size + 1
    if not order:
        return rows
    block = max(order, 16)
    lags = order + np.arange(block) - np.arange(2 * block)[:, None]
    toeplitz = np.where((lags >= 0) & (lags <= order), whitener[lags.clip(0, order)], 0)
    padded = np.zeros((len(rows), (count // block + 2) * block))
    padded[:, : rows.shape[1]] = rows
    blocks = padded.reshape(-1, block)
    white = blocks @ toeplitz[:block]
    white[:-1] += blocks[1:] @ toeplitz[block:]
    return white.reshape(len(rows), -1)[:, :count]


def _regress(regressors: FloatArray, series: FloatArray, robust: bool) -> Fit:
    rank, n = regressors.shape
    gram = regressors @ regressors.T
    ridge = np.diag(1e-12 * np.diag(gram) + 1e-30)
    inverse = np.linalg.inv(gram + ridge)
    beta = inverse @ (regressors @ series)
    residual = series - beta @ regressors
    if not robust:
        return Fit(beta, residual @ residual / (n - rank) * inverse, n - rank)
    floor = max(1e-6 * residual.std(), 1e-300)
    for _ in range(50):
        scale = max(MAD_TO_SD * np.partition(np.abs(residual), n // 2)[n // 2], floor)
        root = 1 - np.minimum(np.abs(residual) / (TUKEY * scale), 1) ** 2
        weighted = regressors * root
        change = np.linalg.solve(weighted @ weighted.T + ridge, weighted @ (root * residual))
        beta = beta + change
        residual = series - beta @ regressors
        if (np.abs(change) <= 0.02 * scale * np.sqrt(np.diag(inverse))).all():
            break
    # Huber's covariance of an M-estimate, with his correction for small samples.
    slope = root * (5 * root - 4)
    correction = 1 + rank / n * slope.var() / slope.mean() ** 2
    variance = correction**2 * np.sum((root**2 * residual) ** 2) / (n - rank) / slope.mean() ** 2
    return Fit(beta, variance * inverse, n - rank)

"""Regression under autoregressive noise: ordinary, prewhitened, and robust (AR-IRLS, Barker 2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas

from lumiprep.arrays import MAD_TO_SD, BoolArray, FloatArray

BARKER_2013 = (
    "Barker JW, Aarabi A, Huppert TJ (2013). Autoregressive model based algorithm for correcting motion and "
    "serially correlated errors in fNIRS. Biomedical Optics Express 4, 1366–1379."
)
TUKEY = 4.685
MOST_ROUNDS = 8
SETTLED_SE = 0.2
"""The fit ends when a new noise model moves the coefficients by less than this many standard errors."""
STALE = 0.4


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
    usable = _with_history(keep, order)
    beta, trust = rows[:-1] @ rows[-1], usable.astype(float)
    for _ in range(MOST_ROUNDS):
        residual = rows[-1] - beta @ rows[:-1]
        # Whitening all but removes the constant. Its error must not feed back into the noise model.
        white = _whiten(rows, whitening_filter(residual - residual[keep].mean(), trust, noise.by_bic))
        white = white if usable.all() else white[:, usable]
        if noise.robust:
            fit, trust[usable] = _robust_regression(white[:-1], white[-1], beta)
        else:
            fit = _regression(white[:-1], white[-1])
        settled = np.mean((fit.beta - beta) ** 2 / fit.covariance.diagonal().clip(1e-300)) < SETTLED_SE**2
        beta = fit.beta
        if settled or not order:
            break
    return fit


def whitening_filter(residual: FloatArray, trust: FloatArray, by_bic: bool) -> FloatArray:
    """Return the prediction-error filter by weighted least squares, with zeros past the chosen order.

    ``trust`` is the root of the weight of each sample that is predicted, which is all but the first ``order``.
    """
    size = residual.size - trust.size + 1
    lagged = sliding_window_view(residual, trust.size) * trust
    nearest_first = np.r_[size - 2 : -1 : -1, size - 1]
    gram = (lagged @ lagged.T)[nearest_first][:, nearest_first]
    # The last row of the Cholesky factor holds what each further lag explains.
    factor = np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-300) * np.eye(size))
    order, count = size - 1, np.count_nonzero(trust)
    if by_bic:
        unexplained = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
        order = int(np.argmin(count * np.log(unexplained) + np.arange(size) * np.log(count)))
    whitener = np.zeros(size)
    whitener[0], whitener[1 : order + 1] = 1, -np.linalg.solve(factor[:order, :order].T, factor[-1, :order])
    return whitener


def _whiten(rows: FloatArray, whitener: FloatArray) -> FloatArray:
    """Filter each row, and drop the samples without a full history.

    Done block by block as a matrix product, which is many times faster than SciPy's filters.
    """
    order, count = whitener.size - 1, rows.shape[1] - whitener.size + 1
    if not order:
        return rows
    block = max(order, 16)
    toeplitz = sliding_window_view(np.pad(whitener, (2 * block - 1 - order, block - 1)), block)[::-1].copy()
    padded = np.zeros((len(rows), (count // block + 2) * block))
    padded[:, : rows.shape[1]] = rows
    blocks = padded.reshape(-1, block)
    white = blocks @ toeplitz[:block]
    # BLAS adds each next block's share in place.
    blas.dgemm(1.0, toeplitz[block:].T, blocks[1:].T, 1.0, white[:-1].T, overwrite_c=True)
    return white.reshape(len(rows), -1)[:, :count]


def _inverse_gram(regressors: FloatArray) -> FloatArray:
    gram = regressors @ regressors.T
    gram.flat[:: len(gram) + 1] += 1e-12 * gram.diagonal() + 1e-30
    return np.linalg.inv(gram)


def _regression(regressors: FloatArray, series: FloatArray) -> Fit:
    inverse, dof = _inverse_gram(regressors), series.size - len(regressors)
    beta = inverse @ (regressors @ series)
    residual = series - beta @ regressors
    return Fit(beta, residual @ residual / dof * inverse, dof)


def _robust_regression(regressors: FloatArray, series: FloatArray, beta: FloatArray) -> tuple[Fit, FloatArray]:
    """Return Tukey's biweight estimate, starting from ``beta``, and the root of each sample's weight."""
    rank, n = regressors.shape
    residual = series - beta @ regressors
    floor, built_for = max(1e-6 * np.sqrt(residual @ residual / n), 1e-300), np.full(n, np.inf)
    for _ in range(50):
        distance = np.abs(residual)
        scale = max(MAD_TO_SD * np.partition(distance, n // 2)[n // 2], floor)
        root = 1 - np.minimum(distance / (TUKEY * scale), 1) ** 2
        # The weighted Gram matrix is most of the cost. It only steers, so it serves until the weights have moved.
        if np.abs(root - built_for).max() > STALE:
            inverse, built_for = _inverse_gram(regressors * root), root
        pull = regressors @ (root * root * residual)
        change = inverse @ pull
        beta = beta + change
        residual = series - beta @ regressors
        if change @ pull <= rank * (0.2 * SETTLED_SE * scale) ** 2:
            break
    # Huber's covariance of an M-estimate, with his correction for small samples. It takes the weighted Gram
    # matrix, because a sample that is set aside, such as a jolt in a scalp regressor, carries no information.
    weights, slope = root * root, root * (5 * root - 4)
    correction = 1 + rank / n * slope.var() / slope.mean() ** 2
    variance = correction**2 * np.sum((weights * residual) ** 2) / (n - rank) / slope.mean() ** 2 * weights.mean()
    return Fit(beta, variance * inverse, n - rank), root

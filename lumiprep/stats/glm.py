"""Regression under autoregressive noise: ordinary, prewhitened, and robust (AR-IRLS, Barker 2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from lumiprep.arrays import MAD_TO_SD, BoolArray, FloatArray
from lumiprep.stats.kernels import lagged_gram, weighted_gram
from lumiprep.stats.whitened import Whitened, Whitener, whiten_rows, whitener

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
    usable = _with_history(keep, _affordable_order(noise.order, keep, len(basis)))
    whiten = whitener(basis, design, usable)
    for series in data:
        fit = _fit(np.where(keep, series, 0).astype(float), basis, whiten, noise, keep, usable)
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


def _fit(
    series: FloatArray, basis: FloatArray, whiten: Whitener, noise: Noise, keep: BoolArray, usable: BoolArray
) -> Fit:
    """Fit the series by the orthonormal rows of ``basis``."""
    beta: FloatArray = basis @ series
    trust, order = usable.astype(float), keep.size - usable.size
    for _ in range(MOST_ROUNDS):
        residual = series - beta @ basis
        # Whitening all but removes the constant. Its error must not feed back into the noise model.
        taps = whitening_filter(residual - residual[keep].mean(), trust, noise.by_bic)
        white = whiten_rows(series[None], taps, usable)[0]
        if noise.robust:
            fit, trust[usable] = _robust_regression(whiten(taps), white, beta)
        else:
            fit = _regression(whiten(taps), white)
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
    gram = lagged_gram(residual, size) if trust.min() == 1 else weighted_gram(residual, size, 1, trust * trust)
    nearest_first = np.arange(size - 2, -2, -1)
    gram = gram[nearest_first][:, nearest_first]
    # The last row of the Cholesky factor holds what each further lag explains.
    factor = np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-300) * np.eye(size))
    order, count = size - 1, np.count_nonzero(trust)
    if by_bic:
        unexplained = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
        order = int(np.argmin(count * np.log(unexplained) + np.arange(size) * np.log(count)))
    taps = np.zeros(size)
    taps[0] = 1
    if order:
        taps[1 : order + 1] = -lapack.dtrtrs(factor[:order, :order].T, factor[-1, :order])[0]
    return taps


def _inverse_gram(regressors: Whitened, weights: FloatArray) -> FloatArray:
    gram = regressors.gram(weights)
    return np.linalg.inv(gram + np.diag(1e-12 * gram.diagonal() + 1e-30))


def _regression(regressors: Whitened, series: FloatArray) -> Fit:
    inverse = _inverse_gram(regressors, np.ones(series.size))
    beta, dof = inverse @ regressors.project(series), series.size - len(inverse)
    residual = series - regressors.combine(beta)
    return Fit(beta, residual @ residual / dof * inverse, dof)


def upper_median(values: FloatArray, near: float) -> float:
    """Return the middle value. That is quicker if it is within 5% of ``near``, since few others then are."""
    below = values < 0.95 * near
    close = values.compress((values <= 1.05 * near) & ~below)
    place = values.size // 2 - int(np.count_nonzero(below))
    if not 0 <= place < close.size:
        close, place = values, values.size // 2
    return float(np.partition(close, place)[place])


def _robust_regression(regressors: Whitened, series: FloatArray, beta: FloatArray) -> tuple[Fit, FloatArray]:
    """Return Tukey's biweight estimate, starting from ``beta``, and the root of each sample's weight."""
    rank, n = beta.size, series.size
    residual = series - regressors.combine(beta)
    floor, built_for = max(1e-6 * float(np.sqrt(residual @ residual / n)), 1e-300), np.full(n, np.inf)
    middle = 0.0
    for _ in range(50):
        distance = np.abs(residual)
        middle = upper_median(distance, near=middle)
        scale = max(MAD_TO_SD * middle, floor)
        root = 1 - np.minimum(distance * (1 / (TUKEY * scale)), 1) ** 2
        weights = root * root
        # The weighted Gram matrix is most of the cost. It only steers, so it serves until the weights have moved.
        if np.abs(root - built_for).max() > STALE:
            inverse, built_for = _inverse_gram(regressors, weights), root
        pull = regressors.project(weights * residual)
        change = inverse @ pull
        beta = beta + change
        residual = series - regressors.combine(beta)
        if change @ pull <= rank * (0.2 * SETTLED_SE * scale) ** 2:
            break
    # Huber's covariance of an M-estimate, with his correction for small samples. It takes the weighted Gram
    # matrix, because a sample that is set aside, such as a jolt in a scalp regressor, carries no information.
    slope, pulls = 5 * weights - 4 * root, weights * residual
    mean_slope = slope.mean()
    correction = 1 + rank / n * (slope @ slope / n / mean_slope**2 - 1)
    variance = correction**2 * (pulls @ pulls) / (n - rank) / mean_slope**2 * weights.mean()
    return Fit(beta, variance * inverse, n - rank), root

"""Robust regression under autoregressive noise: AR-IRLS (Barker 2013)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from lumiprep.arrays import FloatArray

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


def ar_irls(series: FloatArray, design: FloatArray, max_order: int) -> Fit:
    """Fit (time, regressor) to one series, alternating prewhitening and Tukey's robust regression."""
    max_order = min(max_order, (len(design) - design.shape[1]) // 4)
    beta = _solve(design, series)
    for _ in range(10):
        residual = series - design @ beta
        # Whitening all but removes the constant. Its error must not feed back into the noise model.
        whitener = whitening_filter(residual - residual.mean(), max_order)
        both = signal.lfilter(whitener, 1.0, np.column_stack([design, series]), axis=0)[whitener.size - 1 :]
        fit = _robust_fit(both[:, :-1], both[:, -1])
        settled = (np.abs(fit.beta - beta) <= 0.02 * np.sqrt(np.diag(fit.covariance))).all()
        beta = fit.beta
        if settled:
            break
    return fit


def whitening_filter(residual: FloatArray, max_order: int) -> FloatArray:
    """Return the prediction-error filter by Burg's method, of the order with the lowest BIC."""
    forward, backward = residual[1:], residual[:-1]
    best = current = np.ones(1)
    score = best_score = 0.0
    for _ in range(max_order):
        energy = forward @ forward + backward @ backward
        reflection = float(-2 * (forward @ backward) / energy) if energy > 0 else 1.0
        if abs(reflection) >= 1:
            break
        current = np.append(current, 0.0)
        current = current + reflection * current[::-1]
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
        score += residual.size * np.log1p(-(reflection**2)) + np.log(residual.size)
        if score < best_score:
            best, best_score = current, score
    return best


def _solve(design: FloatArray, series: FloatArray) -> FloatArray:
    return linalg.lstsq(design, series, lapack_driver="gelsy", check_finite=False)[0]


def _robust_fit(design: FloatArray, series: FloatArray) -> Fit:
    # In an orthonormal basis the weighted normal equations are well conditioned, and repeated columns drop out.
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    strengths, directions = np.linalg.eigh((design / sizes).T @ (design / sizes))
    kept = strengths > 1e-12 * strengths[-1]
    to_beta = directions[:, kept] / np.sqrt(strengths[kept]) / sizes[:, None]
    basis = design @ to_beta
    n, rank = basis.shape
    coefficients = basis.T @ series
    for _ in range(50):
        residual = series - basis @ coefficients
        scale = max(MAD_TO_SD * np.median(np.abs(residual)), 1e-3 * residual.std(), 1e-300)
        squared = np.minimum((residual / (TUKEY * scale)) ** 2, 1)
        weights = (1 - squared) ** 2
        step = np.linalg.solve((basis.T * weights) @ basis + 1e-12 * np.eye(rank), basis.T @ (weights * residual))
        coefficients = coefficients + step
        if np.abs(step).max() < 1e-2 * scale:
            break
    # Huber's covariance of an M-estimate, with his correction for small samples.
    slope = (1 - squared) * (1 - 5 * squared)
    correction = 1 + rank / n * slope.var() / slope.mean() ** 2
    variance = correction**2 * np.sum((weights * residual) ** 2) / (n - rank) / slope.mean() ** 2
    return Fit(to_beta @ coefficients, variance * to_beta @ to_beta.T, n - rank)

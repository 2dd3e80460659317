"""Factorial models, fitted to all cells at once. Their columns are (term, cell).

statsmodels has no mixed ANOVA, and its mixed model takes a tenth of a second a cell and has only z-tests.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, special

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.stats.group.means import ROUNDING, Columns, interval


def effects(factors: int) -> list[tuple[int, ...]]:
    """Return the main effects and then the interactions, each as the numbers of its factors."""
    return [effect for size in range(1, factors + 1) for effect in combinations(range(factors), size)]


def anova(y: FloatArray, shape: Sequence[int], between: Sequence[bool], group: IntArray, sphericity: bool) -> Columns:
    """Test each of `effects` with type III sums of squares, on the observations that have all repeated levels.

    ``y`` is (observation, repeated level, cell), and ``group`` each observation's level of the ``between`` factors.
    """
    complete: Any = np.isfinite(y).all(axis=1)
    y = np.where(complete[:, None], y, 0)
    member = np.eye(int(np.prod(np.compress(between, shape))))[group].T
    counts = member @ complete
    n = counts.sum(axis=0)
    dof = np.where((counts.min(axis=0) > 0) & (n > len(member)), n - len(member), np.nan)
    counts = counts.clip(1)
    rows = []
    for effect in effects(len(shape)):
        across, within = (
            _kronecker(
                [linalg.helmert(k, full=True)[slice(1, None) if axis in effect else slice(1)]
                 for axis, k in enumerate(shape) if between[axis] == side]
            )
            for side in (True, False)
        )  # fmt: skip
        scores = within @ y
        means = np.tensordot(member, scores, 1) / counts[:, None]
        residuals = ((scores - means[group]) * complete[:, None]).T
        scatter = residuals @ residuals.mT
        error = np.trace(scatter, axis1=1, axis2=2)
        error = np.where(error > ROUNDING**2 * (y**2).sum(axis=(0, 1)), error, np.nan)
        contrast = across @ means.transpose(2, 0, 1)
        explained = (contrast * np.linalg.solve((across / counts.T[:, None]) @ across.T, contrast)).sum(axis=(1, 2))
        epsilon = np.ones(len(n)) if sphericity else error**2 / (len(within) * (scatter**2).sum(axis=(1, 2)))
        statistic = explained / len(across) / (error / dof)
        rows.append(_f_test(statistic, len(across) * len(within) * epsilon, dof * len(within) * epsilon) | {"n": n})
    return _stack(rows)


def factorial_columns(shape: Sequence[int]) -> list[FloatArray]:
    """Return (level, column) for each of `effects`. With two levels, the coefficient is the first less the second."""
    return [
        _kronecker([np.r_[np.eye(k - 1), -np.ones((1, k - 1))] / 2 if axis in effect else np.ones((k, 1))
                    for axis, k in enumerate(shape)])
        for effect in effects(len(shape))
    ]  # fmt: skip


def mixed_model(y: FloatArray, terms: Sequence[FloatArray]) -> Columns:
    """Fit fixed ``terms`` and a random intercept a subject by REML, and test each term.

    ``y`` is (subject, observation, cell) and each term (subject, observation, column); the first is the intercept.
    A term that varies within subjects is tested on the degrees of freedom within them, any other on those between.
    """
    x = np.concatenate(terms, axis=-1)
    known, p = np.isfinite(y), x.shape[-1]
    counts = known.sum(axis=1).T
    n, subjects = counts.sum(axis=1), (counts > 0).sum(axis=1)
    centre = np.nansum(y, axis=(0, 1)) / n.clip(1)
    # With y as a last column, one matrix of products holds all that the likelihood needs.
    z = np.concatenate([np.broadcast_to(x, (len(n), *x.shape)), (y - centre).transpose(2, 0, 1)[..., None]], axis=-1)
    z = np.where(known.transpose(2, 0, 1)[..., None], z, 0)
    sums, flat = z.sum(axis=2), z.reshape(len(n), -1, p + 1)
    products = flat.mT @ flat
    norms = np.sqrt(np.einsum("cii->ci", products)).clip(1e-300)
    estimable = np.linalg.eigvalsh(products / norms[:, None] / norms[..., None])[:, 0] > 1e-10
    estimable &= norms[:, -1] > ROUNDING * np.abs(centre)
    products[~estimable], sums[~estimable] = np.eye(p + 1), 0

    def whitened(log_ratio: FloatArray) -> FloatArray:
        shrinkage = 1 / (np.exp(-log_ratio)[:, None] + counts)
        return products - (sums * shrinkage[..., None]).mT @ sums

    def deviance(log_ratio: FloatArray) -> FloatArray:
        matrix = whitened(log_ratio)
        whole, fixed = np.linalg.slogdet(matrix)[1], np.linalg.slogdet(matrix[:, :p, :p])[1]
        return (n - p) * (whole - fixed) + fixed + np.log1p(np.exp(log_ratio)[:, None] * counts).sum(axis=1)

    matrix = whitened(_minimise(deviance, len(n)))
    inverse = np.linalg.inv(matrix[:, :p, :p])
    beta = (inverse @ matrix[:, :p, p:])[..., 0]
    variance = np.where(
        estimable & (n > p), (matrix[:, p, p] - (beta * matrix[:, p, :p]).sum(axis=1)) / (n - p), np.nan
    )
    beta[:, 0] += centre
    owner = np.repeat(np.arange(len(terms)), [term.shape[-1] for term in terms])
    seen = known.transpose(2, 0, 1)[..., None]
    varies = (np.where(seen, x, -np.inf).max(axis=2) > np.where(seen, x, np.inf).min(axis=2)).any(axis=1)
    varies = np.array([varies[:, owner == term].any(axis=1) for term in range(len(terms))])
    repeated = varies[owner].sum(axis=0)
    rows = []
    for term in range(len(terms)):
        own = np.flatnonzero(owner == term)
        dof = np.where(varies[term], n - subjects - repeated, subjects - (p - repeated))
        dof = np.where(dof > 0, dof, np.nan)
        b, block = beta[:, own], inverse[:, own][:, :, own]
        statistic = (b * np.linalg.solve(block, b[..., None])[..., 0]).sum(axis=1) / len(own) / variance
        single = np.where(estimable & (len(own) == 1), 1.0, np.nan)
        estimate = interval(b[:, 0] * single, np.sqrt(block[:, 0, 0] * variance) * single, dof)
        rows.append(_f_test(statistic, np.full(len(n), float(len(own))), dof) | estimate | {"n": n})
    return _stack(rows)


def _minimise(function: Callable[[FloatArray], FloatArray], size: int) -> FloatArray:
    """Return each cell's best log ratio of the variances: the best of a grid, refined by halving steps."""
    grid = np.arange(-16.0, 17.0, 2.0)
    costs = np.array([function(np.full(size, point)) for point in grid])
    best, cost = grid[costs.argmin(axis=0)], costs.min(axis=0)
    for step in 0.5 ** np.arange(18):
        for trial in (best - step, best + step):
            better = (found := function(trial)) < cost
            best, cost = np.where(better, trial, best), np.where(better, found, cost)
    return best


def _f_test(statistic: FloatArray, dof_term: FloatArray, dof: FloatArray) -> Columns:
    share = statistic * dof_term / (statistic * dof_term + dof)
    p = special.fdtrc(dof_term, dof, statistic)
    return {"statistic": statistic, "dof_term": dof_term, "dof": dof, "p": p, "effect_size": share}


def _kronecker(matrices: Sequence[FloatArray]) -> Any:
    product: Any = np.ones((1, 1))
    for matrix in matrices:
        product = np.kron(product, matrix)
    return product


def _stack(rows: Sequence[Columns]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}

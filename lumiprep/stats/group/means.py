"""Tests of means, and correlations. Arrays are (observation, cell), with NaN for what is missing.

Each function returns columns of the result, with one value a cell. SciPy's tests would loop over the cells as soon
as one value is missing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from lumiprep.arrays import FloatArray

Columns = dict[str, Any]
CHUNK_VALUES = 1_000_000
ROUNDING = 1e-10
"""A spread below this share of the mean is rounding error."""


def in_chunks(function: Callable[..., Columns], *arrays: FloatArray, **options: Any) -> Columns:
    """Apply a test to some cells at a time, so that its temporary arrays stay small."""
    cells = arrays[0].shape[-1]
    size = max(1, CHUNK_VALUES * cells // max(1, arrays[0].size))
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = [function(*(x[..., at : at + size] for x in arrays), **options) for at in range(0, cells, size)]
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def moments(x: FloatArray) -> tuple[Any, FloatArray, FloatArray]:
    """Return the count, the mean and the sum of squares around it."""
    n = np.isfinite(x).sum(axis=0)
    mean = np.nansum(x, axis=0) / n
    squares = np.nansum((x - mean) ** 2, axis=0)
    return n, mean, np.where(squares > n * (ROUNDING * mean) ** 2, squares, 0.0)


def interval(value: FloatArray, se: FloatArray, dof: FloatArray) -> Columns:
    """Return an estimate with its 95% confidence interval."""
    dofs, index = np.unique(dof, return_inverse=True)
    margin = special.stdtrit(dofs, 0.975)[index].reshape(np.shape(dof)) * se
    return {"value": value, "se": se, "ci_low": value - margin, "ci_high": value + margin}


def t_test(value: FloatArray, se: FloatArray, dof: FloatArray, against: float = 0.0) -> Columns:
    dof = np.where(dof > 0, dof, np.nan)
    t = (value - against) / np.where(se > 0, se, np.nan)
    return interval(value, se, dof) | {"statistic": t, "dof": dof, "p": 2 * special.stdtr(dof, -np.abs(t))}


def describe(x: FloatArray) -> Columns:
    n, mean, squares = moments(x)
    dof = np.where(n > 1, n - 1, np.nan)
    return {"n": n} | interval(mean, np.sqrt(squares / dof / n), dof)


def one_sample_t(x: FloatArray, against: float = 0.0) -> Columns:
    n, mean, squares = moments(x)
    columns = t_test(mean, np.sqrt(squares / (n - 1) / n), n - 1, against)
    return columns | {"n": n, "effect_size": columns["statistic"] / np.sqrt(n)}


def difference_error(
    n_a: FloatArray, squares_a: FloatArray, n_b: FloatArray, squares_b: FloatArray, welch: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the standard error of a difference of independent means, and its degrees of freedom."""
    if welch:
        a, b = squares_a / (n_a - 1) / n_a, squares_b / (n_b - 1) / n_b
        variance, dof = a + b, (a + b) ** 2 / (a**2 / (n_a - 1) + b**2 / (n_b - 1))
    else:
        dof = n_a + n_b - 2
        variance = (squares_a + squares_b) / dof * (1 / n_a + 1 / n_b)
    enough = (n_a > 1) & (n_b > 1)
    return np.where(enough, np.sqrt(variance), np.nan), np.where(enough, dof, np.nan)


def two_sample_t(a: FloatArray, b: FloatArray, *others: FloatArray, welch: bool = False) -> Columns:
    """``others`` are further groups that share in the pooled variance, as in Tukey and Kramer's test."""
    (n_a, mean_a, squares_a), (n_b, mean_b, squares_b) = moments(a), moments(b)
    se, dof = difference_error(n_a, squares_a, n_b, squares_b, welch)
    squares, pooled_dof = squares_a + squares_b, n_a + n_b - 2
    for n, _, more in map(moments, others):
        squares, pooled_dof = squares + more, pooled_dof + np.maximum(n - 1, 0)
    sd = np.sqrt(np.where(squares > 0, squares, np.nan) / pooled_dof)
    if others:
        se, dof = sd * np.sqrt(1 / n_a + 1 / n_b), pooled_dof
    counts = {"n": n_a + n_b, "n_first": n_a, "n_second": n_b}
    return t_test(mean_a - mean_b, se, dof) | counts | {"effect_size": (mean_a - mean_b) / sd}


def fixed_effects(x: FloatArray, variance: FloatArray, satterthwaite: FloatArray, against: float = 0.0) -> Columns:
    """Test the mean against the error within subjects alone."""
    known = np.isfinite(x + variance)
    n = known.sum(axis=0)
    total, variance, satterthwaite = (np.where(known, layer, 0).sum(axis=0) for layer in (x, variance, satterthwaite))
    return t_test(total / n, np.sqrt(variance) / n, variance**2 / satterthwaite, against) | {"n": n}


def correlation(x: FloatArray, y: FloatArray, ranked: bool = False) -> Columns:
    """Pearson's r or Spearman's rho. The interval is Fisher's, for rho with the variance of Fieller et al. (1957)."""
    both = np.isfinite(x + y)
    x, y = np.where(both, x, np.nan), np.where(both, y, np.nan)
    if ranked:
        x, y = (stats.rankdata(z, axis=0, nan_policy="omit") for z in (x, y))
    (n, mean_x, squares_x), (_, mean_y, squares_y) = moments(x), moments(y)
    scale = np.sqrt(np.where((n > 2) & (squares_x * squares_y > 0), squares_x * squares_y, np.nan))
    r = np.clip(np.nansum((x - mean_x) * (y - mean_y), axis=0) / scale, -1, 1)
    dof = np.where(n > 2, n - 2, np.nan)
    se = np.sqrt((1 - r**2) / dof)
    margin = special.ndtri(0.975) * np.sqrt((1.06 if ranked else 1) / (n - 3))
    low, high = np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)
    test = {"statistic": r / se, "dof": dof, "p": 2 * special.stdtr(dof, -np.abs(r / se))}
    return {"n": n, "value": r, "se": se, "ci_low": low, "ci_high": high, "effect_size": r} | test


def tukey_p(t: FloatArray, dof: FloatArray, groups: int) -> FloatArray:
    """Return the p-value of a pairwise t among this many groups, from the studentized range."""
    p = np.full(t.shape, np.nan)
    known = np.isfinite(t + dof)
    # SciPy integrates for milliseconds a value. So the ratio to the plain p-value, which is smooth, lies between
    # 1 and the number of pairs, and levels off, is interpolated when there are many.
    for own in np.unique(dof[known]):
        which = known & (dof == own)
        size = np.abs(t[which])
        nodes = np.unique(np.minimum(size, limit := -special.stdtrit(own, 1e-8)))
        if len(nodes) > 60:
            nodes = np.sinh(np.linspace(0, np.arcsinh(limit), 60))
        ratio = stats.studentized_range.sf(nodes * np.sqrt(2), groups, own) / (2 * special.stdtr(own, -nodes))
        ratio = np.clip(ratio, 1, groups * (groups - 1) / 2)
        smooth = PchipInterpolator(nodes, ratio)(np.minimum(size, nodes[-1])) if len(nodes) > 1 else ratio
        p[which] = np.minimum(1, smooth * 2 * special.stdtr(own, -size))
    return p

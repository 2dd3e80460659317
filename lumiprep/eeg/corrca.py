"""Correlated component analysis (Dmochowski 2012; Truong 2022, Eq. 2.2–2.10).

A block is a sequence of repeats of the same thing: subjects who saw one stimulus, or one subject's trials. A repeat
is (electrode, segment, time), each segment has a mean of zero, and missing samples are zero. Sums over pairs of
repeats are taken from the sum of all, so time is linear in their number, and only one is ever in memory.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lumiprep.arrays import FloatArray

DMOCHOWSKI_2012 = (
    "Dmochowski JP, Sajda P, Dias J, Parra LC (2012). Correlated components of ongoing EEG point to emotionally laden "
    "attention – a possible marker of engagement? Frontiers in Human Neuroscience 6, 112."
)
Block = Sequence[FloatArray]
SURROGATE_BYTES = 2**26
"""For the sums of the surrogates that are made in one pass over a block."""


@dataclass(frozen=True)
class CorrelatedComponents:
    weights: FloatArray
    """(electrode, component)."""
    patterns: FloatArray
    """The forward models, (electrode, component). Each has an RMS of 1, so a component is in the data's unit."""
    correlations: FloatArray
    """Over all blocks. The weights were fitted to the same data, so they are above zero by chance alone."""
    p: FloatArray
    """Share of surrogates whose first component is at least as correlated; NaN without surrogates."""


def corrca(
    blocks: Iterable[Block], count: int, shrinkage: float, surrogates: int, rng: np.random.Generator
) -> CorrelatedComponents:
    """Return the combinations of electrodes that correlate best across the repeats of all blocks.

    A surrogate shifts each repeat circularly within its segments. That keeps its spectrum and its covariance.
    """
    within = between = null = np.zeros(())
    for block in blocks:
        own, total = np.zeros(()), np.zeros(())
        for repeat in block:
            values = repeat.astype(float)
            own, total = own + _gram(values), total + values
        pairs = len(block) * (len(block) - 1)
        within = within + own / len(block)
        between = between + (_gram(total) - own) / pairs
        null = null + (_shifted_grams(block, total.shape, surrogates, rng) - own) / pairs
    whitener = _whitener(within, shrinkage)
    eigenvalues, vectors = np.linalg.eigh(whitener.T @ between @ whitener)
    weights = whitener @ vectors[:, ::-1]
    count = min(count, weights.shape[1])
    weights, eigenvalues = weights[:, :count], eigenvalues[::-1][:count]
    patterns = within @ weights @ np.linalg.inv(weights.T @ within @ weights)
    scale = np.sqrt((patterns**2).mean(axis=0)) * np.sign(patterns[np.abs(patterns).argmax(axis=0), range(count)])
    p = np.full(count, np.nan)
    if surrogates:
        largest = np.linalg.eigvalsh(whitener.T @ null @ whitener)[:, -1]
        p = (1 + (largest[:, None] >= eigenvalues).sum(axis=0)) / (1 + surrogates)
    correlations = np.diag(weights.T @ between @ weights) / np.diag(weights.T @ within @ weights)
    return CorrelatedComponents(weights * scale, patterns / scale, correlations, p)


def correlation_terms(block: Block, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the numerator and the denominator of Eq. 2.5 as (repeat, component).

    Each pair of repeats counts only the samples that both have, so rejected data do not lower a correlation.
    """

    def project(repeat: FloatArray) -> tuple[FloatArray, FloatArray]:
        flat = repeat.reshape(len(repeat), -1)
        return weights.T @ flat, flat.any(axis=0).astype(float)

    total = squares = present = np.zeros(())
    for series, has in map(project, block):
        total, squares, present = total + series, squares + series**2, present + has
    between, within = [], []
    for series, has in map(project, block):
        between.append(2 * (series * (total - series)).sum(axis=1))
        within.append(((present - 2) * series**2 + has * squares).sum(axis=1))
    return np.array(between), np.array(within)


def _gram(repeat: FloatArray) -> FloatArray:
    flat = repeat.reshape(len(repeat), -1)
    return flat @ flat.T


def _shifted_grams(block: Block, shape: tuple[int, ...], surrogates: int, rng: np.random.Generator) -> FloatArray:
    """Return, for each surrogate, the Gram matrix of the sum of the shifted repeats."""
    length = shape[-1]
    shifts = rng.integers(length, size=(surrogates, len(block)))
    grams, size = np.zeros((surrogates, shape[0], shape[0])), max(1, SURROGATE_BYTES // (4 * int(np.prod(shape))))
    for first in range(0, surrogates, size):
        batch = shifts[first : first + size]
        totals = np.zeros((len(batch), *shape), dtype=np.float32)
        for repeat, own in zip(block, batch.T, strict=True):
            twice = np.concatenate([repeat, repeat], axis=-1, dtype=np.float32)
            for total, shift in zip(totals, own, strict=True):
                total += twice[..., shift : shift + length]
        grams[first : first + size] = [_gram(total) for total in totals]
    return grams


def _whitener(within: FloatArray, shrinkage: float) -> FloatArray:
    """Return the inverse root of the shrunk covariance, over the directions in which the data vary."""
    variances, directions = np.linalg.eigh(within)
    used = variances > 1e-9 * variances[-1]
    return directions[:, used] / np.sqrt((1 - shrinkage) * variances[used] + shrinkage * variances.mean())

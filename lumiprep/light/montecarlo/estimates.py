"""What a simulation gives. Every number comes with its standard error."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lumiprep.arrays import BoolArray, FloatArray

_WEIGHTS_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean and its standard error, of one shape. Both are NaN where no photon tells."""

    value: FloatArray
    se: FloatArray

    def __getitem__(self, index: object) -> "Estimate":
        return Estimate(self.value[index], self.se[index])  # type: ignore[call-overload]

    def scaled(self, factor: FloatArray | float) -> "Estimate":
        return Estimate(self.value * factor, self.se * np.abs(factor))


def from_batches(totals: FloatArray, sizes: ArrayLike) -> Estimate:
    """Return the mean per photon, from the totals (batch, ...) of independent batches of photons."""
    counts = np.reshape(sizes, (-1,) + (1,) * (totals.ndim - 1))
    return from_sums(totals.sum(axis=0), (totals**2 / counts).sum(axis=0), int(counts.sum()), len(counts))


def from_sums(sums: FloatArray, squares: FloatArray, photons: int, batches: int) -> Estimate:
    """Return the mean per photon, from the sums over batches of the total and of total² / size."""
    mean = sums / photons
    return Estimate(mean, np.sqrt(np.maximum(squares / photons - mean**2, 0) / max(batches - 1, 1)))


@dataclass(frozen=True, eq=False)
class Detection:
    """The photons at one detector.

    Scattering alone decides a photon's path, so its weight at any absorption follows from its path in each tissue.
    The methods take ``mua`` per mm as (..., tissue), and put those leading axes first in their result. Without it
    they use the simulated absorption. Simulate the lowest that you need: roulette thins out the paths that a
    stronger absorption makes faint.
    """

    paths_mm: FloatArray
    """(photon, tissue)."""
    positions_mm: FloatArray
    """Where each left the tissue."""
    boosts: FloatArray
    """The factor that roulette gave each."""
    mua: FloatArray
    launched: int

    def __len__(self) -> int:
        return len(self.boosts)

    def select(self, keep: BoolArray) -> "Detection":
        return replace(
            self, paths_mm=self.paths_mm[keep], positions_mm=self.positions_mm[keep], boosts=self.boosts[keep]
        )

    def weights(self, mua: ArrayLike | None = None) -> FloatArray:
        """Return each photon's weight, as (..., photon)."""
        return self.boosts * np.exp(-self._absorption(mua) @ self.paths_mm.T)

    def intensity(self, mua: ArrayLike | None = None) -> Estimate:
        """Return the detected share of the launched energy."""
        first, second = self._moments(np.ones((len(self), 1)), mua)
        return from_sums(first[..., 0], second[..., 0], self.launched, self.launched)

    def pathlength(self, mua: ArrayLike | None = None) -> Estimate:
        """Return the mean path in mm, Σ L·w / Σ w."""
        return self.mean(self.paths_mm.sum(axis=1, keepdims=True), mua)[..., 0]

    def partial_pathlengths(self, mua: ArrayLike | None = None) -> Estimate:
        """Return the mean path in each tissue in mm, as (..., tissue). It is −∂ ln intensity / ∂µa."""
        return self.mean(self.paths_mm, mua)

    def effective_count(self, mua: ArrayLike | None = None) -> FloatArray:
        """Return how many photons of equal weight would be as precise. Below about 30, distrust the errors too."""
        first, second = (each[..., 0] for each in self._moments(np.ones((len(self), 1)), mua))
        return np.divide(first**2, second, out=np.zeros_like(first), where=second > 0)

    def mean(self, values: FloatArray, mua: ArrayLike | None = None, per: FloatArray | None = None) -> Estimate:
        """Return the weighted mean of each column of ``values`` (photon, column), or its ratio to that of ``per``."""
        below = np.ones((len(self), 1)) if per is None else per[:, None]
        columns = values.shape[1]
        first, second = self._moments(np.hstack([values, below, values**2, values * below, below**2]), mua)
        squares, products = np.split(second[..., columns + 1 : -1], 2, axis=-1)
        with np.errstate(invalid="ignore", divide="ignore"):
            total = first[..., columns, None]
            ratio = first[..., :columns] / total
            # The delta method for a ratio of sums: Σ w² (value − ratio × below)².
            scatter = squares - 2 * ratio * products + ratio**2 * second[..., -1:]
            return Estimate(ratio, np.sqrt(np.maximum(scatter, 0)) / total if len(self) > 1 else ratio * np.nan)

    def _absorption(self, mua: ArrayLike | None) -> FloatArray:
        absorption = np.atleast_1d(np.asarray(self.mua if mua is None else mua, dtype=float))
        if absorption.shape[-1] != len(self.mua):
            raise ValueError(f"mua has shape {absorption.shape}; its last axis must hold {len(self.mua)} tissues")
        return absorption

    def _moments(self, values: FloatArray, mua: ArrayLike | None) -> tuple[FloatArray, FloatArray]:
        """Return Σ w·value and Σ w²·value, without holding every weight for every absorption at once."""
        absorption = self._absorption(mua)
        first, second = np.zeros((2, *absorption.shape[:-1], values.shape[1]))
        stride = max(_WEIGHTS_AT_ONCE // absorption[..., 0].size, 1)
        for start in range(0, len(self), stride):
            part = slice(start, start + stride)
            weights = self.boosts[part] * np.exp(-absorption @ self.paths_mm[part].T)
            first += weights @ values[part]
            second += weights**2 @ values[part]
        return first, second


@dataclass(frozen=True, eq=False)
class Simulation:
    """Results per unit of launched energy. The five shares add up to 1."""

    photons: int
    absorbed: Estimate
    """By tissue."""
    absorbed_total: Estimate
    escaped: Estimate
    expired: Estimate
    """Still on its way at the time limit."""
    missed: Estimate
    """Of a beam that is wider than the medium."""
    roulette: Estimate
    """What roulette took less what it gave: 0 on average."""
    detections: tuple[Detection, ...]
    fluence: Estimate | None
    """Per mm², on the medium's grid. Times the launched joules, it is in J/mm²."""
    region_fluence: tuple[Estimate, ...]
    """For each volume of regions, their mean fluence. Voxels share photons, so its error cannot come from theirs."""

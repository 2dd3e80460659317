"""Where the optodes are, and which of them form pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lumiprep.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Probe:
    """Source–detector pairs and their geometry. All positions are (x, y, z) in millimetres."""

    pairs: tuple[str, ...]
    """Names such as ``S10_D9``."""
    optodes: Mapping[str, FloatArray]
    """Position by name (``S10``, ``D9``). May hold optodes that no pair uses."""
    landmarks: Mapping[str, FloatArray] = field(default_factory=dict)
    """Anatomical landmarks in the optodes' frame, under the names that the input gave them."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The input's own label by optode name, where it has one (``Tx1a``, ``FC3``)."""
    coordinate_system: str = ""
    """The BIDS or SNIRF name of the frame; empty if unknown."""

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The source of each pair."""
        return tuple(pair.split("_")[0] for pair in self.pairs)

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        """The detector of each pair."""
        return tuple(pair.split("_")[1] for pair in self.pairs)

    @cached_property
    def ends(self) -> FloatArray:
        """Positions as (pair, source or detector, xyz)."""
        ends = [(self.optodes[s], self.optodes[d]) for s, d in zip(self.sources, self.detectors, strict=True)]
        return np.array(ends, dtype=float).reshape(-1, 2, 3)

    @property
    def distances(self) -> FloatArray:
        return np.linalg.norm(self.ends[:, 0] - self.ends[:, 1], axis=1)

    @property
    def midpoints(self) -> FloatArray:
        return self.ends.mean(axis=1)

    @property
    def is_flat(self) -> bool:
        """Whether the optodes share one coordinate, as in a layout that was never placed on a head."""
        return bool(np.ptp(self.ends.reshape(-1, 3), axis=0).min() < 1e-3)

    @property
    def is_dense(self) -> bool:
        """Whether this is a high-density array in 3D, with overlapping measurements at several distances."""
        distances = self.distances
        optodes = len({*self.sources, *self.detectors})
        near, far = np.count_nonzero(distances < 20), np.count_nonzero((distances >= 20) & (distances <= 45))
        return bool(not self.is_flat and optodes >= 16 and near >= optodes / 2 and far >= 2 * optodes)

    def select(self, keep: BoolArray) -> "Probe":
        return replace(self, pairs=tuple(pair for pair, kept in zip(self.pairs, keep, strict=True) if kept))

    def scaled(self, factor: float) -> "Probe":
        return replace(
            self,
            optodes={name: xyz * factor for name, xyz in self.optodes.items()},
            landmarks={name: xyz * factor for name, xyz in self.landmarks.items()},
        )

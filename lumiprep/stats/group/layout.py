"""Where the locations of a group's tables are, and which are neighbours."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.probe import Probe

NEIGHBOUR_MM = {"electrodes": 50.0, "pairs": 30.0}


@dataclass(frozen=True)
class Layout:
    """Positions in millimetres, by name."""

    optodes: Mapping[str, FloatArray] = field(default_factory=dict)
    electrodes: Mapping[str, FloatArray] = field(default_factory=dict)

    def kind(self, location: str) -> str:
        """``electrodes``, ``pairs``, or nothing for a location without a position."""
        if location in self.electrodes:
            return "electrodes"
        source, _, detector = location.partition("_")
        return "pairs" if source in self.optodes and detector in self.optodes else ""

    def kinds(self, locations: pd.Series) -> pd.Series:
        return locations.map({name: self.kind(name) for name in locations.unique()})

    def probe(self, locations: Iterable[str]) -> Probe:
        return Probe(tuple(name for name in dict.fromkeys(locations) if self.kind(name) == "pairs"), self.optodes)

    def positions(self, locations: Sequence[str]) -> FloatArray:
        """Return (location, xyz) for locations of one kind."""
        if self.kind(locations[0]) == "pairs":
            return self.probe(locations).midpoints
        return np.array([self.electrodes[name] for name in locations])

    def neighbours(self, locations: Sequence[str], within_mm: float | None) -> IntArray:
        """Return (edge, 2) for locations of one kind."""
        if not (kind := self.kind(locations[0])):
            return np.empty((0, 2), dtype=int)
        radius_mm = (within_mm or NEIGHBOUR_MM[kind]) + 1e-6  # Probes are often laid out at just this spacing.
        return KDTree(self.positions(locations)).query_pairs(radius_mm, output_type="ndarray")


def common_layout(layouts: Sequence[Layout]) -> Layout:
    """Return the median position of each optode and electrode."""

    def median(sets: Iterable[Mapping[str, FloatArray]]) -> dict[str, FloatArray]:
        found = defaultdict(list)
        for positions in sets:
            for name, xyz in positions.items():
                if np.isfinite(xyz).all():
                    found[name].append(xyz)
        return {name: np.median(points, axis=0) for name, points in found.items()}

    return Layout(median(each.optodes for each in layouts), median(each.electrodes for each in layouts))

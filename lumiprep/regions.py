"""Regions: named sets of pairs and electrodes."""

from collections.abc import Mapping, Sequence

import pandas as pd

from lumiprep.measures import COLUMNS, KEYS

Regions = Mapping[str, Sequence[str]]


def members(regions: Regions, locations: Sequence[str]) -> dict[str, list[int]]:
    """Return where each region's members stand in ``locations``. Regions with none there are left out."""
    position = {name.casefold(): index for index, name in enumerate(locations)}
    found = {
        region: sorted({position[name.casefold()] for name in names if name.casefold() in position})
        for region, names in regions.items()
    }
    return {region: indices for region, indices in found.items() if indices}


def region_means(table: pd.DataFrame, regions: Regions) -> pd.DataFrame:
    """Return a measures table's means over each region. They get no error, since neighbours are correlated."""
    locations = table["location"].unique()
    rows = [
        table[table["location"].isin(locations[indices])].assign(location=region)
        for region, indices in members(regions, list(locations)).items()
    ]
    if not rows:
        return table[:0]
    means = pd.concat(rows).groupby([*KEYS, "unit"], dropna=False, sort=False, as_index=False)["value"].mean()
    return means.reindex(columns=COLUMNS)

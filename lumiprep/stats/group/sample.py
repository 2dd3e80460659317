"""All subjects' values of one analysis, as one array."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.io.tables import MISSING
from lumiprep.measures import KEYS

KEY_FACTORS = [*KEYS, "unit"]
_POWERS = (1, 2, 4)
"""Of the count, by which the sum of each layer is divided in a mean."""


class Visit(NamedTuple):
    """Whose runs are averaged. The labels have no prefix, and are ``n/a`` where there is none."""

    subject: str
    session: str
    task: str


@dataclass(frozen=True)
class Sample:
    visits: pd.DataFrame
    """The fields of `Visit`, and any columns of ``participants.tsv`` and ``sessions.tsv``, as text."""
    keys: pd.DataFrame
    values: FloatArray
    """(layer, visit, key), NaN where missing. The first layer is the value.

    With errors, its variance follows, and the square of that over its degrees of freedom (Satterthwaite's sum).
    """

    def with_columns(
        self, participants: Mapping[str, Mapping[str, str]], sessions: Mapping[tuple[str, str], Mapping[str, str]]
    ) -> "Sample":
        """Add factors by subject and by session. One whose name is taken becomes ``participants.<name>``."""
        rows = [
            {**participants.get(subject, {}), **sessions.get((subject, session), {})}
            for subject, session in zip(self.visits["subject"], self.visits["session"], strict=True)
        ]
        columns = pd.DataFrame(rows, index=self.visits.index, dtype=str).fillna(MISSING)
        taken = {name: f"participants.{name}" for name in (*Visit._fields, *KEY_FACTORS, "period")}
        columns = columns.drop(columns=["participant_id", "session_id"], errors="ignore").rename(columns=taken)
        return replace(self, visits=self.visits.join(columns))


def mean_by(codes: IntArray, layers: FloatArray, size: int) -> FloatArray:
    """Average the columns of (layer, column) that share a code, leaving out those without a value."""
    known = np.isfinite(layers[0])
    codes, layers = codes[known], layers[:, known]
    counts = np.bincount(codes, minlength=size).astype(float)
    counts[counts == 0] = np.nan
    return np.array(
        [np.bincount(codes, layer, size) / counts**power for layer, power in zip(layers, _POWERS, strict=False)]
    )


def collect(tables: Iterable[tuple[Visit, pd.DataFrame]], errors: bool = False) -> Sample:
    """Average the runs of each visit, which must follow each other. Only one visit's tables are held at a time."""
    known = pd.Index([], dtype=np.uint64)
    keys, visits, means = [], [], []
    for visit, runs in groupby(tables, key=lambda item: item[0]):
        codes, layers = [], []
        for _, table in runs:
            labels = table[KEY_FACTORS].assign(time=table["time"] + 0.0)  # −0 and 0 hash differently.
            hashes = pd.Index(pd.util.hash_pandas_object(labels, index=False))
            found = known.get_indexer(hashes)
            if (found < 0).any():
                new = (found < 0) & ~hashes.duplicated()
                keys.append(labels[new].astype({name: str for name in KEY_FACTORS if name != "time"}))
                known = known.append(hashes[new])
                found = known.get_indexer(hashes)
            codes.append(found)
            variance = table["se"] ** 2
            spread = [variance, variance**2 / table["dof"].fillna(np.inf)] if errors else []
            layers.append(np.array([table["value"], *spread], dtype=float))
        visits.append(visit)
        means.append(mean_by(np.concatenate(codes), np.concatenate(layers, axis=1), len(known)))
    values = np.empty((3 if errors else 1, len(visits), len(known)))
    for row in reversed(range(len(visits))):
        mean = means.pop()
        values[:, row, : mean.shape[1]], values[:, row, mean.shape[1] :] = mean, np.nan
    all_keys = pd.concat(keys, ignore_index=True) if keys else pd.DataFrame(columns=KEY_FACTORS)
    return Sample(pd.DataFrame(visits, columns=list(Visit._fields), dtype=str), all_keys, values)


def split_visits(table: pd.DataFrame) -> Iterator[tuple[Visit, pd.DataFrame]]:
    """Split a measures table that has the further columns ``subject``, ``session`` and ``task``."""
    table = table.reindex(columns=[*Visit._fields, *KEY_FACTORS, "value", "se", "dof"])
    texts = [name for name in (*Visit._fields, *KEY_FACTORS) if name != "time"]
    table[texts] = table[texts].astype(object).fillna(MISSING).replace("", MISSING).astype(str)
    table = table.astype(dict.fromkeys(("time", "value", "se", "dof"), float))
    for (subject, session, task), rows in table.groupby(list(Visit._fields)):
        yield Visit(subject.removeprefix("sub-"), session, task), rows

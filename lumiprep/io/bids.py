"""One recording of a BIDS dataset, with the files that apply to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lumiprep.errors import InputError
from lumiprep.io.tables import MISSING, numbers, read_table
from lumiprep.io.text import read_json

SIMULATOR = "lumiprep simulate"
"""The name under GeneratedBy that marks a dataset as simulated."""


def split_name(path: Path) -> tuple[dict[str, str], str]:
    """Return a file's entities as written (``{"sub": "01"}``) and its ending (``events.tsv``)."""
    *parts, ending = path.name.split("_")
    return {key: value for key, _, value in (part.partition("-") for part in parts)}, ending


@dataclass(frozen=True)
class Source:
    """A raw recording."""

    root: Path
    path: Path
    companions: tuple[Path, ...] = ()
    """Every file that applies to it by BIDS inheritance, from the most general to the most specific."""
    participant: Mapping[str, str] = field(default_factory=dict)
    """The subject's row of ``participants.tsv``, without missing values."""

    @property
    def entities(self) -> dict[str, str]:
        return split_name(self.path)[0]

    @property
    def stem(self) -> str:
        """The file name up to its suffix: ``sub-01_task-rest``."""
        return self.path.name.rsplit("_", 1)[0]

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def uri(self) -> str:
        return f"bids:raw:{self.path.relative_to(self.root).as_posix()}"

    def sidecars(self, ending: str) -> list[Path]:
        return [path for path in self.companions if split_name(path)[1] == ending]

    def sidecar(self, ending: str) -> Path | None:
        """Return the most specific file with this ending, such as ``events.tsv``."""
        return next(reversed(self.sidecars(ending)), None)

    def metadata(self, suffix: str | None = None) -> dict[str, Any]:
        """Return the inherited JSON of the recording, or of another suffix such as ``coordsystem``."""
        merged: dict[str, Any] = {}
        for path in self.sidecars(f"{suffix or self.datatype}.json"):
            merged |= read_json(path)
        return merged


def read_participants(root: Path) -> dict[str, dict[str, str]]:
    """Return each row of ``participants.tsv`` by subject label, without missing values."""
    path = root / "participants.tsv"
    if not path.exists():
        return {}
    table = read_table(path, ["participant_id"], ["age", "sex"])
    participants: dict[str, dict[str, str]] = {}
    for line, row in zip(table.index, table.to_dict("records"), strict=True):
        values = {key: value for key, value in row.items() if value != MISSING}
        if participants.setdefault(row["participant_id"].removeprefix("sub-"), values) != values:
            cause = f"line {line} lists {row['participant_id']} again, with other values"
            raise InputError(path, cause, "Keep one row a subject; what differs by session goes in sessions.tsv.")
    return participants


def read_events(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Read ``events.tsv``. Further columns stay text. Also returns what the user should know."""
    table = read_table(path, ["onset"], ["duration", "trial_type", "value", "sample"])
    notes = []
    if "trial_type" not in table:
        table["trial_type"] = table.get("value", "event")
        if len(table):
            named = "by the value column" if "value" in table else "'event'"
            notes.append(f"{path.name} has no trial_type column, so its events are named {named}.")
    table["onset"] = numbers(table, "onset", path)
    if "duration" not in table and len(table):
        notes.append(f"{path.name} has no duration column, so its events last no time. See events.duration_s.")
    table["duration"] = np.nan_to_num(numbers(table, "duration", path)) if "duration" in table else 0.0
    if (table["duration"] < 0).any():
        line = table.index[table["duration"] < 0][0]
        raise InputError(path, f"the duration in line {line} is negative", "Give the length of the event in seconds.")
    incomplete = table["onset"].isna() | (table["trial_type"] == MISSING)
    if incomplete.any():
        notes.append(f"{incomplete.sum()} rows of {path.name} have no onset or no trial type and were left out.")
    first = ["onset", "duration", "trial_type"]
    table = table.loc[~incomplete, first + [name for name in table if name not in first]]
    return table.sort_values("onset", kind="stable").reset_index(drop=True), notes

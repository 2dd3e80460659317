"""Which EEG run was recorded together with which NIRS run."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath

from lumiprep.errors import InputError, InputWarning
from lumiprep.io.bids import Source
from lumiprep.io.tables import MISSING, read_table
from lumiprep.settings.fusion import AlignmentSettings

NEVER_TOGETHER_S = 3600.0
"""Runs that start further apart than this are separate, even under the same labels."""


def pair_runs(sources: Sequence[Source], settings: AlignmentSettings) -> list[tuple[Source, Source]]:
    """Return (EEG, NIRS) pairs among one subject's recordings: by entities, or else by start times."""
    eeg, nirs = ([source for source in sources if source.datatype == kind] for kind in ("eeg", "nirs"))
    if not (eeg and nirs):
        return []
    starts = {source.path: _start(source) for source in sources}
    ranked: list[tuple[int, float, Source, Source]] = []
    for ours in eeg:
        for theirs in (other for other in nirs if other.entities.get("ses") == ours.entities.get("ses")):
            first, second = starts[ours.path], starts[theirs.path]
            gap_s = abs((first - second).total_seconds()) if first and second else None
            task = ours.entities.get("task", "")
            named = settings.tasks.get(task, task) == theirs.entities.get("task") and _run(ours) == _run(theirs)
            if named and (task in settings.tasks or gap_s is None or gap_s < NEVER_TOGETHER_S):
                ranked.append((0, ours.entities.get("acq") != theirs.entities.get("acq"), ours, theirs))
            elif gap_s is not None and gap_s <= settings.max_start_gap_s and task not in settings.tasks:
                ranked.append((1, gap_s, ours, theirs))
    pairs = []
    taken: set[Path] = set()
    for _, _, ours, theirs in sorted(ranked, key=lambda entry: entry[:2]):
        if not {ours.path, theirs.path} & taken:
            pairs.append((ours, theirs))
            taken |= {ours.path, theirs.path}
    return pairs


def _run(source: Source) -> str:
    return source.entities.get("run", "1").lstrip("0")


def _start(source: Source) -> datetime | None:
    """Return ``acq_time`` from ``scans.tsv``. The table is optional, so a faulty one only gets a warning."""
    if (path := source.sidecar("scans.tsv")) is None:
        return None
    try:
        for line, row in read_table(path, ["filename"], ["acq_time"]).iterrows():
            is_own = PurePosixPath(row["filename"].replace("\\", "/")).name == source.path.name
            if is_own and row.get("acq_time", MISSING) != MISSING:
                return _moment(row["acq_time"], path, line)
    except InputError as error:
        warnings.warn(f"EEG and NIRS runs were not paired by this start time. {error}", InputWarning, stacklevel=1)
    return None


def _moment(text: str, path: Path, line: object) -> datetime:
    # A date alone would make all of a day's runs simultaneous.
    if ":" in text:
        with suppress(ValueError):
            return datetime.fromisoformat(text).replace(tzinfo=None)
    raise InputError(path, f"acq_time in line {line} is {text!r}", "Write it as 2024-03-31T14:05:00.")

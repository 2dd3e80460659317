"""Event tables, for every modality."""

import json
import re
import unicodedata
from collections import defaultdict
from functools import partial

import pandas as pd

from lumiprep.errors import listing
from lumiprep.settings.events import EventSettings


def no_events() -> pd.DataFrame:
    return pd.DataFrame(
        {"onset": pd.Series(dtype=float), "duration": pd.Series(dtype=float), "trial_type": pd.Series(dtype=str)}
    )


def conditions(events: pd.DataFrame) -> list[str]:
    return sorted(set(events["trial_type"]))


def name_events(events: pd.DataFrame, settings: EventSettings) -> pd.DataFrame:
    """Rename conditions, and drop those that the settings leave out."""
    composed = partial(unicodedata.normalize, "NFC")
    rename = {composed(old): composed(new) for old, new in settings.rename.items()}
    events = events.assign(trial_type=[rename.get(name, name) for name in map(composed, events["trial_type"])])
    keep = ~events["trial_type"].isin(list(map(composed, settings.ignore)))
    if settings.keep:
        keep &= events["trial_type"].isin(list(map(composed, settings.keep)))
    return events[keep]


def prepare_events(
    events: pd.DataFrame, settings: EventSettings, duration_s: float, rate_hz: float
) -> tuple[pd.DataFrame, list[str]]:
    """Apply the settings and drop events outside the recording. Also returns what the user should know."""
    named = {"s": 1.0, "ms": 1e-3, "samples": 1 / rate_hz}
    scale = named[settings.time_unit] if isinstance(settings.time_unit, str) else settings.time_unit
    notes = []
    found = conditions(events)
    events = name_events(events, settings)
    if found and events.empty:
        notes.append(f"events.keep and events.ignore leave none of this run's conditions ({listing(found)}).")
    events = events.assign(onset=events["onset"] * scale, duration=events["duration"] * scale)
    if settings.duration_s is not None:
        events = events.assign(duration=settings.duration_s)
    late = events["onset"] >= duration_s
    early = events["onset"] + events["duration"] < 0
    if late.any():
        notes.append(
            f"{late.sum()} of {len(events)} events start after the recording ends ({duration_s:.0f} s) and "
            f"were left out. {_why_late(events['onset'], duration_s, rate_hz)}"
        )
    if early.any():
        notes.append(f"{early.sum()} of {len(events)} events end before the recording starts and were left out.")
    events = events[~late & ~early].sort_values("onset", kind="stable").reset_index(drop=True)
    return events, notes + near_duplicates(conditions(events))


def _why_late(onsets: pd.Series, duration_s: float, rate_hz: float) -> str:
    last = onsets.max()
    whole = bool((onsets == onsets.round()).all())
    if last > 100 * duration_s and last / 1000 < duration_s and last / rate_hz >= duration_s:
        return 'The onsets look like milliseconds: if so, set events.time_unit = "ms".'
    if whole and last > 1.5 * duration_s and last / rate_hz < duration_s:
        return (
            "The onsets look like frame numbers, and then the remaining events are misplaced too: if so, set "
            'events.time_unit = "samples", or to the seconds per frame.'
        )
    return "The recording may have stopped early, or the onsets are on another clock."


def spelled_alike(names: list[str]) -> list[list[str]]:
    """Return each set of names that differ only in case, spaces, or the form of their letters."""
    spellings = defaultdict(list)
    for name in names:
        spellings[re.sub(r"[\s_]+|(?<=\w)-(?=.)|\.$", "", unicodedata.normalize("NFKC", name)).casefold()].append(name)
    return [alike for alike in spellings.values() if len(alike) > 1]


def near_duplicates(names: list[str]) -> list[str]:
    return [
        f"The conditions {listing(map(repr, alike))} differ only in spelling and are analysed apart. "
        f"To merge them, set events.rename = {{{_renaming(alike)}}}."
        for alike in spelled_alike(names)
    ]


def _renaming(names: list[str]) -> str:
    first, *others = (json.dumps(name, ensure_ascii=False) for name in names)
    return ", ".join(f"{other} = {first}" for other in others)

"""Settings for events."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from lumiprep.settings.base import Section


class EventSettings(Section):
    """Which events count, and how to read them."""

    rename: dict[str, str] = {}
    """New names for trial types, such as {"1" = "left"}. Types that get the same name merge."""
    keep: tuple[str, ...] = ()
    """Analyse only these conditions, named as after renaming. Empty keeps all."""
    ignore: tuple[str, ...] = ()
    """Leave out these conditions, named as after renaming."""
    duration_s: NonNegativeFloat | None = None
    """Replaces the duration of every event."""
    time_unit: Literal["s", "ms", "samples"] | PositiveFloat = "s"
    """Unit of onsets and durations, or the seconds in one unit."""

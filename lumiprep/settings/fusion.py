"""Settings for simultaneous EEG and NIRS."""

from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from lumiprep.settings.base import Section, Span


class AlignmentSettings(Section):
    """Which EEG and NIRS runs were recorded together, and how their clocks relate."""

    tasks: dict[str, str] = {}
    """The NIRS task of each EEG task, where their labels differ and scans.tsv does not tell: {eeg = "nirs"}."""
    max_start_gap_s: PositiveFloat = 300.0
    """By scans.tsv, runs whose labels differ pair if they start within this time."""
    tolerance_s: PositiveFloat = 0.25
    """How far a marker may lie from its partner. At least one NIRS sample is always allowed."""
    offset_s: float | None = None
    """NIRS time less EEG time, if it is known, as 0 is for one device that records both. Markers are then not used."""


class CouplingSettings(Section):
    """Cross-correlation of the trial-averaged EEG band power with each chromophore's response, at 1 Hz."""

    enabled: bool = True
    """Compute it for paired runs that have events."""
    electrodes: tuple[str, ...] = ()
    """Only these electrodes. Empty takes all."""
    first_window_s: tuple[int, int] = (1, 16)
    """The first window on the NIRS response, in seconds from the onset."""
    windows: PositiveInt = 10
    """How many windows, each 1 s after the one before."""
    max_lag_s: NonNegativeInt = 10
    """Largest lag in either direction. A positive lag means that the EEG leads."""
    rise_only: bool = True
    """At group level, keep only electrodes whose power rises during the events, at the group's FDR."""


class FusionSettings(Section):
    """EEG with NIRS."""

    enabled: bool | Literal["auto"] = "auto"
    """With "auto", runs that pair are analysed together. With true, a run without a partner also gets a warning."""
    band_hz: Span = (25.0, 45.0)
    """The EEG band whose power is compared with the NIRS."""
    regressor: tuple[str, ...] = ()
    """Electrodes whose mean band power, convolved with the HRF, joins the events in a further GLM of the NIRS."""
    alignment: AlignmentSettings = AlignmentSettings()
    coupling: CouplingSettings = CouplingSettings()

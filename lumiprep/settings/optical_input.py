"""Settings that say what an optical file leaves open or gets wrong."""

from typing import Literal

from pydantic import PositiveFloat

from lumiprep.settings.base import Section


class OpticalInput(Section):
    """Overrules what the files say about themselves. With "auto", every assumption gets a warning."""

    length_unit: Literal["auto", "mm", "cm", "m"] | PositiveFloat = "auto"
    """Unit of the optode positions, or the millimetres in one unit. It is believed whatever distances result."""
    time_unit: Literal["auto", "s", "ms", "us"] = "auto"
    """Unit of the SNIRF time axis."""
    stimulus_clock: Literal["auto", "file", "first_sample"] = "auto"
    """Whether a SNIRF file's onsets count from the zero of its time axis, or from its first sample."""
    density_base: Literal["auto", "e", "10"] = "auto"
    """Base of the logarithm in optical density input. Homer and MNE write e, which "auto" assumes."""
    concentration_unit: Literal["auto", "M", "mM", "uM"] = "auto"
    """Unit of haemoglobin input."""

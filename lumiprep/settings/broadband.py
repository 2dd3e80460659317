"""Settings of the broadband pipeline."""

from typing import Literal

from pydantic import PositiveInt

from lumiprep.settings.base import Section, Span


class BroadbandSettings(Section):
    """From spectra to haemoglobin and cytochrome-c-oxidase."""

    enabled: bool | Literal["auto"] = "auto"
    """With "auto", recordings with enough wavelengths in range get this pipeline."""
    range_nm: Span = (780.0, 900.0)
    """The wavelengths that are fitted."""
    min_wavelengths: PositiveInt = 4
    """How many wavelengths in range are enough for "auto"."""

"""Settings of the HD-DOT pipeline."""

from typing import Literal

from lumiprep.settings.base import Section


class DotSettings(Section):
    """From light levels to brain maps."""

    enabled: bool | Literal["auto"] = "auto"
    """With "auto", dense multi-distance arrays with 3D positions get maps as well as channel results."""

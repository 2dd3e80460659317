"""Settings: the head, its optical properties and the light model."""

from lumiprep.settings.base import Section


class LightSettings(Section):
    """The head, its optical properties and the light model."""

"""All settings."""

from pydantic import NonNegativeInt

from lumiprep.settings.base import Section
from lumiprep.settings.events import EventSettings
from lumiprep.settings.group import GroupSettings
from lumiprep.settings.nirs import NirsSettings
from lumiprep.settings.task import AverageSettings, GlmSettings


class Settings(Section):
    """Later wins: defaults, --preset, --config-file, --set."""

    seed: NonNegativeInt = 0
    """Seed of everything random; --random-seed sets it too."""
    events: EventSettings = EventSettings()
    nirs: NirsSettings = NirsSettings()
    average: AverageSettings = AverageSettings()
    glm: GlmSettings = GlmSettings()
    group: GroupSettings = GroupSettings()

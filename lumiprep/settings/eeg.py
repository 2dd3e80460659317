"""Settings: the eEG pipeline."""

from lumiprep.settings.base import Section


class EegSettings(Section):
    """The EEG pipeline."""

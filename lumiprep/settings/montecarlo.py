"""Settings: the monte carlo model of light transport."""

from lumiprep.settings.base import Section


class MonteCarloSettings(Section):
    """The Monte Carlo model of light transport."""

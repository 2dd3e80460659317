"""Settings: the Monte Carlo model of light transport."""

from typing import Annotated

from pydantic import Field

from lumiprep.settings.base import Section


class MonteCarloSettings(Section):
    """The Monte Carlo model of light transport."""

    photons: Annotated[int, Field(ge=1000)] = 1_000_000
    """Photons for each source and wavelength. Four times as many halve the standard errors."""
    isotropic: bool = False
    """Scatter with g = 0 at the same reduced scattering: faster, and less exact within a few mm of a source."""
    max_time_ns: Annotated[float, Field(ge=1)] = 20.0
    """A photon that is still in the tissue after this time is dropped."""

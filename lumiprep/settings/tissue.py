"""Settings for a homogeneous tissue."""

from pydantic import NonNegativeFloat, PositiveFloat

from lumiprep.settings.base import Section


class BulkTissue(Section):
    """The tissue that nirs.dpf = "diffusion" assumes. The defaults are from Truong (2022), appendix C."""

    mua: PositiveFloat = 0.0129
    """Absorption, per mm."""
    musp: PositiveFloat = 1.26
    """Reduced scattering at 750 nm, per mm."""
    scatter_power: NonNegativeFloat = 0.9876
    """Scattering falls with the wavelength to this power."""

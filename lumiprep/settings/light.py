"""Settings: the head, its optical properties and the place of the optodes on it."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from lumiprep.settings.base import InputPath, Section

Tissue = Literal["air", "scalp", "skull", "csf", "grey", "white"]


class HeadSettings(Section):
    """The head that light is modelled in."""

    model: Literal["template", "slab"] | InputPath = "template"
    """The template, a slab, a NIfTI label volume, or a BIDS derivative with sub-*/[ses-*/]anat/*_dseg.nii[.gz]."""
    labels: Literal["five", "simnibs"] | dict[int, Tissue] = "five"
    """What your labels mean: 1 to 5 from scalp to white matter, SimNIBS's, or a table such as {1 = "grey"}."""
    voxel_mm: Annotated[float, Field(gt=0, le=4)] = 2.0
    """Size of the voxels."""
    slab_mm: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (4.0, 6.0, 2.0, 4.0)
    """Thickness of the slab's scalp, skull, CSF and grey matter. White matter lies below."""


class RegistrationSettings(Section):
    """Placing the optodes on the scalp."""

    enabled: bool = True
    """Give each pair an MNI coordinate and a cortical label, where the probe can be placed."""
    positions: dict[str, str] = {}
    """10-05 positions of three or more optodes, such as {S1 = "C3"}. They overrule landmarks and coordinates."""
    max_distance_mm: PositiveFloat = 20.0
    """The registration fails if, after the fit, an optode is farther than this from the scalp."""


class LightSettings(Section):
    """The head, its optical properties and the place of the optodes on it."""

    optics: InputPath | None = None
    """Your own optical properties: TSV with tissue, wavelength (nm), mua and musp (per mm), and optionally g and n."""
    memory_gb: PositiveFloat = 4.0
    """A head or a light model that would need more memory than this is refused."""
    head: HeadSettings = HeadSettings()
    registration: RegistrationSettings = RegistrationSettings()

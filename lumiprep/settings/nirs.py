"""Settings of the fNIRS pipeline."""

from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from lumiprep.settings.base import Fraction, InputPath, Section, Span
from lumiprep.settings.optical_input import OpticalInput
from lumiprep.settings.tissue import BulkTissue

ScalpMethod = Literal["nearest", "mean", "all", "none"]
Band = tuple[NonNegativeFloat, NonNegativeFloat]


class QualitySettings(Section):
    """Which pairs are kept, and when a run is unusable."""

    prune: bool = True
    """Drop pairs that miss a limit below. Pairs that are marked bad, constant or beyond repair always go."""
    min_sci: Fraction | None = 0.5
    """Lowest scalp coupling index."""
    min_psp: NonNegativeFloat | None = None
    """Lowest peak spectral power, as the median over windows. 0.1 is usual."""
    max_cv_percent: PositiveFloat | None = 50.0
    """Highest coefficient of variation of the intensity."""
    max_saturated: Fraction = 0.05
    """Highest share of samples that sit at the channel's maximum."""
    max_flat: Fraction = 0.5
    """Highest share of the run spent in stretches of 2 s or more without any change."""
    max_invalid: Fraction = 0.05
    """Highest share of missing, zero or negative samples that is repaired by interpolation."""
    max_gap_s: PositiveFloat = 10.0
    """Longest stretch of such samples that is repaired."""
    cardiac_band_hz: Span = (0.7, 1.5)
    """Where the pulse lies. Raise it for infants."""
    window_s: PositiveFloat = 10.0
    """Length of the windows for the windowed metrics."""
    min_good_fraction: Fraction = 0.5
    """A run is unusable, and left out of the group, if fewer of its long pairs up to max_distance_mm are good."""
    max_distance_mm: PositiveFloat = 45.0
    """Longer pairs are not expected to get light, and do not count against the run."""


class GvtdSettings(Section):
    """The motion index GVTD and its threshold."""

    mode: Literal["histogram", "parabolic", "density"] = "histogram"
    """How the mode of the GVTD values is found."""
    c: PositiveFloat = 10.0
    """The threshold is the mode plus c times the spread below the mode."""


class CorrectionSettings(Section):
    """Parameters of the motion corrections."""

    tddr_tune: PositiveFloat = 4.695
    """Tukey's tuning constant in TDDR. MNE uses 4.685."""
    tddr_split_hz: PositiveFloat = 0.5
    """TDDR repairs the signal below this frequency."""


class FilterSettings(Section):
    """The filters that apply nirs.band. They run forward and backward, so they shift no phase."""

    highpass_order: PositiveInt = 3
    """Order of the Butterworth high-pass."""
    lowpass_order: PositiveInt = 3
    """Order of the Butterworth low-pass."""
    padding: Literal["mirror", "short_odd"] = "mirror"
    """How the ends are extended: by a long mirror image, or by a few inverted samples as in Homer."""


class NirsSettings(Section):
    """From light to haemoglobin."""

    dpf: PositiveFloat | tuple[PositiveFloat, ...] | Literal["age", "diffusion", "montecarlo"] = 6.0
    """Differential pathlength factor: one number, one for each wavelength in ascending order, or a model."""
    extinction: InputPath | None = None
    """Your own extinction table: TSV with wavelength (nm), HbO and HbR in log10 per mM per cm."""
    motion: Literal["tddr", "none"] = "tddr"
    """Motion correction."""
    band: Band | None = (0.01, 0.5)
    """Pass band in Hz of the preprocessed series and the block average; 0 leaves that side open."""
    short_mm: PositiveFloat = 15.0
    """Pairs closer than this are short: they see the scalp alone."""
    regression: ScalpMethod = "nearest"
    """Which good short pairs are regressed out of the long ones: the nearest, their mean, or all."""
    input: OpticalInput = OpticalInput()
    tissue: BulkTissue = BulkTissue()
    quality: QualitySettings = QualitySettings()
    gvtd: GvtdSettings = GvtdSettings()
    correction: CorrectionSettings = CorrectionSettings()
    filter: FilterSettings = FilterSettings()

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.band is not None and 0 < self.band[1] <= self.band[0]:
            raise ValueError("the first frequency of nirs.band must be below the second")
        return self

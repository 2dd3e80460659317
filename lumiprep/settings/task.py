"""Settings of the task analyses."""

from typing import Literal

from pydantic import PositiveFloat

from lumiprep.settings.base import Section, Span


class AverageSettings(Section):
    """The block average."""

    enabled: bool = True
    """Compute it for runs that have events."""
    window_s: Span | None = None
    """Seconds around each onset. With none: from -2 s to 15 s after the condition's usual end, at least 20 s."""
    baseline_s: Span | None = None
    """The span whose mean is subtracted from each block. With none: the window up to the onset."""


class GlmSettings(Section):
    """The general linear model. It is fitted to concentrations that have not been filtered."""

    enabled: bool = True
    """Fit it for runs that have events."""
    contrasts: tuple[str, ...] | dict[str, str] = ()
    """Sums of conditions, such as ["left - right"], or with names {lateral = "left - right"}."""
    drift_hz: PositiveFloat = 0.01
    """Cosines up to this frequency model the drift."""
    noise: Literal["ar-irls"] = "ar-irls"
    """The noise model."""
    max_ar_s: PositiveFloat = 4.0
    """Longest memory of the autoregressive model. Its order is chosen by BIC."""

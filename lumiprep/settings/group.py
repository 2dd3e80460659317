"""Settings of the group level."""

from typing import Annotated

from pydantic import Field

from lumiprep.settings.base import Section


class GroupSettings(Section):
    """Statistics across subjects."""

    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """Level at which adjusted p-values are marked as significant."""

"""Placing a probe on a head."""

from interfaces.runner import Result
from lumiprep.settings.model import Settings
from workflows.graph import Run


def init_anatomy_wf(run: Run, settings: Settings, recording: Result) -> Result | None:
    """Return a table with each pair's ``name``, MNI ``x``, ``y``, ``z`` and cortical ``label``, or None."""
    return None

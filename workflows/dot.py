"""The HD-DOT pipeline."""

from lumiprep.settings.model import Settings
from workflows import nirs
from workflows.graph import Run


def init_wf(run: Run, settings: Settings) -> None:
    nirs.init_wf(run, settings)

"""Analyses of periods, and finding the recording that holds the baseline."""

from interfaces.runner import Result
from lumiprep.settings.model import Settings
from workflows.graph import Run


def baseline_run(run: Run, settings: Settings) -> Run | None:
    """Return the other recording that holds this one's baseline period, if the baseline is in another task.

    It has the same datatype and session; of several, the one that shares the most entities. Recordings of
    the baseline's task are wired first, so their steps exist.
    """
    task, source = settings.periods.baseline_task, run.source
    if task is None or source is None or source.entities["task"] == task:
        return None
    shared = {
        other: len(other.source.entities.items() & source.entities.items())
        for other in run.graph.runs
        if other.source is not None
        and other.source.entities["task"] == task
        and other.target.folder == run.target.folder
        and other.source.entities.get("acq") == source.entities.get("acq")
    }
    return max(shared, key=shared.__getitem__, default=None)


def init_periods_wf(run: Run, settings: Settings, concentrations: Result) -> None:
    """The analyses of periods, from unfiltered concentrations."""

"""The fNIRS pipeline."""

from typing import Any

from interfaces import nirs, task
from interfaces.runner import Result
from lumiprep.settings.model import Settings
from workflows.anatomy import init_anatomy_wf
from workflows.graph import Run
from workflows.pathlength import init_pathlength_wf
from workflows.periods import init_periods_wf


def init_wf(run: Run, settings: Settings) -> None:
    """From the raw file to concentrations, and on to the analyses."""
    own = settings.nirs
    recording = run.add(nirs.load, source=run.source, reading=own.input, events=settings.events)
    screening = run.add(nirs.screen, recording=recording, settings=own.quality, short_mm=own.short_mm)
    init_anatomy_wf(run, settings, recording)
    density = run.add(nirs.to_density, screening=screening)
    run.add(
        nirs.find_motion,
        series=density,
        settings=own.gvtd,
        band=own.band,
        regression=own.regression,
        short_mm=own.short_mm,
    )
    corrected = run.add(nirs.correct_motion, series=density, method=own.motion, settings=own.correction)
    pathlength = init_pathlength_wf(run, settings, density)
    concentrations = run.add(nirs.to_concentrations, series=corrected, pathlength=pathlength, table=own.extinction)
    init_analyses_wf(run, settings, concentrations)


def init_analyses_wf(run: Run, settings: Settings, concentrations: Result) -> None:
    """Everything that follows from unfiltered concentrations, whatever their chromophores."""
    own = settings.nirs
    scalp: dict[str, Any] = {"regression": own.regression, "short_mm": own.short_mm}
    cleaned = run.add(nirs.clean, concentrations=concentrations, band=own.band, filters=own.filter, **scalp)
    if settings.average.enabled:
        run.add(task.average, series=cleaned, settings=settings.average, short_mm=own.short_mm)
    if settings.glm.enabled:
        run.add(task.glm, series=concentrations, settings=settings.glm, **scalp)
    init_periods_wf(run, settings, concentrations)

"""EEG with NIRS: the steps across two of a subject's recordings."""

from functools import partial
from pathlib import PurePosixPath

from interfaces import task
from interfaces.step import Target
from lumiprep.errors import SettingsError
from lumiprep.fusion.pairing import pair_runs
from lumiprep.settings.model import Settings
from workflows.graph import COPIES, Graph, Run


def init_fusion_wf(graph: Graph, settings: Settings) -> None:
    runs = {run.source.path: run for run in graph.runs if run.source is not None}
    pairs = pair_runs([run.source for run in runs.values() if run.source], settings.fusion.alignment)
    if not (settings.fusion.enabled is True or (settings.fusion.enabled and pairs)):
        return
    from interfaces import fusion  # Here, because they load the EEG libraries.
    from workflows.eeg import memory_gb

    for eeg_source, nirs_source in pairs:
        eeg, nirs = runs.pop(eeg_source.path), runs.pop(nirs_source.path)
        run, own = _start(graph, nirs, eeg), settings.fusion
        cleaned, series = eeg.results["clean"].optional(), nirs.results["clean"].optional()
        # The steps of this run have no recording of their own to go by.
        add = partial(run.add, mem_gb=memory_gb(eeg_source) + COPIES * nirs.data_gb)
        alignment = add(
            fusion.align,
            eeg=cleaned,
            nirs=series,
            nirs_events=nirs_source.sidecar("events.tsv"),
            events=settings.events,
            settings=own.alignment,
        )
        if own.coupling.enabled or own.regressor:
            power = add(
                fusion.band_power, eeg=cleaned, alignment=alignment, band_hz=own.band_hz, settings=settings.eeg.power
            )
        if own.coupling.enabled:
            add(fusion.coupling, power=power, nirs=series, settings=own.coupling, short_mm=settings.nirs.short_mm)
        if own.regressor:
            if "glm" not in nirs.results or settings.glm.hrf == "fir":
                raise SettingsError('fusion.regressor needs glm.enabled, and a glm.hrf other than "fir".')
            arguments = dict(nirs.arguments["glm"])
            arguments["regressors"] = add(
                fusion.regressor, power=power, nirs=series, electrodes=own.regressor, hrf=settings.glm.hrf
            )
            add(task.glm, name="glmEeg", **arguments)
    if settings.fusion.enabled is True:
        for stem, left in {left.target.stem: left for left in runs.values()}.items():
            if not any(run.pipeline == "fusion" and run.target.stem == stem for run in graph.runs):
                _start(graph, left).add(fusion.unpaired, lacking="NIRS" if left.pipeline == "eeg" else "EEG")


def _start(graph: Graph, *runs: Run) -> Run:
    folder = PurePosixPath(runs[0].target.folder).with_name("fusion").as_posix()
    sources = tuple(uri for run in runs for uri in run.target.sources)
    return graph.run(Target(runs[0].target.stem, folder, sources), "fusion")

"""The differential pathlength factor, by whichever way ``nirs.dpf`` names."""

from interfaces import pathlength
from interfaces.runner import Result
from lumiprep.settings.model import Settings
from workflows.anatomy import init_placement_wf
from workflows.graph import Run


def init_pathlength_wf(run: Run, settings: Settings, series: Result) -> Result:
    """Return the `Pathlength` for the pairs and wavelengths of ``series``."""
    dpf = settings.nirs.dpf
    if dpf == "age":
        assert run.source is not None
        return run.add(pathlength.by_age, name="pathlength", series=series, age=run.source.participant.get("age"))
    if dpf == "diffusion":
        return run.add(pathlength.by_diffusion, name="pathlength", series=series, tissue=settings.nirs.tissue)
    if dpf == "montecarlo":
        # The whole probe, so that runs which drop different pairs still share one simulation.
        placement = init_placement_wf(run, settings, run.results.get("load", series))
        return run.add(
            pathlength.by_monte_carlo,
            name="pathlength",
            threads=run.graph.context.max_threads,
            series=series,
            placement=placement,
            optics=settings.light.optics,
            settings=settings.montecarlo,
            seed=settings.seed,
        )
    return run.add(pathlength.fixed, name="pathlength", dpf=dpf)

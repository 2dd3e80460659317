"""The broadband pipeline."""

from typing import Any

from interfaces import broadband, metabolism, motion
from interfaces.runner import Result
from lumiprep.settings.model import Settings
from workflows.graph import Run
from workflows.nirs import init_analyses_wf, init_correction_wf
from workflows.pathlength import init_pathlength_wf
from workflows.periods import baseline_run


def init_wf(run: Run, settings: Settings) -> None:
    """From spectra to concentrations, and on to the analyses of fNIRS with oxCCO as one more chromophore."""
    own, nirs = settings.broadband, settings.nirs
    assert run.source is not None
    spectra = run.add(
        broadband.load_spectra,
        source=run.source,
        reading=nirs.input,
        events=settings.events,
        range_nm=own.range_nm,
        chromophores=own.chromophores,
        table=nirs.extinction,
        settings=own.pixels,
        limits=nirs.quality,
        short_mm=nirs.short_mm,
    )
    if nirs.reference == "baseline":
        other = baseline_run(run, settings)
        spectra = run.add(
            broadband.refer_to_baseline,
            series=spectra,
            periods=settings.periods,
            task=run.source.entities.get("task", ""),
            other=other.results["load_spectra"].optional() if other and other.pipeline == "broadband" else None,
            chromophores=own.chromophores,
            table=nirs.extinction,
        )
    density = run.add(broadband.to_density, series=spectra)
    scalp: dict[str, Any] = {"regression": nirs.regression, "short_mm": nirs.short_mm}
    run.add(motion.find_motion, series=density, settings=nirs.gvtd, band=nirs.band, **scalp)
    fit: dict[str, Any] = {
        "series": spectra,
        "pathlength": _init_pathlength_wf(run, settings, spectra),
        "chromophores": own.chromophores,
        "table": nirs.extinction,
        "method": own.fit,
    }
    concentrations = run.add(broadband.fit_spectra, **fit)
    if own.tissue.enabled:
        from interfaces.broadband_tissue import recover_change  # Here, because it loads Numba.

        run.add(recover_change, threads=run.graph.context.max_threads, settings=own.tissue, seed=settings.seed, **fit)
    # Correcting each pixel by itself would distort the spectrum, which is all that tells oxCCO from haemoglobin.
    init_analyses_wf(run, settings, init_correction_wf(run, settings, concentrations))
    if own.metabolism and "oxCCO" in own.chromophores and "glm" in run.results:
        run.add(metabolism.power_and_cost, responses=run.results["glm"], series=density, short_mm=nirs.short_mm)


def _init_pathlength_wf(run: Run, settings: Settings, spectra: Result) -> Result:
    """Return the `Pathlength`, with a factor for each wavelength."""
    own, dpf = settings.broadband, settings.nirs.dpf
    # The formula by age ends at 832 nm, so it gives the one factor that the measured dependence then spreads.
    only_nm = own.dpf_nm if dpf == "age" and own.pathlength != "tissue" else None
    layout = run.add(broadband.wavelengths_of, series=spectra, only_nm=only_nm)
    if own.pathlength == "tissue":
        from interfaces.broadband_tissue import pathlength_in_tissue  # Here, because it loads Numba.

        threads = run.graph.context.max_threads
        return run.add(pathlength_in_tissue, threads=threads, series=layout, settings=own.tissue, seed=settings.seed)
    if dpf == "diffusion":
        return run.add(broadband.pathlength_by_diffusion, series=layout, tissue=settings.nirs.tissue)
    return run.add(
        broadband.spread_pathlength,
        series=spectra,
        pathlength=init_pathlength_wf(run, settings, layout),
        dpf_nm=own.dpf_nm if own.pathlength == "measured" else None,
    )

"""Steps that take an optical recording to clean concentrations."""

from dataclasses import replace
from pathlib import Path

from interfaces.pathlength import Pathlength
from interfaces.step import Skip, Step
from lumiprep.errors import InputError, listing
from lumiprep.events import prepare_events
from lumiprep.io.bids import Source
from lumiprep.io.nirs_bids import read_nirs
from lumiprep.io.snirf_writer import write_snirf
from lumiprep.nirs import quality, scalp
from lumiprep.nirs.coupling import POLLONINI_2014
from lumiprep.nirs.extinction import PRAHL, extinction
from lumiprep.nirs.filtering import band_pass, describe_band
from lumiprep.nirs.spectroscopy import DELPY_1988, beer_lambert, optical_density
from lumiprep.plots.probe import plot_quality
from lumiprep.plots.series import plot_coupling_over_time
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.events import EventSettings
from lumiprep.settings.nirs import Band, FilterSettings, QualitySettings, ScalpMethod
from lumiprep.settings.optical_input import OpticalInput

Optical = Recording | Concentrations


def load(step: Step, source: Source, reading: OpticalInput, events: EventSettings) -> Optical:
    step.checksum(source)
    recording = read_nirs(source, reading)
    table, notes = prepare_events(recording.events, events, recording.duration_s, recording.rate_hz)
    step.warn(*recording.notes, *notes)
    step.metrics(duration_s=recording.duration_s, rate_hz=recording.rate_hz, n_events=len(table))
    return replace(recording, events=table)


def screen(step: Step, recording: Optical, settings: QualitySettings, short_mm: float) -> quality.Screening:
    screening = quality.screen(recording, settings, short_mm)
    report_screening(step, screening, settings)
    limits = []
    if settings.prune:
        available = screening.table.notna().any()
        for column, limit, phrase in (
            ("sci", settings.min_sci, "a scalp coupling index (Pollonini et al., 2014) below {:g}"),
            ("psp_windowed", settings.min_psp, "a peak spectral power below {:g}"),
            ("cv_percent", settings.max_cv_percent, "a coefficient of variation above {:g}%"),
            ("saturated", settings.max_saturated, "over {:.0%} saturated samples"),
            ("flat", settings.max_flat, "a flat signal for over {:.0%} of the run"),
        ):
            if limit is not None and available[column]:
                limits.append(phrase.format(limit))
    limits.append(f"over {settings.max_invalid:.0%} invalid samples (fewer were interpolated)")
    step.methods(f"Pairs were dropped for {', or '.join(limits)}.", *[POLLONINI_2014] * ("Pollonini" in limits[0]))
    return screening


def report_screening(step: Step, screening: quality.Screening, settings: QualitySettings) -> None:
    """Write the quality table, give the verdict and show the probe."""
    table = screening.table
    good = table["status"] == "good"
    step.write_table(
        "desc-quality_channels.tsv",
        table,
        "Quality of each pair, and why it was dropped.",
        quality.DESCRIPTIONS,
        UnavailableMetrics=screening.unavailable,
    )
    step.metrics(n_pairs=len(table), n_good_pairs=int(good.sum()), median_sci=table["sci"].median())
    if reason := quality.why_unusable(table, settings):
        step.reject(reason)
    if "sci" in screening.unavailable:
        step.warn(f"Scalp coupling was not checked: {screening.unavailable['sci']}.")
    if (repaired := good & (table["invalid"] > 0)).any():
        step.warn(f"Missing, zero or negative samples were interpolated in {listing(table['name'][repaired])}.")
    step.figure(
        "Probe and signal quality",
        "Each dot is a pair, at its midpoint. Good: mostly yellow, and no patch of dropped pairs.",
        lambda: plot_quality(screening.probe, table),
    )
    if not good.all():
        dropped = table.loc[~good, ["name", "distance", "status_description"]]
        step.table(
            "Dropped pairs", "No later step uses them.", dropped.set_axis(["Pair", "Distance (mm)", "Reason"], axis=1)
        )
    if (by_window := screening.sci_by_window) is not None:
        step.figure(
            "Coupling over time",
            "Good: even rows. A dark row is a loose optode, and a dark column is a movement.",
            lambda: plot_coupling_over_time(list(table["name"]), by_window, settings.window_s),
        )


def to_density(step: Step, screening: quality.Screening) -> Optical:
    """Return the good pairs as optical density. Haemoglobin passes through."""
    good = screening.good
    if not good.pairs:
        raise Skip
    if isinstance(good, Concentrations):
        return good
    if good.kind == "intensity":
        step.methods("Intensity was converted to optical density against the mean of the run.")
    return optical_density(good)


def to_concentrations(step: Step, series: Optical, pathlength: Pathlength, table: Path | None) -> Concentrations:
    if isinstance(series, Concentrations):
        if not {"HbO", "HbR"} <= set(series.chromophores):
            raise InputError(None, f"the file holds only {listing(series.chromophores)}", "Export HbO and HbR.")
        step.methods("Concentration changes were taken from the input files.")
        return series
    spectra = "the study's own extinction spectra" if table else "the extinction spectra of Prahl (1999)"
    step.methods(
        "Changes in oxy- and deoxyhaemoglobin (HbO, HbR) were computed by the modified Beer–Lambert law (Delpy et "
        f"al., 1988), with {spectra} and {pathlength.phrase}.",
        DELPY_1988,
        *pathlength.references,
        *[PRAHL] * (table is None),
    )
    return beer_lambert(series, extinction(series.wavelengths, table=table), pathlength.factors)


def clean(
    step: Step,
    concentrations: Concentrations,
    band: Band | None,
    filters: FilterSettings,
    regression: ScalpMethod,
    short_mm: float,
) -> Concentrations:
    """Filter, regress out the scalp, and write the preprocessed series."""
    rate = concentrations.rate_hz
    cleaned = concentrations.with_data(band_pass(concentrations.data, rate, band, filters))
    step.methods(describe_band(band, rate, filters))
    if scalp.scalp_regressors(cleaned, regression, short_mm):
        cleaned = scalp.regress_scalp(cleaned, regression, short_mm)
        step.methods(
            f"The signal of {scalp.PHRASES[regression]} (under {short_mm:g} mm) was regressed out of each long pair "
            "(Saager and Berger, 2005).",
            scalp.SAAGER_2005,
        )
    elif regression != "none" and not (cleaned.distances < short_mm).any():
        step.warn(f"There is no good pair under {short_mm:g} mm, so the scalp's signal stays in the results.")
    write_concentrations(step, cleaned)
    return cleaned


def write_concentrations(step: Step, concentrations: Concentrations) -> None:
    """Write HbO and HbR as one SNIRF file, and oxCCO as another, because MNE refuses a file that holds it."""
    for label, names in (("preproc", ("HbO", "HbR")), ("oxCCO", ("oxCCO",))):
        if set(names) <= set(concentrations.chromophores):
            path = step.output(
                f"desc-{label}_nirs.snirf",
                f"Preprocessed changes in {' and '.join(names)} of the good pairs.",
                Units="mol/L",
                SamplingFrequency=concentrations.rate_hz,
            )
            subject = step.target.owner.removeprefix("sub-")
            write_snirf(path, replace(concentrations.pick(*names), aux={}), subject=subject)

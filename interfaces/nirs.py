"""Steps that take an optical recording to clean concentrations."""

from dataclasses import replace
from pathlib import Path

from interfaces.pathlength import Pathlength
from interfaces.step import Skip, Step
from lumiprep.errors import InputError, listing
from lumiprep.events import prepare_events
from lumiprep.io.bids import Source, split_name
from lumiprep.io.nirs_bids import read_nirs
from lumiprep.io.physio import physio_files, read_physio
from lumiprep.io.snirf_writer import write_snirf
from lumiprep.nirs import quality, scalp
from lumiprep.nirs.coupling import POLLONINI_2014
from lumiprep.nirs.extinction import PRAHL, extinction
from lumiprep.nirs.filtering import band_pass, describe_band
from lumiprep.nirs.pulse import SAPPIA_2020
from lumiprep.nirs.reference import against_baseline
from lumiprep.nirs.spectroscopy import DELPY_1988, beer_lambert, optical_density, pick_wavelengths
from lumiprep.plots.light import plot_light
from lumiprep.plots.probe import plot_quality
from lumiprep.plots.series import plot_coupling_over_time
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.events import EventSettings
from lumiprep.settings.nirs import Band, FilterSettings, QualitySettings, ScalpMethod
from lumiprep.settings.optical_input import OpticalInput
from lumiprep.settings.periods import PeriodSettings

Optical = Recording | Concentrations
CITATIONS = {"sci": ("Pollonini et al., 2014", POLLONINI_2014), "sqi": ("Sappia et al., 2020", SAPPIA_2020)}


def load(
    step: Step, source: Source, reading: OpticalInput, events: EventSettings, wavelengths: tuple[float, ...] = ()
) -> Optical:
    step.checksum(source)
    recording = read_nirs(source, reading)
    if wavelengths and isinstance(recording, Recording):
        recording = pick_wavelengths(recording, wavelengths)
        step.methods(f"Only the light at {listing(f'{value:g}' for value in recording.wavelengths)} nm was used.")
    table, notes = prepare_events(recording.events, events, recording.duration_s, recording.rate_hz)
    step.warn(*recording.notes, *notes)
    step.metrics(duration_s=recording.duration_s, rate_hz=recording.rate_hz, n_events=len(table))
    aux = dict(recording.aux)
    for path in physio_files(source):
        try:
            for name, trace in read_physio(source, path).items():
                aux[name if name not in aux else f"{name}_{split_name(path)[0].get('recording', 'physio')}"] = trace
        except InputError as error:
            step.warn(f"A physio file was left out. {error}")
    return replace(recording, events=table, aux=aux)


def screen(step: Step, recording: Optical, settings: QualitySettings, short_mm: float) -> quality.Screening:
    screening = quality.screen(recording, settings, short_mm, step.threads)
    report_screening(step, screening, settings)
    limits = []
    if settings.prune:
        available = screening.table.notna().any()
        rules = [
            (name, getattr(settings, key), f"a {label} below {{:g}}") for name, (key, label) in quality.FLOORS.items()
        ]
        rules += [
            ("cv_percent", settings.max_cv_percent, "a coefficient of variation above {:g}%"),
            ("saturated", settings.max_saturated, "over {:.0%} saturated samples"),
            ("flat", settings.max_flat, "a flat signal for over {:.0%} of the run"),
        ]
        limits = [
            (name, phrase.format(limit)) for name, limit, phrase in rules if limit is not None and available[name]
        ]
    phrases = [phrase + (f" ({CITATIONS[name][0]})" if name in CITATIONS else "") for name, phrase in limits]
    phrases.append(f"over {settings.max_invalid:.0%} invalid samples (fewer were interpolated)")
    references = [CITATIONS[name][1] for name, _ in limits if name in CITATIONS]
    step.methods(f"Pairs were dropped for {', or '.join(phrases)}.", *references)
    if settings.max_bad_pairs is not None:
        step.methods(f"Runs that lost more than {settings.max_bad_pairs} pairs were excluded.")
    if settings.min_falloff_r2 is not None and screening.falloff is not None:
        step.methods(
            f"Runs whose log light level fell with distance with R² < {settings.min_falloff_r2:g} were excluded."
        )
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
    if reason := quality.why_unusable(table, settings, screening.falloff):
        step.reject(reason)
    if screening.pulse is not None:
        step.metrics(median_sqi=table["sqi"].median(), median_pulse_snr_db=table["pulse_snr_db"].median())
    if (falloff := screening.falloff) is not None:
        step.metrics(falloff_per_cm=falloff.slope_per_cm.mean(), falloff_r2=falloff.r2.min())
    _warn_of_coupling(step, screening, settings)
    if (repaired := good & (table["invalid"] > 0)).any():
        step.warn(f"Missing, zero or negative samples were interpolated in {listing(table['name'][repaired])}.")
    coupled = "sci" not in screening.unavailable
    step.figure(
        "Probe and signal quality",
        f"Each dot is a pair, at its midpoint. Good: {'mostly yellow, and ' * coupled}no patch of dropped pairs.",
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
    asked = (settings.min_pulse_snr_db, settings.min_falloff_r2) != (None, None)
    if (screening.probe.is_dense or asked) and (falloff or screening.pulse):
        step.figure(
            "Light level and pulse",
            "Good: the light falls on a line until it meets the noise, the spectrum has a clear peak at the pulse, "
            "and the near pairs show it by 10 dB or more.",
            lambda: plot_light(
                screening.probe.distances, good.to_numpy(), falloff, screening.pulse, settings.max_distance_mm
            ),
        )


def _warn_of_coupling(step: Step, screening: quality.Screening, settings: QualitySettings) -> None:
    table, unavailable = screening.table, screening.unavailable
    if "sci" in unavailable:
        step.warn(f"Scalp coupling was not checked: {unavailable['sci']}.")
    for name, key in (("sqi", "min_sqi"), ("pulse_snr_db", "min_pulse_snr_db"), ("falloff_residual", "min_falloff_r2")):
        if name in unavailable and getattr(settings, key) is not None:
            step.warn(f"nirs.quality.{key} was not applied: {unavailable[name]}.")
    if settings.prune and settings.min_sci is not None and settings.min_sci_windowed is None:
        flattered = (table["status"] == "good") & (table["sci_windowed"] < settings.min_sci)
        if flattered.mean() > 0.1:
            step.warn(
                f"{flattered.sum()} pairs pass nirs.quality.min_sci over the whole run but not in most windows, as "
                "happens when one jolt hits all wavelengths. To drop them, set nirs.quality.min_sci_windowed."
            )


def to_density(
    step: Step,
    screening: quality.Screening,
    periods: PeriodSettings | None = None,
    task: str = "",
    other: quality.Screening | None = None,
) -> Optical:
    """Return the good pairs as optical density. Haemoglobin passes through.

    With ``periods``, the reference is their baseline, which may be in the ``other`` recording.
    """
    good = screening.good
    if not good.pairs:
        raise Skip
    if isinstance(good, Concentrations):
        return good
    if periods is None:
        if good.kind == "intensity":
            step.methods("Intensity was converted to optical density against the mean of the run.")
        return optical_density(good)
    density = against_baseline(good, periods, task, None if other is None else other.good)
    if lost := [pair for pair in good.pairs if pair not in density.pairs]:
        step.warn(f"{listing(lost)} were dropped, because they are not good in the baseline's recording.")
    step.methods(f"Optical density was taken against the mean of the period {periods.baseline}.")
    return density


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

"""Quality of each pair, and which pairs are kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lumiprep.arrays import BoolArray, FloatArray, stretches
from lumiprep.errors import InputError
from lumiprep.nirs import coupling
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.falloff import NARROWEST_RANGE_MM, Falloff, fit_falloff
from lumiprep.nirs.pulse import Pulse, find_pulse, median_spectrum, signal_quality_index
from lumiprep.nirs.repair import interpolate, invalid_samples
from lumiprep.nirs.spectroscopy import optical_density
from lumiprep.probe import Probe
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.nirs import QualitySettings
from lumiprep.threads import batches, map_threads

Metrics = dict[str, np.ndarray]
DESCRIPTIONS = {
    "name": "Source–detector pair.",
    "distance": "Source–detector distance in mm.",
    "short_channel": "Whether the pair is closer than nirs.short_mm.",
    "sci": "Scalp coupling index of the whole run: the lowest correlation of two wavelengths in the cardiac band.",
    "sci_windowed": "Median scalp coupling index over windows.",
    "psp": "Peak spectral power of the whole run. It grows with the run's length.",
    "psp_windowed": "Median peak spectral power over windows.",
    "sqi": "Signal quality index from 1 (very low) to 5: the median over windows of 10 s.",
    "pulse_snr_db": "Power at the heart rate over the power on either side of it, at the longest wavelength.",
    "light_level": "log10 of the mean intensity, at the dimmest wavelength.",
    "falloff_residual": "How far log10 of the light lies above the fit against distance, at the worst wavelength.",
    "cv_percent": "Coefficient of variation of the intensity, at the worst wavelength.",
    "saturated": "Share of samples that repeat the channel's maximum, at the worst wavelength.",
    "flat": "Share of the run in stretches of 2 s or more without change, at the worst wavelength.",
    "invalid": "Share of missing, zero or negative samples, at the worst wavelength.",
    "longest_gap": "Longest stretch of such samples, in seconds.",
    "status": "Whether the pair was kept (good) or dropped (bad).",
    "status_description": "Why the pair was dropped.",
}
PAIRS_AT_ONCE = 16
"""The spectra take many times the memory of their pairs."""
_PULSE_METRICS = ("sci", "sci_windowed", "psp", "psp_windowed", "sqi", "pulse_snr_db")
_LEVEL_METRICS = ("cv_percent", "saturated", "light_level", "falloff_residual")
FLOORS = {
    "sci": ("min_sci", "scalp coupling index"),
    "sci_windowed": ("min_sci_windowed", "windowed scalp coupling index"),
    "psp_windowed": ("min_psp", "peak spectral power"),
    "sqi": ("min_sqi", "signal quality index"),
    "pulse_snr_db": ("min_pulse_snr_db", "pulse SNR (dB)"),
}
"""The metrics that have a lowest value, each with its setting and its name."""


@dataclass(frozen=True)
class Screening:
    """The outcome of the quality check."""

    good: Recording | Concentrations
    """The pairs that are kept, with invalid samples repaired."""
    probe: Probe
    """All pairs."""
    table: pd.DataFrame
    """One row for each of them, with the columns of `DESCRIPTIONS`."""
    unavailable: dict[str, str]
    """Why a metric is missing, by column."""
    sci_by_window: FloatArray | None
    """(pair, window)."""
    pulse: Pulse | None = None
    falloff: Falloff | None = None


def screen(
    recording: Recording | Concentrations, settings: QualitySettings, short_mm: float, threads: int = 1
) -> Screening:
    """Measure each pair, repair invalid samples, and drop the pairs that fail."""
    invalid = invalid_samples(recording)
    repaired = recording.with_data(interpolate(recording.data, invalid))
    is_intensity = isinstance(repaired, Recording) and repaired.kind == "intensity"
    metrics = _in_batches(
        lambda pairs: _sample_metrics(repaired.data[pairs], invalid[pairs], recording.rate_hz, is_intensity),
        len(invalid),
        threads,
    )
    pulse_metrics, unavailable, sci_by_window, pulse = _pulse_metrics(repaired, settings, threads)
    metrics |= pulse_metrics
    constant, falloff = metrics.pop("constant"), None
    if is_intensity:
        level = metrics.pop("level")
        metrics["light_level"] = level.min(axis=1)
        if falloff := fit_falloff(level, repaired.wavelengths, repaired.distances, settings.max_distance_mm):
            metrics["falloff_residual"] = (level - falloff.fitted).min(axis=1)
        else:
            unavailable["falloff_residual"] = f"the distances span less than {NARROWEST_RANGE_MM:g} mm"
    else:
        unavailable |= dict.fromkeys(_LEVEL_METRICS, "the input is not raw intensity")
    table = pd.DataFrame(
        {"name": recording.pairs, "distance": recording.distances, "short_channel": recording.distances < short_mm}
        | metrics
    ).reindex(columns=list(DESCRIPTIONS))
    reasons = [
        [recording.bad[row["name"]]] if row["name"] in recording.bad else _reasons(row, is_constant, settings)
        for row, is_constant in zip(table.to_dict("records"), constant, strict=True)
    ]
    table["status"] = ["bad" if found else "good" for found in reasons]
    table["status_description"] = ["; ".join(found) or None for found in reasons]
    good = repaired.select((table["status"] == "good").to_numpy())
    return Screening(good, recording.probe, table, unavailable, sci_by_window, pulse, falloff)


def why_unusable(table: pd.DataFrame, settings: QualitySettings, falloff: Falloff | None = None) -> str | None:
    """Return why a run with this quality table should stay out of the group, if it should."""
    counted = table[~table["short_channel"] & (table["distance"] <= settings.max_distance_mm)]
    counted = counted if len(counted) else table
    good = int((counted["status"] == "good").sum())
    if not (table["status"] == "good").any():
        return f"No pair is usable. {table['name'].iloc[0]}, for one: {table['status_description'].iloc[0]}."
    if good < settings.min_good_fraction * len(counted):
        return (
            f"Only {good} of {len(counted)} long pairs are good; nirs.quality.min_good_fraction asks for "
            f"{settings.min_good_fraction:.0%}."
        )
    dropped = int(((table["status"] == "bad") & ~(table["distance"] > settings.max_distance_mm)).sum())
    if settings.max_bad_pairs is not None and dropped > settings.max_bad_pairs:
        return f"{dropped} pairs were dropped; nirs.quality.max_bad_pairs allows {settings.max_bad_pairs}."
    if settings.min_falloff_r2 is not None and falloff is not None:
        r2 = float(np.where(falloff.slope_per_cm < 0, falloff.r2, 0).min())
        if r2 < settings.min_falloff_r2:
            return (
                f"The light falls with distance with an R² of {r2:.2f}; nirs.quality.min_falloff_r2 asks for "
                f"{settings.min_falloff_r2:g}."
            )
    return None


def _in_batches(measure: Callable[[slice], Metrics], n_pairs: int, threads: int) -> Metrics:
    parts = map_threads(measure, batches(n_pairs, PAIRS_AT_ONCE), threads)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sample_metrics(data: FloatArray, invalid: BoolArray, rate_hz: float, is_intensity: bool) -> Metrics:
    highest = data.max(axis=-1, keepdims=True)
    at_maximum = np.count_nonzero(data == highest, axis=-1).max(axis=1)
    metrics = {
        "constant": at_maximum == data.shape[-1],
        "flat": _flat_share(data, max(3, round(2 * rate_hz))),
        "invalid": np.count_nonzero(invalid, axis=-1).max(axis=1) / data.shape[-1],
        "longest_gap": np.array([_longest(mask) for mask in invalid.max(axis=1)]) / rate_hz,
    }
    if is_intensity:
        mean = data.mean(axis=-1)
        metrics["level"] = np.where(invalid.all(axis=-1), np.nan, np.log10(mean))
        metrics["cv_percent"] = (100 * data.std(axis=-1) / mean).max(axis=1)
        metrics["saturated"] = (at_maximum - 1) / data.shape[-1]
    return metrics


def _pulse_metrics(
    recording: Recording | Concentrations, settings: QualitySettings, threads: int
) -> tuple[Metrics, dict[str, str], FloatArray | None, Pulse | None]:
    needed_hz = coupling.lowest_rate_hz(settings.cardiac_band_hz)
    if not isinstance(recording, Recording):
        reason = "the input is haemoglobin, not light"
    elif len(recording.wavelengths) < 2:
        reason = "there is only one wavelength"
    elif recording.rate_hz < needed_hz:
        reason = f"the pulse needs a rate of {needed_hz:g} Hz, and the recording has {recording.rate_hz:.3g} Hz"
    elif recording.duration_s < 5:
        reason = "the recording is shorter than 5 s"
    else:
        light, unavailable, coefficients = recording, {}, None
        try:
            coefficients = extinction(light.wavelengths[[0, -1]])
        except InputError as error:
            unavailable["sqi"] = error.cause

        def measure(pairs: slice) -> Metrics:
            density = optical_density(light.with_data(light.data[pairs])).data
            return _cardiac_metrics(density, light.rate_hz, settings, coefficients)

        metrics = _in_batches(measure, len(light.data), threads)
        pulse = find_pulse(metrics.pop("frequencies")[0], metrics.pop("power"), settings.cardiac_band_hz)
        by_window = metrics.pop("by_window")
        return metrics | {"pulse_snr_db": pulse.snr_db}, unavailable, by_window, pulse
    return {}, dict.fromkeys(_PULSE_METRICS, reason), None, None


def _cardiac_metrics(
    density: FloatArray, rate_hz: float, settings: QualitySettings, coefficients: FloatArray | None
) -> Metrics:
    frequencies, power = median_spectrum(density[:, -1], rate_hz, settings.window_s)
    cardiac = coupling.cardiac_signal(density, rate_hz, settings.cardiac_band_hz)
    pieces = coupling.windows(cardiac, int(np.ceil(settings.window_s * rate_hz)))
    by_window = coupling.scalp_coupling_index(pieces)
    metrics = {
        "frequencies": frequencies[None],
        "power": power,
        "by_window": by_window,
        "sci": coupling.scalp_coupling_index(cardiac),
        "sci_windowed": np.median(by_window, axis=-1),
        "psp": coupling.peak_spectral_power(cardiac, rate_hz),
        "psp_windowed": np.median(coupling.peak_spectral_power(pieces, rate_hz), axis=-1),
    }
    if coefficients is not None:
        ratings = signal_quality_index(density[:, [0, -1]], coefficients, rate_hz)
        metrics["sqi"] = np.quantile(ratings, 0.5, axis=-1, method="lower")
    return metrics


def _longest(mask: BoolArray) -> int:
    return int(np.diff(stretches(mask)).max(initial=0))


def _flat_share(data: FloatArray, shortest: int) -> FloatArray:
    shares = np.zeros(data.shape[:2])
    unchanged = data[..., 1:] == data[..., :-1]
    for index in map(tuple, np.argwhere(unchanged.sum(axis=-1) >= shortest - 1)):
        lengths = np.diff(stretches(unchanged[index])) + 1
        shares[index] = lengths[lengths >= shortest].sum() / data.shape[-1]
    return shares.max(axis=1)


def _reasons(row: dict[str, float], is_constant: bool, settings: QualitySettings) -> list[str]:
    """Return why a pair is dropped. A metric that is NaN passes its limit."""
    if not row["distance"] > 0:
        return ["no source–detector distance"]
    if row["invalid"] > settings.max_invalid:
        return [f"{row['invalid']:.0%} of samples missing, zero or negative"]
    if row["longest_gap"] > settings.max_gap_s:
        return [f"no valid samples for {row['longest_gap']:.0f} s"]
    if is_constant:
        return ["constant signal"]
    if not settings.prune:
        return []
    reasons = [
        f"{label} {np.floor(100 * row[name]) / 100:.2f} below {limit:g}"
        for name, (setting, label) in FLOORS.items()
        if (limit := getattr(settings, setting)) is not None and row[name] < limit
    ]
    if settings.max_cv_percent is not None and row["cv_percent"] > settings.max_cv_percent:
        reasons.append(f"variation {row['cv_percent']:.0f}% above {settings.max_cv_percent:g}%")
    for name, most in (("saturated", settings.max_saturated), ("flat", settings.max_flat)):
        if row[name] > most:
            reasons.append(f"{name} for {row[name]:.0%} of the run")
    return reasons

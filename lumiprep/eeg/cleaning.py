"""From a recording as it was read to clean EEG."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from lumiprep.arrays import BoolArray, FloatArray, stretches
from lumiprep.eeg import ica, quality
from lumiprep.eeg.decisions import BY_USER, Edits, decision_rows, name_components
from lumiprep.eeg.filtering import Filters, choose_filters
from lumiprep.eeg.montage import head_sphere, make_raw, positions_mm
from lumiprep.eeg.reading import Eeg
from lumiprep.errors import InputError, listing, suggestion
from lumiprep.settings.eeg import EegSettings, Reference, RejectSettings

PERRIN_1989 = (
    "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines for scalp potential and current density "
    "mapping. Electroencephalography and Clinical Neurophysiology 72, 184–187."
)
FEWEST_FOR_SCALP = 8
"""With fewer good electrodes, neither their average nor a spline through them stands for the scalp."""
FIT_HIGH_PASS_HZ = 1.0
GROSS = RejectSettings(max_uv=1000.0)
"""Jolts that would take components for themselves. Blinks are smaller, and ICA has to see them."""
SHORTEST_FOR_ICA_S = 20.0
AS_RECORDED = "as recorded"


@dataclass(frozen=True)
class Cleaning:
    """Clean EEG, and how it came about."""

    raw: mne.io.BaseRaw
    """Bad stretches are annotations. Bad electrodes are interpolated, or else gone."""
    filters: Filters
    reference: str
    channels: pd.DataFrame
    """A row for each electrode that was recorded."""
    components: pd.DataFrame
    """Name, class, probability and variance_percent of each, and whether it is ``bad``. Empty without ICA."""
    patterns: pd.DataFrame
    """Electrode by component, in µV against the average."""
    decisions: pd.DataFrame
    notes: tuple[str, ...]


def clean(recording: Eeg, settings: EegSettings, seed: int = 0, edits: Edits | None = None) -> Cleaning:
    """Filter, find bad electrodes, remove artifact components, interpolate, reference and mark bad stretches."""
    edits = edits or Edits()
    names, rate = np.array(recording.raw.ch_names), recording.raw.info["sfreq"]
    xyz, data = positions_mm(recording.raw), recording.raw.get_data() * 1e6
    known_bad = np.array([edits.channels.get(name, name in recording.bad) for name in names])
    flat, dropouts = quality.find_flat(data, rate, known_bad)
    known = {note: ~quality.good_samples(recording.raw, f"bad_{note}") for note in ("marked", "missing")}
    known["flat"] = dropouts
    filters, notes = choose_filters(data, rate, recording.line_hz, settings.filter)
    data = filters.apply(data, rate)
    fast = data
    if (filters.low_hz or 0) < FIT_HIGH_PASS_HZ:
        fast = mne.filter.filter_data(data, rate, FIT_HIGH_PASS_HZ, None, verbose="error")
    usable = ~np.any(list(known.values()), axis=0)
    fast = fast[:, usable] if usable.sum() > rate else fast

    channels = _judge_channels(recording, fast, flat, settings, edits)
    channels[["x", "y", "z"]] = xyz
    good = (channels["status"] == "good").to_numpy()
    if not good.any():
        raise InputError(
            None, f"every electrode is bad ({listing(channels['status_description'].unique())})", "Check the recording."
        )
    components, patterns, data[good] = _remove_artifacts(
        data[good], fast[good], names[good].tolist(), xyz[good], rate, settings, seed, edits, notes
    )
    del fast
    placed = np.isfinite(xyz).all(axis=1)
    repaired = ~good & placed & ((good & placed).sum() >= FEWEST_FOR_SCALP)
    if repaired.any():
        data[repaired] = _interpolate(data, names, xyz, rate, good & placed, repaired)
    channels["interpolated"] = repaired
    kept = good | repaired
    data, reference = rereference(data[kept], names[kept].tolist(), settings.reference)
    if reference == AS_RECORDED and settings.reference is not None:
        notes.append(f"{kept.sum()} electrodes are too few for an average reference, so that of the file was kept.")

    annotations, spans = _judge_stretches(
        known | {"amplitude": quality.find_large(data, rate, settings.reject)}, rate, edits
    )
    if settings.reject.zero_beyond_sd is not None:
        data = quality.zero_outliers(data, settings.reject.zero_beyond_sd)
    raw = make_raw(data, names[kept].tolist(), rate, xyz[kept]).set_annotations(annotations, emit_warning=False)
    with raw.info._unlock():  # MNE has no public way to state the band of data that were filtered as arrays.
        raw.info["highpass"], raw.info["lowpass"] = filters.low_hz or 0.0, filters.high_hz or rate / 2
    automatic = channels.pop("automatic")
    rows = [decision_rows("channel", ~good, automatic != "", name=names, reason=automatic.replace("", None))]
    if len(components):
        why = [f"{kind} {sure:.0%}" for kind, sure in zip(components["class"], components["probability"], strict=True)]
        rows.append(
            decision_rows("component", components["bad"], components["automatic"], name=components["name"], reason=why)
        )
    decisions = pd.concat([*rows, spans], ignore_index=True)
    return Cleaning(raw, filters, reference, channels, components, patterns, decisions, tuple(notes))


def _judge_channels(
    recording: Eeg, fast: FloatArray, flat: BoolArray, settings: EegSettings, edits: Edits
) -> pd.DataFrame:
    names = recording.raw.ch_names
    reasons = np.array([recording.bad.get(name, "") for name in names], dtype=object)
    table = quality.screen_electrodes(fast, recording.raw.info["sfreq"], ~flat & (reasons == ""), settings.channels)
    # The reference electrode is flat against itself, and becomes a signal like the others against a new one.
    is_reference = np.array(names) == recording.recorded_reference
    is_reference &= settings.reference is not None and len(names) >= FEWEST_FOR_SCALP
    reasons = np.where(reasons != "", reasons, np.where(flat & ~is_reference, "flat", table.pop("reason")))
    final = [
        BY_USER * edits.channels[name] if name in edits.channels else reason
        for name, reason in zip(names, reasons, strict=True)
    ]
    return table.assign(
        name=names,
        automatic=reasons,
        status=["bad" if reason else "good" for reason in final],
        status_description=[reason or None for reason in final],
    )


def _remove_artifacts(
    data: FloatArray,
    fast: FloatArray,
    names: list[str],
    xyz: FloatArray,
    rate: float,
    settings: EegSettings,
    seed: int,
    edits: Edits,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame, FloatArray]:
    """Return the components, their patterns, and the data without the bad ones."""
    found, placed = None, np.isfinite(xyz).all(axis=1).sum()
    if settings.ica.method is not None:
        fast = fast[:, ~quality.find_large(fast, rate, GROSS)]
        if placed < settings.ica.min_electrodes:
            why = f"{settings.ica.min_electrodes} good electrodes with a position, and there are {placed}"
        elif fast.shape[1] < SHORTEST_FOR_ICA_S * rate:
            why = f"{SHORTEST_FOR_ICA_S:g} s of data within ±{GROSS.max_uv:g} µV"
        else:
            found, why = ica.decompose(fast, names, xyz, rate, settings.ica, seed), "electrodes that differ"
        if found is None:
            notes.append(f"There was no ICA: it needs {why}. Blinks are caught only by their amplitude.")
    labels = [] if found is None else name_components(found.patterns, names, edits.patterns)
    if lost := [name for name in edits.components if name not in labels]:
        notes.append(
            f"The decisions table was not followed for {listing(lost)}: with the present electrodes and settings there "
            "is no such component. Look at the report's components, and name them in new rows."
        )
    if found is None:
        return pd.DataFrame(), pd.DataFrame(), data
    automatic = found.artifacts(settings.ica)
    bad = np.array([edits.components.get(name, own) for name, own in zip(labels, automatic, strict=True)])
    patterns = found.patterns - found.patterns.mean(axis=0)
    table = {
        "name": labels,
        "class": found.classes,
        "probability": found.probabilities.max(axis=1),
        "variance_percent": 100 * (patterns**2).sum(axis=0) / (fast - fast.mean(axis=0)).var(axis=1).sum(),
        "automatic": automatic,
        "bad": bad,
    }
    return pd.DataFrame(table), pd.DataFrame(patterns, names, labels), found.remove(data, bad)


def _interpolate(
    data: FloatArray, names: np.ndarray, xyz: FloatArray, rate: float, known: BoolArray, wanted: BoolArray
) -> FloatArray:
    used = known | wanted
    raw = make_raw(data[used], names[used].tolist(), rate, xyz[used])
    raw.info["bads"] = names[wanted].tolist()
    raw.interpolate_bads(origin=head_sphere()[0] / 1000, verbose="error")
    return raw.get_data()[wanted[used]] * 1e6


def rereference(data: FloatArray, names: list[str], reference: Reference) -> tuple[FloatArray, str]:
    """Return the data against the new reference, and its name."""
    if reference is None or (reference == "average" and len(names) < FEWEST_FOR_SCALP):
        return data, AS_RECORDED
    if reference == "average":
        return data - data.mean(axis=0), "average"
    rows = {name.casefold(): row for row, name in enumerate(names)}
    for name in reference:
        if name.casefold() not in rows:
            cause = f"the reference {name} (eeg.reference) is not among the usable electrodes"
            raise InputError(None, cause, suggestion(name, names))
    chosen = [rows[name.casefold()] for name in reference]
    return data - data[chosen].mean(axis=0), ", ".join(names[row] for row in chosen)


def _judge_stretches(found: dict[str, BoolArray], rate: float, edits: Edits) -> tuple[mne.Annotations, pd.DataFrame]:
    """Return the bad stretches, and the rows of the decisions table. ``found`` has the bad samples by reason."""
    n_samples = len(found["flat"])
    kept, added = np.zeros((2, n_samples), dtype=bool)
    for onset, duration, is_bad in edits.stretches:
        (added if is_bad else kept)[quality.span_samples(onset, duration, rate)] = True
    automatic = np.zeros(n_samples, dtype=bool)
    rows = []
    for reason, mask in found.items():
        mask = mask & ~automatic
        automatic |= mask
        rows += [(*span, True, True, reason) for span in stretches(mask & ~(kept & ~added))]
        rows += [(*span, False, True, reason) for span in stretches(mask & kept & ~added)]
    rows += [(*span, True, False, "user") for span in stretches(added & ~automatic)]
    table = pd.DataFrame(sorted(rows), columns=["start", "stop", "bad", "automatic", "reason"])
    onset, duration = table["start"] / rate, (table["stop"] - table["start"]) / rate
    bad = table["bad"].to_numpy(dtype=bool)
    annotations = mne.Annotations(onset[bad], duration[bad], [f"BAD_{reason}" for reason in table["reason"][bad]])
    return annotations, decision_rows(
        "stretch", table["bad"], table["automatic"], onset=onset, duration=duration, reason=table["reason"]
    )

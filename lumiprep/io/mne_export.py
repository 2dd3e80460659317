"""Optical recordings as MNE objects."""

import mne
import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.recording import Concentrations, Recording, Series


def light_to_mne(recording: Recording) -> mne.io.BaseRaw:
    is_density = recording.kind == "density"
    kind = "fnirs_od" if is_density else "fnirs_cw_amplitude"
    signals = [(f"{wavelength:g}", kind, wavelength) for wavelength in recording.wavelengths]
    return _raw(recording, recording.data * (np.log(10) if is_density else 1.0), signals)


def haemoglobin_to_mne(concentrations: Concentrations) -> mne.io.BaseRaw:
    data = concentrations.pick("HbO", "HbR").data * 1e-6
    return _raw(concentrations, data, [("hbo", "hbo", 0.0), ("hbr", "hbr", 0.0)])


def _raw(series: Series, data: FloatArray, signals: list[tuple[str, str, float]]) -> mne.io.BaseRaw:
    """Build the object from each signal's name, channel type and wavelength."""
    names = [f"{pair} {name}" for pair in series.pairs for name, _, _ in signals]
    info = mne.create_info(names, series.rate_hz, [kind for _, kind, _ in signals] * len(series.pairs))
    for index, channel in enumerate(info["chs"]):
        pair, signal = divmod(index, len(signals))
        source, detector = series.probe.ends[pair] / 1000
        channel["loc"][:10] = [*(source + detector) / 2, *source, *detector, signals[signal][2]]
    info["bads"] = [name for name in names if name.split()[0] in series.bad]
    raw = mne.io.RawArray(data.reshape(len(names), -1), info, verbose="error")
    events = series.events
    annotations = mne.Annotations(events["onset"].to_numpy(), events["duration"].to_numpy(), list(events["trial_type"]))
    return raw.set_annotations(annotations, verbose="error")

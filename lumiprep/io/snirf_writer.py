"""Writing SNIRF 1.1."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import h5py
import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.io.atomic import replacing
from lumiprep.io.snirf_measurements import AMPLITUDE, PROCESSED
from lumiprep.probe import Probe
from lumiprep.recording import Concentrations, Recording

_STRING = h5py.string_dtype()


def write_snirf(path: str | PathLike[str], recording: Recording | Concentrations, *, subject: str = "unknown") -> None:
    """Write a recording as SNIRF, replacing the file if it exists.

    Concentrations are stored in mol/L, and optical density as a natural logarithm, as Homer and MNE expect.

    Parameters
    ----------
    path
        The file.
    recording
        Intensity, optical density or concentrations.
    subject
        The file's ``SubjectID``.
    """
    labels: Sequence[str]
    if isinstance(recording, Concentrations):
        scale, labels, unit = 1e-6, recording.chromophores, "M"
    else:
        is_density = recording.kind == "density"
        labels = ["dOD" if is_density else ""] * len(recording.wavelengths)
        scale, unit = np.log(10) if is_density else 1.0, ""
    with replacing(Path(path)) as partial, h5py.File(partial, "w", locking=False) as file:
        file["formatVersion"] = "1.1"
        nirs = file.create_group("nirs")
        tags = {"SubjectID": subject, "MeasurementDate": "unknown", "MeasurementTime": "unknown"}
        for name, value in (tags | {"LengthUnit": "mm", "TimeUnit": "s", "FrequencyUnit": "Hz"}).items():
            nirs[f"metaDataTags/{name}"] = value
        _write_probe(nirs.create_group("probe"), recording.probe, recording.wavelengths)
        block = nirs.create_group("data1")
        block["time"] = recording.times
        block["dataTimeSeries"] = np.multiply(recording.data.reshape(-1, recording.data.shape[-1]).T, scale, order="C")
        _write_channels(block, recording.probe, labels, unit)
        for number, (name, rows) in enumerate(recording.events.groupby("trial_type"), 1):
            nirs[f"stim{number}/name"] = str(name)
            nirs[f"stim{number}/data"] = np.column_stack([rows["onset"], rows["duration"], np.ones(len(rows))])
        for number, (name, trace) in enumerate(recording.aux.items(), 1):
            nirs[f"aux{number}/name"] = name
            nirs[f"aux{number}/time"] = trace.times
            nirs[f"aux{number}/dataTimeSeries"] = trace.values[:, None].astype(float)


def _write_probe(group: h5py.Group, probe: Probe, wavelengths: FloatArray) -> None:
    group["wavelengths"] = np.asarray(wavelengths, dtype=float)
    for role, letter in (("source", "S"), ("detector", "D")):
        # An optode's row is its number, because MNE names channels by row. Unused numbers get NaN.
        count = max(int(name[1:]) for name in probe.optodes if name[0] == letter)
        names = [f"{letter}{number}" for number in range(1, count + 1)]
        group[f"{role}Pos3D"] = np.array([probe.optodes.get(name, np.full(3, np.nan)) for name in names], dtype=float)
        labels = np.array([probe.labels.get(name, name) for name in names], dtype=_STRING)
        group[f"{role}Labels"] = labels[:, None] if role == "source" else labels
    if probe.landmarks:
        group["landmarkLabels"] = np.array(list(probe.landmarks), dtype=_STRING)
        group["landmarkPos3D"] = np.array([[*xyz, index] for index, xyz in enumerate(probe.landmarks.values(), 1)])
    if probe.coordinate_system and probe.coordinate_system != "Other":
        group["coordinateSystem"] = probe.coordinate_system


def _write_channels(block: h5py.Group, probe: Probe, labels: Sequence[str], unit: str) -> None:
    scalar = h5py.h5s.create(h5py.h5s.SCALAR)
    timeless = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    timeless.set_obj_track_times(False)
    timeless_group = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    timeless_group.set_obj_track_times(False)
    string_type = h5py.h5t.py_create(_STRING, logical=True)
    column = 0
    for source, detector in zip(probe.sources, probe.detectors, strict=True):
        for signal, label in enumerate(labels, 1):
            column += 1
            group = h5py.h5g.create(block.id, f"measurementList{column}".encode(), gcpl=timeless_group)
            indices = {
                b"sourceIndex": int(source[1:]),
                b"detectorIndex": int(detector[1:]),
                b"wavelengthIndex": 1 if unit else signal,
                b"dataType": PROCESSED if label else AMPLITUDE,
                b"dataTypeIndex": 1,
            }
            # The low-level calls are several times faster, which counts over 10,000 channels.
            for name, value in indices.items():
                dataset = h5py.h5d.create(group, name, h5py.h5t.STD_I32LE, scalar, timeless)
                dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array(value, dtype=np.int32), h5py.h5t.NATIVE_INT32)
            for name, text in ((b"dataTypeLabel", label), (b"dataUnit", unit)):
                if text:
                    dataset = h5py.h5d.create(group, name, string_type, scalar, timeless)
                    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array(text, dtype=_STRING))

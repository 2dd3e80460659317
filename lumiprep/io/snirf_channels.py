"""What each column of a SNIRF data block is, and the probe that the columns use."""

import re
from dataclasses import dataclass
from typing import Literal

import h5py
import numpy as np

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.errors import InputError, listing
from lumiprep.io import hdf
from lumiprep.io.snirf_measurements import AMPLITUDE, PROCESSED, read_measurement_list
from lumiprep.probe import Probe

Kind = Literal["intensity", "density", "concentration"]
CHROMOPHORES = {"hbo": "HbO", "hbo2": "HbO", "o2hb": "HbO", "hbr": "HbR", "hhb": "HbR", "hb": "HbR", "oxcco": "oxCCO"}


@dataclass(frozen=True)
class Channels:
    """The usable columns of a data block, placed on a grid of pairs and signals."""

    kind: Kind
    n_columns: int
    columns: IntArray
    pair_of: IntArray
    signal_of: IntArray
    wavelengths: FloatArray
    chromophores: tuple[str, ...]
    units: list[str]
    probe: Probe
    """In the file's own length unit; positions that the file lacks are NaN."""
    notes: list[str]


def read_channels(nirs: h5py.Group, block: h5py.Group) -> Channels:
    indices, labels, units = read_measurement_list(block)
    kind, columns, notes = _usable_columns(indices[:, 3], labels)
    used = indices[columns]
    if not (np.isfinite(used[:, :2]).all() and (used[:, :2] >= 0).all()):
        raise InputError(None, "a channel names no source or detector", hdf.EXPORT_AGAIN)
    probe_group = hdf.member(nirs, "probe")
    if probe_group is None:
        raise InputError(None, "the file has no probe", hdf.EXPORT_AGAIN)
    if hdf.floats(probe_group, "useLocalIndex").any():
        raise InputError(None, "optodes are numbered within modules", "Export the file with global indices.")
    if kind != "concentration" and (used[:, :3].min(axis=0) == 0).all():
        used = used + 1
        notes.append("The measurement list counts from 0 where SNIRF counts from 1, and was read that way.")
    probe, pair_of = _probe(probe_group, used[:, 0].astype(int), used[:, 1].astype(int))
    chromophores: tuple[str, ...] = ()
    if kind == "concentration":
        wavelengths = np.unique(hdf.floats(probe_group, "wavelengths"))
        names = [CHROMOPHORES[labels[column]] for column in columns]
        chromophores = tuple(name for name in ("HbO", "HbR", "oxCCO") if name in names)
        signal_of = np.array([chromophores.index(name) for name in names])
    else:
        wavelengths, signal_of = _wavelengths(probe_group, used[:, 2], pair_of, notes)
    cells, counts = np.unique(np.c_[pair_of, signal_of], axis=0, return_counts=True)
    if counts.max() > 1:
        pair = probe.pairs[cells[counts.argmax(), 0]]
        raise InputError(None, f"the same signal of {pair} is stored twice", "Export one column for each.")
    return Channels(
        kind, len(indices), columns, pair_of, signal_of, wavelengths, chromophores,
        [units[column] for column in columns], probe, notes,
    )  # fmt: skip


def _usable_columns(types: FloatArray, labels: list[str]) -> tuple[Kind, IntArray, list[str]]:
    """Choose the rawest kind of data in the block."""
    kinds: dict[Kind, np.ndarray] = {
        "intensity": types == AMPLITUDE,
        "density": (types == PROCESSED) & np.isin(labels, ["dod", "od"]),
        "concentration": (types == PROCESSED) & np.isin(labels, list(CHROMOPHORES)),
    }
    names = np.array([label or f"type {code:g}" for label, code in zip(labels, types, strict=True)])
    for kind, mask in kinds.items():
        if mask.any():
            others = sorted(set(names[~mask]) - {"hbt"})
            notes = [f"Only {kind} channels were read; the file also holds {listing(others)}."] if others else []
            return kind, np.flatnonzero(mask), notes
    raise InputError(
        None,
        f"the file holds only {listing(sorted(set(names)))}",
        "Export continuous-wave intensity, optical density (dOD) or haemoglobin (HbO, HbR).",
    )


def _wavelengths(
    probe: h5py.Group, index: FloatArray, pair_of: IntArray, notes: list[str]
) -> tuple[FloatArray, IntArray]:
    listed = hdf.floats(probe, "wavelengths").ravel()
    if not ((index >= 1) & (index <= listed.size)).all():
        raise InputError(None, f"a channel names none of the probe's {listed.size} wavelengths", hdf.EXPORT_AGAIN)
    nanometres = listed[index.astype(int) - 1]
    if not ((nanometres >= 200) & (nanometres <= 3000)).all():
        raise InputError(None, f"wavelengths of {listing(listed, 4)} are not nanometres", "Correct probe/wavelengths.")
    wavelengths, signal_of = np.unique(nanometres, return_inverse=True)
    # Some devices list each diode's own wavelength, so that no two pairs share theirs.
    colour = np.cumsum(np.diff(wavelengths, prepend=wavelengths[0]) > 10, dtype=int)
    per_pair = np.bincount(pair_of).max()
    if per_pair < wavelengths.size and colour[-1] + 1 == per_pair:
        signal_of = colour[signal_of]
        wavelengths = np.bincount(signal_of, nanometres) / np.bincount(signal_of)
        notes.append(f"Wavelengths differ between pairs; their means were used ({listing(wavelengths.round(1))} nm).")
    return wavelengths, signal_of


def _probe(group: h5py.Group, source_index: IntArray, detector_index: IntArray) -> tuple[Probe, IntArray]:
    """Return the probe, and for each channel the position of its pair in it."""
    in_3d = all(np.nan_to_num(hdf.floats(group, f"{role}Pos3D")).any() for role in ("source", "detector"))
    in_3d |= not any(hdf.array(group, f"{role}Pos2D").size for role in ("source", "detector"))
    in_3d |= bool(np.nan_to_num(hdf.floats(group, "detectorPos3D")).any() and hdf.array(group, "sourcePos3D").size == 3)
    width = 3 if in_3d else 2
    optodes: dict[str, FloatArray] = {}
    labels: dict[str, str] = {}
    ends = []
    for role, index in (("source", source_index), ("detector", detector_index)):
        letter = role[0].upper()
        positions = _positions(hdf.floats(group, f"{role}Pos{width}D"), width, int(index.max()))
        if index.min() < 1 or (len(positions) and index.max() > len(positions)) or index.max() > 100_000:
            raise InputError(None, f"a channel names a {role} that the probe does not have", hdf.EXPORT_AGAIN)
        if not len(positions):
            positions = np.full((index.max(), 3), np.nan)
        own = hdf.texts(group, f"{role}Labels")
        own = own if len(own) == len(positions) else []
        numbers = _numbers(own, letter, len(positions))
        optodes |= {f"{letter}{number}": xyz for number, xyz in zip(numbers, positions, strict=True)}
        labels |= {f"{letter}{number}": label for number, label in zip(numbers, own, strict=False)}
        ends.append(numbers[index - 1])
    pairs, pair_of = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
    probe = Probe(
        pairs=tuple(f"S{source}_D{detector}" for source, detector in pairs),
        optodes=optodes,
        landmarks=_landmarks(group) if in_3d else {},
        labels=labels,
        coordinate_system=hdf.text(group, "coordinateSystem"),
    )
    return probe, pair_of.ravel()


def _numbers(labels: list[str], letter: str, count: int) -> IntArray:
    """Return the optodes' numbers: those in labels such as ``S10``, or else their indices."""
    matches = [re.fullmatch(rf"{letter}0*([1-9]\d{{0,4}})", label, re.IGNORECASE) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    return np.array(numbers) if len(set(numbers)) == count else np.arange(1, count + 1)


def _positions(values: FloatArray, width: int, needed: int) -> FloatArray:
    """Return (optode, xyz), from an array that may be squeezed, transposed or two-dimensional."""
    if not values.size:
        return np.empty((0, 3))
    values = np.atleast_2d(values)
    if values.shape[1] != width and (values.shape[1] not in (2, 3) or len(values) < needed):
        values = values.T
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise InputError(None, f"optode positions have the shape {values.shape}", hdf.EXPORT_AGAIN)
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _landmarks(group: h5py.Group) -> dict[str, FloatArray]:
    positions, labels = np.atleast_2d(hdf.floats(group, "landmarkPos3D")), hdf.texts(group, "landmarkLabels")
    if positions.shape[1] not in (3, 4) and positions.shape[0] in (3, 4):
        positions = positions.T
    if positions.shape[1] < 3:
        return {}
    # An optional fourth column is the index of the landmark's label.
    if positions.shape[1] == 4 and np.isin(positions[:, 3], np.arange(1, len(labels) + 1)).all():
        labels = [labels[int(index) - 1] for index in positions[:, 3]]
    return {label: xyz[:3] for label, xyz in zip(labels, positions, strict=False) if np.isfinite(xyz[:3]).all()}

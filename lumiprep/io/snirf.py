"""Reading SNIRF.

MNE's reader fails on or misreads several layouts that real writers produce, renumbers optodes, and
refuses fractional wavelengths, so this one is ours.
"""

import math
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, InputWarning, listing
from lumiprep.io import hdf
from lumiprep.io.limits import MOST_SAMPLES, MOST_VALUES, check_shape
from lumiprep.io.snirf_channels import Channels, read_channels
from lumiprep.io.snirf_clock import Clock, make_even, read_aux, read_stimuli, sample_times
from lumiprep.io.units import in_millimetres, micromolar_per_unit, seconds_per_unit
from lumiprep.probe import Probe
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.loading import load_settings
from lumiprep.settings.optical_input import OpticalInput

Placer = Callable[[Probe, str, str | float], tuple[Probe, list[str]]]
"""Turns the file's probe, its length unit and the unit setting into a probe in millimetres, with notes."""


def read_snirf(path: str | PathLike[str], **overrides: Any) -> Recording | Concentrations:
    """Read a SNIRF file.

    Parameters
    ----------
    path
        The file.
    **overrides
        Any of the ``nirs.input`` settings, such as ``length_unit="cm"``.

    Returns
    -------
    Recording or Concentrations
        A `Recording` for intensity or optical density, and `Concentrations` for haemoglobin. Whatever had to
        be corrected or assumed is in its ``notes``, and is raised as an `InputWarning`.

    Raises
    ------
    InputError
        If the file cannot be read, or not without guessing.
    SettingsError
        If an override is unknown or impossible.
    """
    recording = load_snirf(Path(path), load_settings(stored={"nirs": {"input": overrides}}).nirs.input)
    for note in recording.notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)
    return recording


def read_layout(path: Path, settings: OpticalInput, place: Placer = in_millimetres) -> tuple[Probe, FloatArray]:
    """Return a file's probe and its wavelengths (none for haemoglobin), without reading the samples."""
    with hdf.open_hdf(path) as file:
        nirs, block, _ = _first_block(file)
        channels = read_channels(nirs, block)
        probe, _ = place(channels.probe, _tag(nirs, "LengthUnit"), settings.length_unit)
        return probe, np.empty(0) if channels.kind == "concentration" else channels.wavelengths


def count_values(path: Path) -> int:
    """Return how many numbers a file's samples are, however it stores them; 0 if it cannot be read."""
    try:
        with hdf.open_hdf(path) as file:
            return int(hdf.member(_first_block(file)[1], "dataTimeSeries").size)
    except InputError:
        return 0


def load_snirf(
    path: Path, settings: OpticalInput, place: Placer = in_millimetres, *, stimuli: bool = True
) -> Recording | Concentrations:
    """Read a file as `read_snirf` does, leaving its notes to the caller."""
    with hdf.open_hdf(path) as file:
        nirs, block, notes = _first_block(file)
        channels = read_channels(nirs, block)
        probe, probe_notes = place(channels.probe, _tag(nirs, "LengthUnit"), settings.length_unit)
        data, times = _samples(block, channels)
        scale = seconds_per_unit(_tag(nirs, "TimeUnit"), settings.time_unit)
        data, rate, time_notes = make_even(data, times * scale)
        if settings.time_unit == "auto" and not 0.01 <= rate <= 2000:
            raise InputError(None, f"the time axis gives {rate:.3g} Hz", "Set nirs.input.time_unit to s, ms or us.")
        if settings.time_unit == "auto" and rate < 0.2:
            time_notes.append(f"The rate is only {rate:.3g} Hz. If time is in ms, set nirs.input.time_unit.")
        clock = Clock(times[0] * scale, rate, data.shape[-1] / rate, scale)
        aux, aux_notes = read_aux(nirs, clock)
        fields: dict[str, Any] = {"rate_hz": rate, "probe": probe, "aux": aux, "bad": _incomplete(channels, probe)}
        notes += channels.notes + probe_notes + time_notes + aux_notes
        if stimuli:
            fields["events"], event_notes = read_stimuli(nirs, clock, settings.stimulus_clock)
            notes += event_notes
        return _assemble(data, channels, settings, notes, fields)


def _first_block(file: h5py.File) -> tuple[h5py.Group, h5py.Group, list[str]]:
    sets = hdf.indexed(file, "nirs")
    if len(sets) > 1:
        raise InputError(None, f"the file holds {len(sets)} recordings", "Save each subject and run in its own file.")
    blocks = [block for nirs in sets for block in hdf.indexed(nirs, "data")]
    blocks = [block for block in blocks if getattr(hdf.member(block, "dataTimeSeries"), "size", 0)]
    if not blocks:
        raise InputError(None, "the file holds no data (dataTimeSeries is missing or empty)", hdf.EXPORT_AGAIN)
    shape = hdf.member(blocks[0], "dataTimeSeries").shape
    check_shape(None, math.prod(shape) // max(shape, default=1), max(shape, default=1))  # Either way round.
    notes = [f"The file has {len(blocks)} data blocks; only {blocks[0].name} was read."] if len(blocks) > 1 else []
    return sets[0], blocks[0], notes


def _tag(nirs: h5py.Group, name: str) -> str:
    tags = hdf.member(nirs, "metaDataTags")
    spelled = next((key for key in tags or () if key.lower() == name.lower()), name)
    return hdf.text(tags, spelled)


def _samples(block: h5py.Group, channels: Channels) -> tuple[FloatArray, FloatArray]:
    """Return the data as (pair, signal, time) with NaN where nothing was measured, and the times."""
    n_signals = channels.signal_of.max() + 1
    n_samples = hdf.member(block, "dataTimeSeries").size // channels.n_columns
    check_shape(None, max(channels.n_columns, len(channels.probe.pairs) * n_signals), n_samples)
    table, listed = hdf.array(block, "dataTimeSeries", MOST_VALUES), hdf.floats(block, "time", MOST_SAMPLES)
    table = table.reshape(len(table), -1)
    if table.shape[1] != channels.n_columns:
        table = table.T
    times = sample_times(listed, len(table))
    if table.shape != (times.size, channels.n_columns):
        raise InputError(
            None,
            f"data of shape {table.shape} do not fit {times.size} times and {channels.n_columns} channels",
            hdf.EXPORT_AGAIN,
        )
    if times.size < 2:
        raise InputError(None, "the file holds a single sample", "Export the whole recording.")
    data = np.full((len(channels.probe.pairs), n_signals, times.size), np.nan)
    for start in range(0, channels.columns.size, 256):  # In parts, to avoid a third copy of a large file.
        part = slice(start, start + 256)
        data[channels.pair_of[part], channels.signal_of[part]] = table[:, channels.columns[part]].T
    offsets = hdf.floats(block, "dataOffset").ravel()
    if offsets.size == channels.n_columns:
        data[channels.pair_of, channels.signal_of] += offsets[channels.columns, None]
    return data, times


def _incomplete(channels: Channels, probe: Probe) -> dict[str, str]:
    names = channels.chromophores or [f"{wavelength:g} nm" for wavelength in channels.wavelengths]
    measured = np.zeros((len(probe.pairs), len(names)), dtype=bool)
    measured[channels.pair_of, channels.signal_of] = True
    return {
        pair: f"not measured: {listing(np.array(names)[~row], 4)}"
        for pair, row in zip(probe.pairs, measured, strict=True)
        if not row.all()
    }


def _assemble(
    data: FloatArray, channels: Channels, settings: OpticalInput, notes: list[str], fields: dict[str, Any]
) -> Recording | Concentrations:
    fields["wavelengths"] = channels.wavelengths
    if channels.kind == "concentration":
        for unit in sorted(set(channels.units)):
            alike = np.array(channels.units) == unit
            cells = channels.pair_of[alike], channels.signal_of[alike]
            factor, unit_notes = micromolar_per_unit(unit, settings.concentration_unit, data[cells])
            data[cells] *= factor
            notes += unit_notes
        return Concentrations(data=data, chromophores=channels.chromophores, notes=tuple(notes), **fields)
    if channels.kind == "density" and settings.density_base != "10":
        data /= np.log(10)
        if settings.density_base == "auto":
            notes.append(
                "SNIRF does not say which logarithm optical density uses; it was read as natural, as Homer and MNE "
                "write it. If it is to base 10, concentrations are 2.3 times too small: set nirs.input.density_base."
            )
    return Recording(data=data, kind=channels.kind, notes=tuple(notes), **fields)
